PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TESTS ?= tests
PYTEST := $(BIN)/pytest -n 2 --dist worksteal --durations 10

.PHONY: run test test-slow lint docs

run: $(VENV)/.base
	$(BIN)/mobal bench

test: $(VENV)/.dev
	$(PYTEST) -m "not slow" $(TESTS)

test-slow: $(VENV)/.dev
	$(PYTEST) -m slow $(TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/python docs/build.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	$(BIN)/python -m compileall -q mobal_gym agents baselines benchmarks/mobal_bench
	touch $@ $(VENV)/.base
