# Each target sets up its own environment. Override with, say, `make test VENV=/tmp/env PYTHON=python3.12`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint install validate bench docs

demo: $(VENV)/.installed
	$(BIN)/ncmcmove demo

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"

validate: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 -m slow
	$(BIN)/python tests/validate.py

# Needs NCMCMOVE_DATA, about two hours, and an otherwise idle machine.
bench: $(VENV)/.installed
	for name in step_cost threads scaling footprint shadow_work vector_code host_cost smc_cost report_cost \
			model_gains move_gains relax_gain; do \
		$(BIN)/python examples/benchmarks/$$name.py || exit; done
	for name in transitions tuning_gain; do for system in jnk1 val111; do \
		$(BIN)/python examples/benchmarks/$$name.py $$system || exit; done; done

docs: $(VENV)/.installed-dev
	$(BIN)/python docs/generate.py
	$(BIN)/mkdocs build --strict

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
