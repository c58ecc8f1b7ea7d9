# The first Python on the PATH that is new enough. `make PYTHON=...` picks another.
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& echo $$python && break; done)
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
UV := $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode
# uv is several times quicker, but only pip reads the settings of a private package index.
install-package = { $(PIP) uv && $(UV) -c constraints.txt -e $(1); } || $(PIP) -c constraints.txt -e $(1)
TOOLS := .venv/tools
LOWEST := .venv-lowest

.PHONY: run test test-quick test-warehouses test-lowest lint install lock generate

## Install and serve. Pass flags as in: make run ARGS="--demo --port 9000"
run: install
	$(BIN)/waitstream serve $(ARGS)

## Install and run every test. Pass pytest's arguments as in: make test ARGS=tests/analysis
test: .venv/dev-installed
	@sh scripts/install-test-tools.sh $(TOOLS)
	PATH="$(CURDIR)/$(BIN):$$PATH:$(CURDIR)/$(TOOLS)/bin" $(BIN)/pytest -n auto --maxprocesses 8 $(ARGS)

## The tests that need no other program, and take little time.
test-quick: .venv/dev-installed
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest -n auto --maxprocesses 8 -m "not slow" $(ARGS)

## The tests of engines on ClickHouse and on Spark, which needs Java 17.
test-warehouses: .venv/dev-installed
	$(PIP) -c constraints.txt chdb -e '.[clickhouse,pyspark]'
	WAITSTREAM_TEST_ENGINES=clickhouse,spark $(BIN)/pytest tests/sources/test_engines.py $(ARGS)

## Every test, with each dependency at the lowest version that pyproject.toml allows.
test-lowest: $(LOWEST)/installed
	@sh scripts/install-test-tools.sh $(TOOLS)
	PATH="$(CURDIR)/$(LOWEST)/bin:$$PATH:$(CURDIR)/$(TOOLS)/bin" $(LOWEST)/bin/pytest -n auto --maxprocesses 8 $(ARGS)

lint: .venv/dev-installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

install: .venv/installed

## Renew both clients' types after a change of the API.
generate: .venv/dev-installed
	$(BIN)/python clients/python/scripts/generate.py
	npm run --silent generate --prefix clients/typescript

## Write constraints.txt anew from pyproject.toml.
lock: $(BIN)/pip
	$(PIP) uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras \
		--no-header --no-annotate pyproject.toml -o constraints.txt

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "waitstream needs Python 3.11 or later." >&2; exit 1; }
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing waitstream into .venv; the first time takes a minute."
	@$(call install-package,.)
	@touch $@

.venv/dev-installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing waitstream and its test tools into .venv; the first time takes a minute."
	@$(call install-package,'.[dev]')
	@touch $@ .venv/installed

# Only our own dependencies are pinned: the test tools may need other versions of theirs.
$(LOWEST)/installed: pyproject.toml | $(BIN)/pip
	$(PIP) uv
	$(PYTHON) -m venv --clear $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST)/bin/python --resolution lowest-direct \
		--extra dask --no-header --annotation-style line pyproject.toml -o $(LOWEST)/all.txt
	grep 'pyproject.toml' $(LOWEST)/all.txt > $(LOWEST)/constraints.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python --compile-bytecode \
		-c $(LOWEST)/constraints.txt -e '.[dev]'
	@touch $@
