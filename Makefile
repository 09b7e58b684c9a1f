PYTHON ?= python3
BIN = .venv/bin

.PHONY: run test lint paper bench

run: .venv/installed
	$(BIN)/ftlov run sweeps/quickstart.toml -o results/quickstart.nc
	$(BIN)/ftlov report results/quickstart.nc -o results/quickstart

test: .venv/installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: .venv/installed
	$(BIN)/python paper/figures.py results/paper

bench: .venv/installed
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[dev]'
	touch $@ .venv/installed
