PYTHON ?= python3
JOBS ?= 2
BIN := .venv/bin
READY := .venv/installed
DEV := .venv/installed-dev
# The arrays are small, so BLAS threads only cost time.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test lint wheel verify mutants tables bench

demo: $(READY)
	$(BIN)/certtm model "exp(1/cos(x))" x=0..1 --order 13
	$(BIN)/certtm model "fixpoint(f = 3^(-2/3)/gamma(2/3) + integral(-3^(-1/3)/gamma(1/3) + integral(x*f, x), x))" x=-0.75..0.75 --order 15

test: $(DEV)
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: $(DEV)
	PYTHON=$(PYTHON) bash .ci/check-install

verify: $(DEV)
	$(BIN)/python -m verification.long --jobs $(JOBS)

mutants: $(DEV)
	$(BIN)/python -m verification.mutants --jobs $(JOBS)

tables: $(READY)
	$(BIN)/python -m verification.tables

bench: $(READY)
	$(BIN)/python -m verification.benchmarks

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(DEV): $(READY)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@
