PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest
STAGING := build/wheel
# Each dependency of pyproject.toml, pinned to its lower bound.
LOWEST_PINS = $(shell sed -n '/^dependencies/,/^]/s/^ *"\([a-z]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml)
LOWEST_TESTS := tests/cli tests/ingest/test_import.py tests/external/test_widths.py \
	tests/results/test_output.py tests/results/test_sql.py tests/results/test_values.py \
	tests/runtime/test_kernel_cache.py

.PHONY: demo test test-lowest lint bench reference kernel-list wheel

demo: $(VENV)/.demo
	$(BIN)/python datasets/demo.py

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# Without the extras, and with kernels of its own, because its numba differs.
test-lowest: $(LOWEST)/.installed
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/pytest \
		--numprocesses auto --maxprocesses 4 $(LOWEST_TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: $(VENV)/.dev
	$(BIN)/python -m emgraph.cli.reference

# After adding a kernel, or changing what one is given. The tests reach the rare ones.
kernel-list: $(VENV)/.dev
	$(BIN)/python -m tests.kernel_list

# In dist/, with all kernels compiled for this Python, this numba and a baseline processor.
wheel: $(VENV)/.core
	rm -rf $(STAGING) && mkdir -p $(STAGING)
	cp -R emgraph pyproject.toml README.md LICENSE $(STAGING)
	rm -rf $(STAGING)/emgraph/precompiled
	cd $(STAGING) && env -u NUMBA_CACHE_DIR $(abspath $(BIN))/python -m emgraph compile --portable
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist ./$(STAGING)
	rm -rf $(STAGING)

bench: $(VENV)/.bench
	$(BIN)/python -m bench.main_job

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# One stamp file for each extra that is installed.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet --editable . $(LOWEST_PINS) \
		hypothesis networkx pytest pytest-xdist
	touch $@
