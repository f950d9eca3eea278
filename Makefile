# Needs only Python 3.11+ and make. Everything is installed into .venv, at the versions of requirements.lock.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --python $(BIN)/python --constraints requirements.lock
PYTEST := pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal
OLDEST_TESTS := tests/end_to_end tests/service/api/test_ingest.py tests/service/cli tests/service/recordings \
	tests/service/report tests/service/test_client.py tests/service/test_config.py

# Without cached bytecode, each of the many processes that the tests start takes three times as long to begin.
unexport PYTHONDONTWRITEBYTECODE
# The threads of NumPy's linear algebra only spin, on cores that other tests need.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo install test test-oldest lint lint-dashboard benchmarks weights lock

demo: .venv/.product
	$(BIN)/barowatch demo $(ARGS)

install: .venv/.product

test: .venv/.tools node_modules/.package-lock.json
	$(BIN)/barowatch compile
	PATH="$(CURDIR)/$(BIN):$$PATH" $(PYTEST) $(ARGS)

# The product on the lower bounds of pyproject.toml, with the tests that reach every dependency.
OLDEST := .venv/oldest
test-oldest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(OLDEST)
	$(BIN)/uv pip install --quiet --python $(OLDEST)/bin/python --resolution lowest-direct --editable '.[files]'
	$(BIN)/uv pip freeze --quiet --python $(OLDEST)/bin/python --exclude-editable > $(OLDEST)/product.txt
	$(BIN)/uv pip install --quiet --python $(OLDEST)/bin/python --constraints $(OLDEST)/product.txt --group dev
	export PATH="$(CURDIR)/$(OLDEST)/bin:$$PATH" NUMBA_CACHE_DIR="$(CURDIR)/$(OLDEST)/kernels" \
		&& barowatch --help > /dev/null && barowatch compile && $(PYTEST) $(or $(ARGS),$(OLDEST_TESTS))

lint: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lint-dashboard: node_modules/.package-lock.json
	npm run --silent check

benchmarks: .venv/.peers
	$(BIN)/python -m tests.benchmarks $(ARGS)

weights: .venv/.product
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m training "$(BAROWATCH_TEST_DATA)" $(ARGS)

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
