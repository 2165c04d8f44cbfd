PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint verify mutants tables bench

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

test: .venv/installed
	$(BIN)/python -m pytest -q -n 2
