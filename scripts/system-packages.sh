#!/bin/sh
# Installs the system packages for one purpose (on Debian, as root), or names those that are missing.
set -eu
[ "$(uname)" = Linux ] || exit 0

viewer="libgl1-mesa-dri libglx-mesa0 libgl1 libegl1 libglib2.0-0 libxkbcommon-x11-0 libxcb-cursor0
libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0
libxcb-xinerama0 libdbus-1-3 libfontconfig1 fonts-dejavu-core"
case "$1" in
  venv) wanted="python3-venv" ;;
  viewer) wanted="$viewer" ;;
  test) wanted="xvfb xauth $viewer" ;;
  bench) wanted="bart g++ liblapacke-dev xvfb xauth $viewer" ;;
esac

if ! command -v dpkg-query >/dev/null; then
  if [ "$1" = test ] && ! command -v xvfb-run >/dev/null; then
    echo "xvfb-run is missing. Install your system's equivalents of:" $wanted >&2
    exit 1
  fi
  exit 0
fi

# Count what a package provides too, since some are renamed between releases.
present=$(dpkg-query -W -f '${db:Status-Status} ${Package} ${Provides}\n' | sed -n 's/^installed//p' | tr ' ,' '\n\n')
missing=""
for package in $wanted; do
  echo "$present" | grep -qxF "$package" || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" != 0 ]; then
  echo "System packages are missing. Install them with: sudo apt-get install$missing" >&2
  exit 1
fi
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
