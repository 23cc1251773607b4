# Each target builds the environment that it needs. All it takes is Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := -m pytest -n auto --dist loadfile
ENGINE_TESTS ?= tests/engine
BENCHMARKS ?= $(basename $(notdir $(shell grep -l __main__ benchmarks/*.py)))

# Work is spread over processes, which threads inside each would only slow down.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export NUMBA_NUM_THREADS := 1

.PHONY: help demo test lint docs bench plugin test-engines test-qgis test-install clean

help:  ## list the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1: /p' Makefile

demo: .venv/ready  ## fit a model to real data and run it in the engine, in demo/
	$(BIN)/oq-nonergodic demo demo

test: .venv/compiled  ## run all tests
	$(BIN)/python $(PYTEST)

lint: .venv/ready  ## check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/ready  ## build the manual's site in build/docs
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --keep-going docs build/docs
	@echo "Open build/docs/index.html"

bench: .venv/compiled  ## measure speed and memory; BENCHMARKS=NAME picks some
	$(BIN)/pip install --quiet -c constraints.txt -e ".[bench]"
	set -e; for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python -m benchmarks.$$name; done

plugin:  ## zip the QGIS plugin into dist/
	$(PYTHON) qgis_plugin/build.py dist

test-engines: .venv-3.23/compiled .venv-3.24/compiled .venv/compiled .venv-3.26/compiled  ## test on all four engines
	set -e; for venv in $(^D); do $$venv/bin/python $(PYTEST) $(ENGINE_TESTS); done

test-qgis: .venv/compiled  ## test the plugin on conda-forge's newest QGIS; needs micromamba
	test -d .qgis || micromamba create -y -q -p ./.qgis -c conda-forge qgis
	QGIS_ENVIRONMENT=.qgis $(BIN)/python -m pytest tests/qgis_plugin

test-install:  ## install from a wheel and from git, outside the checkout, and run every demo
	PYTHON=$(PYTHON) bash .ci/check-install

clean:  ## remove the environments and built files, but not demo/
	rm -rf .venv .venv-3.23 .venv-3.24 .venv-3.26 .qgis build dist

.venv/ready: pyproject.toml constraints.txt oq_nonergodic_hook.pth
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e ".[engine,dev,docs]"
	touch $@

.PRECIOUS: .venv-%/ready
.venv-%/ready: pyproject.toml oq_nonergodic_hook.pth .ci/engine-environment
	PYTHON=$(PYTHON) bash .ci/engine-environment $* $(@D)
	touch $@

# Once here, rather than in each test process at the same time.
%/compiled: %/ready
	@echo "Compiling the engine, which takes up to two minutes the first time."
	$*/bin/python -c "import openquake.calculators.base"
	touch $@
