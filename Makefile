# Each target sets up its own environment. Override with, say, `make test VENV=/tmp/env PYTHON=python3.12`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CONDA ?= micromamba
CONDA_ENV ?= $(abspath $(VENV))-conda
TEST_TOOLS := hypothesis pytest pytest-timeout pytest-xdist

.PHONY: demo test test-distributions test-opencl test-lowest test-conda lint install validate bench docs

demo: $(VENV)/.installed
	$(BIN)/python examples/demo.py

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not (slow or distribution or conda or opencl)"

# Each move against a known answer, with its controls.
test-distributions: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "distribution and not slow" tests/moves tests/smc

# The path that a GPU takes. Without one, Debian's pocl-opencl-icd runs OpenCL on the CPU.
test-opencl: $(VENV)/.installed-dev
	POCL_MAX_PTHREAD_COUNT=1 $(BIN)/python -m pytest -n 2 --dist worksteal -m opencl tests/opencl

# Reading, running and reporting, on the oldest dependencies that pyproject.toml allows.
QUICK := tests/core tests/chemistry tests/cli/test_ordinary_files.py tests/cli/test_run_file.py \
	tests/cli/test_cli.py tests/analysis/test_populations.py tests/analysis/test_verdict_of_runs.py
test-lowest: $(VENV)/.installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)-lowest
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest --resolution lowest-direct --editable .
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest $(TEST_TOOLS)
	$(VENV)-lowest/bin/python -m pytest -n 2 --dist worksteal -m "not slow and not conda" $(QUICK)

# The parts that PyPI lacks. The environment takes 5 GB.
test-conda: $(CONDA_ENV)/.created
	$(CONDA) run -p $(CONDA_ENV) python -m pip install . $(TEST_TOOLS)
	$(CONDA) run -p $(CONDA_ENV) pytest $(RESUME) -m conda $$(grep -rl --include='test_*.py' mark.conda tests)

# A part that fails does not keep the others from running.
validate: $(VENV)/.installed-dev
	status=0; \
	$(if $(ONLY),,$(BIN)/python -m pytest --resume -n 2 -m "slow and not conda" || status=1; \
		$(MAKE) test-conda RESUME=--resume || status=1;) \
	PYTHONPATH=tests $(BIN)/python -m validation $(if $(ONLY),--only '$(ONLY)') $(if $(KEEP),--keep) && exit $$status

# Needs NCMCMOVE_DATA, about two hours, and an otherwise idle machine.
bench: $(VENV)/.installed
	for name in step_cost threads scaling footprint shadow_work vector_code host_cost smc_cost report_cost \
			model_gains move_gains relax_gain sidechain_failures pocket_speed pocket_correction pocket_timestep \
			substeps ramp_picks; do \
		$(BIN)/python examples/benchmarks/$$name.py || exit; done
	$(BIN)/python examples/benchmarks/alchemical_cost.py toluene
	for name in transitions tuning_gain; do for system in jnk1 val111; do \
		$(BIN)/python examples/benchmarks/$$name.py $$system || exit; done; done

docs: $(VENV)/.installed-dev
	$(BIN)/python docs/generate.py
	$(BIN)/mkdocs build --strict

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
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

$(CONDA_ENV)/.created: environment.yml
	$(CONDA) env create --yes --prefix $(CONDA_ENV) --file environment.yml
	touch $@
