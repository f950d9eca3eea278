# Needs only Python 3.11+ and make. Everything is installed into .venv, at the versions of requirements.lock.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --python $(BIN)/python --constraints requirements.lock

.PHONY: demo install test lint lint-dashboard benchmarks lock

demo: .venv/.product
	$(BIN)/barowatch demo $(ARGS)

install: .venv/.product

test: .venv/.tools
	$(BIN)/barowatch compile
	PATH="$(CURDIR)/$(BIN):$$PATH" pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal $(ARGS)

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lint-dashboard: node_modules/.package-lock.json
	npm run --silent check

benchmarks: .venv/.peers
	$(BIN)/python -m tests.benchmarks $(ARGS)

lock: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header --no-annotate \
		pyproject.toml --extra files --group dev --group peers --output-file requirements.lock

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Barowatch needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check uv

.venv/.product: pyproject.toml requirements.lock | $(BIN)/uv
	$(INSTALL) --editable '.[files]'
	@touch $@

.venv/.tools: .venv/.product
	$(INSTALL) --group dev
	@touch $@

.venv/.peers: .venv/.tools
	$(INSTALL) --group peers
	@touch $@

node_modules/.package-lock.json: package-lock.json
	npm ci --silent
