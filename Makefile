PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint docs benchmarks

demo: $(VENV)/.product
	$(BIN)/python docs/demo.py

test: $(VENV)/.development
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy skts
	$(BIN)/lint-imports --no-logo

docs: $(VENV)/.development
	$(BIN)/mkdocs build --strict

# make benchmarks DATA=folder rewrites the tables in docs/benchmarks/;
# QUICK=1 only prints a small run.
benchmarks: .venv-peers/.installed
	$(if $(DATA),,$(error Name the folder of data files: make benchmarks DATA=folder))
	.venv-peers/bin/python -m benchmarks --data "$(DATA)" $(if $(QUICK),--quick,--write)

$(VENV)/.product: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.development: $(VENV)/.product
	$(BIN)/python -m pip install --quiet --editable ".[dask,excel]" --group test --group tools
	touch $@

# The peers need pandas 2, so they get an environment of their own.
.venv-peers/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet "pip>=25.1"
	.venv-peers/bin/python -m pip install --quiet --editable ".[dask,excel,skforecast]" \
		--group test --group peers
	touch $@
