# Each target sets up its own environment. Override with, say, `make test VENV=/tmp/env PYTHON=python3.12`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint install validate

demo: $(VENV)/.installed
	$(BIN)/ncmcmove demo

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2

validate: $(VENV)/.installed-dev
	$(BIN)/python tests/validate.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p ncmcmove

install: $(VENV)/.installed-dev

# pip, not python: a failed `venv` leaves a python behind, and the next make must try again.
$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --editable '.[dev]'
	touch $@ $(VENV)/.installed
