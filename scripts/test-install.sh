#!/bin/sh
# Installs the package as users do, outside the checkout, and tries it: a wheel with PyQt6, and the
# last commit by its git URL with PySide6. Each is run with its own folder read-only.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT
cd "$work"

try() {
  binding=$1
  "$binding/bin/python" -m pip install --quiet "$2" "napari[$binding]"
  chmod -R a-w "$binding"/lib/*/site-packages/napari_hubertv
  "$binding/bin/npe2" validate --imports napari-hubertv
  "$binding/bin/napari-hubertv" --version
  # root would write there regardless.
  [ "$(id -u)" != 0 ] && humbled="" || humbled="setpriv --bounding-set=-dac_override"
  XDG_CACHE_HOME="$work/cache-$binding" QT_API=$binding \
    $humbled "$binding/bin/python" "$checkout/scripts/try_installed.py"
}

for binding in pyqt6 pyside6; do "${PYTHON:-python3}" -m venv $binding; done
git clone --quiet "$checkout" source
pyqt6/bin/python -m pip wheel --quiet --no-deps --wheel-dir dist ./source
try pyqt6 dist/*.whl
try pyside6 "git+file://$checkout"
