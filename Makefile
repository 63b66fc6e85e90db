# `make` sets everything up and runs the default studies. `make test` runs the tests.
PYTHON ?= python3
BIN := .venv/bin
# The folder's path is part of the name, since an environment that has moved must be built anew.
BUILT := .venv/.built-$(firstword $(shell pwd | cksum))

.PHONY: all install test test-quick lint docs results pins

all: install
	$(BIN)/snakemake --cores 8

install: .venv/.installed

test: install
	$(BIN)/pytest -n 2 --dist loadgroup

# No workflow, browser, real data or long simulation.
test-quick: install
	$(BIN)/pytest -n 2 -m "not slow"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Rewrites the generated pages, and builds the manual in site/. A broken link is an error.
docs: install
	$(BIN)/python scripts/generate_features.py
	$(BIN)/python scripts/generate_reference.py
	$(BIN)/mkdocs build

# Reruns the public cohorts, and rewrites the docs' tables of results. MIRROR=folder avoids the downloads.
results: install
	$(BIN)/snakemake --cores 8 all shipped_models --configfile scripts/results.yaml $(if $(MIRROR),--config mirror="$(MIRROR)")
	$(BIN)/python scripts/write_results.py

pins: install
	$(BIN)/uv pip compile pyproject.toml --group dev --universal --python-version 3.11 --upgrade \
		--no-annotate --no-header --quiet --output-file requirements.txt

$(BUILT):
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "apnealab needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv --clear .venv
	$(BIN)/python -m pip install --quiet "uv>=0.13,<0.14"
	touch $@

# Without compiled bytecode, each job would spend seconds more on its imports.
.venv/.installed: $(BUILT) requirements.txt pyproject.toml
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode -r requirements.txt -e .
	$(BIN)/python -m compileall -q src
	touch $@
