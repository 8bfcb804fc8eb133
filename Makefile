PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt $(PIP_FLAGS)

.PHONY: setup run test test-slow test-all lint docs bench bench-long wheel slurm

setup: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) --editable ".[test,search,seismic,nastran,openfast,mdf]"
	touch $@

.venv/.bench: .venv/.installed
	$(INSTALL) --editable ".[bench]"
	touch $@

run: setup
	$(BIN)/python -m piggo.run $(ARGS)

test: setup
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow and not exhaustive" $(ARGS)

test-slow: setup
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "slow and not exhaustive" $(ARGS)

test-all: setup
	$(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: setup
	$(BIN)/python scripts/make_reference.py
	$(BIN)/python -m mkdocs build --strict --quiet

bench: .venv/.bench
	@status=0; for name in gradient filter_step beside_dynamax commands whole_job; do $(BIN)/python benchmarks/$$name.py || status=1; done; exit $$status

bench-long: .venv/.bench
	@status=0; for name in scale long_stream long_record hysteresis networks large_models beam_structures placement; do $(BIN)/python benchmarks/$$name.py || status=1; done; exit $$status

wheel: setup
	bash scripts/check_wheel.sh

slurm: setup
	bash scripts/check_slurm.sh
