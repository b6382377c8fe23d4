PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed
COMPILED := .venv/bytecode .venv/kernels
PIP_INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -c constraints.txt

# Without cached bytecode, each of the many processes that the tests start compiles the project.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint reference install

demo: $(INSTALLED)
	@$(BIN)/arraystation demo

# More workers than cores, since many tests wait on real processes.
test: $(INSTALLED)
	@$(MAKE) --no-print-directory -o $(INSTALLED) -j 3 lint $(COMPILED)
	$(BIN)/pytest -q -n 4 --dist worksteal

# The tests that need no real time, service process or browser, without the few slow ones.
quick: $(INSTALLED) $(COMPILED)
	$(BIN)/pytest -q -n logical --maxprocesses 4 --dist worksteal --ignore tests/system -m "not slow"

# Each worker would otherwise compile these for itself. What fails here fails again in the tests.
.venv/bytecode: $(INSTALLED)
	@$(BIN)/pytest --collect-only >/dev/null || true
	@touch $@

.venv/kernels: $(INSTALLED)
	@$(BIN)/pytest tests/seismology/detection/test_detector.py -k 1992 >/dev/null || true
	@touch $@

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: $(INSTALLED)
	$(BIN)/python docs/generate_reference.py

install: $(INSTALLED)

# The pip that comes with Python 3.11 takes twice as long as the one in constraints.txt.
$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "arraystation needs Python 3.11 or later; name one with make PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(PIP_INSTALL) pip
	$(PIP_INSTALL) -e '.[dev]'
	@rm -f $(COMPILED)
	@touch $@
