PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE  # Modules are compiled as they are used, which is to be done once.
SCREEN := $(if $(filter Linux,$(shell uname)),xvfb-run -a -s "-screen 0 1600x1000x24")

.PHONY: demo test quick lint docs pytest pytest-no-display test-oldest test-install bench screenshots

demo: $(VENV)/.has-gui
	@[ -z "$$DISPLAY" ] || sh scripts/system-packages.sh viewer || true
	$(BIN)/python -m napari_hubertv.datasets.demo

test: lint docs pytest

# The first case of each test that is not slow, and needs neither a viewer nor the public data.
quick: $(VENV)/.has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal \
		-m "not (further or slow or display or realdata)"

lint: $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

pytest-no-display: $(VENV)/.has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal -m "not display"

pytest: $(VENV)/.has-test
	@sh scripts/system-packages.sh test
	OPENBLAS_NUM_THREADS=1 $(SCREEN) $(BIN)/pytest -n 2 --dist worksteal

# The tests, with each dependency at its lower bound.
test-oldest:
	mkdir -p .venv-oldest
	sed -nE '/^dependencies/,/^all =/p' pyproject.toml | grep -oE '"[^"]+>=[^"]+"' \
		| sed -E 's/"//g; s/\[.*\]//; s/>=/==/' > .venv-oldest/constraints.txt
	PIP_CONSTRAINT=$(CURDIR)/.venv-oldest/constraints.txt $(MAKE) VENV=.venv-oldest pytest

test-install:
	@sh scripts/system-packages.sh test
	PYTHON=$(PYTHON) $(SCREEN) sh scripts/test-install.sh

bench: $(VENV)/.has-gui
	@sh scripts/system-packages.sh bench
	$(INSTALL) --editable ".[all]" --group bench
	$(SCREEN) $(BIN)/python benchmarks/manual.py

screenshots: $(VENV)/.has-gui
	@sh scripts/system-packages.sh test
	$(INSTALL) matplotlib
	$(SCREEN) $(BIN)/python scripts/screenshots.py
	$(BIN)/python scripts/example_pictures.py

$(VENV)/.has-pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=/path/to/python3.11")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || sh scripts/system-packages.sh venv
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) "pip>=25.1"
	touch $@

$(VENV)/.has-gui: pyproject.toml $(VENV)/.has-pip
	$(INSTALL) --editable ".[gui]"
	touch $@

$(VENV)/.has-docs: pyproject.toml $(VENV)/.has-gui
	$(INSTALL) --group docs
	touch $@

$(VENV)/.has-test: pyproject.toml $(VENV)/.has-pip
	$(INSTALL) --editable ".[all]" --group test
	touch $@ $(VENV)/.has-gui
