PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint wheels bench

demo: .venv/.installed
	$(BIN)/eew replay

test: .venv/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile -m "not measure"
	$(BIN)/pytest -m measure

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheels: .venv/.installed-dev
	$(BIN)/python scripts/check_arm_wheels.py

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/.installed
