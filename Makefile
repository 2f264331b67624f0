# Each target creates the environment that it needs. ARGS is passed to the target's command.
PYTHON ?= python3
VENV ?= .venv
PEERS ?= .venv-peers
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
ARGS ?=
# The test tools are installed without bytecode. Python then compiles only what is imported, once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: example install lint format test pytest test-slow test-floors docs benchmark reproduce wheel clean

example: install
	$(BIN)/python scripts/train.py dataset=optdigits k=20 $(ARGS)

install: $(VENV)/.installed

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

format: $(VENV)/.installed-dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

test: lint pytest

# One thread a worker, or the two workers would fight over the cores.
pytest: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(ARGS)

# The simulations behind the statistical claims, with the rate that each one measures, and the
# longest trials of the benchmark, of launchers and of resuming.
test-slow: $(VENV)/.installed-dev
	OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		$(BIN)/python -m pytest -m slow -rP $(ARGS)

# The tests, on the oldest versions that pyproject.toml allows. The environment takes several GB,
# so it is deleted afterwards.
test-floors:
	floors=$$(mktemp -d) && trap 'rm -rf "$$floors"' EXIT && \
		$(PYTHON) -m venv "$$floors" && \
		"$$floors/bin/python" scripts/floors.py > "$$floors/floors.txt" && \
		"$$floors/bin/python" -m pip install --quiet --no-cache-dir \
			--constraint "$$floors/floors.txt" --editable ".[dev]" && \
		"$$floors/bin/python" -m pytest $(ARGS)

# The site goes to build/site. A broken link or a faulty docstring fails the build.
docs: $(VENV)/.installed-dev
	$(BIN)/python -m mkdocs build --strict $(ARGS)

benchmark: $(VENV)/.installed-benchmark $(PEERS)/.installed
	$(BIN)/python scripts/benchmark.py $(ARGS)

reproduce: install
	$(BIN)/python scripts/reproduce.py $(ARGS)

wheel: $(VENV)/.installed-dev
	$(BIN)/python -m build --wheel --no-isolation

clean:
	rm -rf build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt torchvda/_version.py | $(BIN)/python
	@echo "Installing torchvda and its dependencies into $(VENV); this takes a few minutes."
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt torchvda/_version.py | $(BIN)/python
	@echo "Installing torchvda and its test tools into $(VENV); this takes a few minutes."
	$(INSTALL) --no-compile --editable ".[dev]"
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-benchmark: benchmarks/torch-peers-requirements.txt $(VENV)/.installed
	$(INSTALL) --requirement $<
	@touch $@

$(PEERS)/.installed: benchmarks/peers-requirements.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --requirement $<
	@touch $@
