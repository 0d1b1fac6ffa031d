PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNEL_TESTS := tests/signal tests/estimate tests/io/phasors/test_dat.py tests/archive/test_merging.py \
	tests/io/phasors/c37118/test_decoder.py tests/io/decoding \
	--ignore tests/estimate/adaptive/test_adaptive_measured.py

.PHONY: demo test lint docs wheel bench bench-compare bench-scale accuracy

demo: $(VENV)/.has-plot
	$(BIN)/pvkern demo

# Compiled code checks no bounds, so the kernels' tests run a second time with the checks on.
test: $(VENV)/.has-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile $(KERNEL_TESTS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build

wheel: $(VENV)/.has-dev
	$(BIN)/python -m build --wheel

bench: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks.speed

bench-compare: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks.speed --against $(or $(BASE),HEAD~1)

bench-scale: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks.scale

accuracy: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks.accuracy

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pvkern needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@ $(if $(filter dev,$*),$(VENV)/.has-test $(VENV)/.has-docs)
