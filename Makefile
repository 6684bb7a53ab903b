PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench

demo: $(VENV)/.base
	$(BIN)/holterd compile
	$(BIN)/holterd demo $(ARGS)

test: $(VENV)/.all
	$(BIN)/holterd compile
	$(BIN)/pytest $(ARGS)

lint: $(VENV)/.all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

bench: $(VENV)/.all
	$(BIN)/python -m benchmarks.peers

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.all: $(VENV)/.base
	$(BIN)/pip install --quiet --editable '.[test,bench,cluster,formats,polar,train]'
	touch $@
