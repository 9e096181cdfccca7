# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
BIN := .venv/bin
EXTRAS ?= nats,science

.PHONY: demo test test-lowest lint benchmark wheels schema

demo: .venv/run
	$(BIN)/emdr20d demo

test: .venv/dev
	$(BIN)/pytest -n 3 --dist loadgroup $(ARGS)

# A quick part of the tests, on exactly the lowest versions that pyproject.toml allows.
test-lowest: .venv-lowest/made
	.venv-lowest/bin/pytest -n 3 -m lowest $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

benchmark: .venv/dev
	$(BIN)/python -m tests.benchmark $(ARGS)

# All that install.sh needs on a PC with no network, and with this Python and architecture.
wheels: $(BIN)/pip
	rm -f wheels/emdr20d-*.whl
	$(BIN)/pip wheel --quiet --wheel-dir wheels '.[$(EXTRAS)]'

schema: .venv/run
	$(BIN)/python -c 'import json; from emdr20d.events.messages import json_schema; \
	print(json.dumps(json_schema(), indent=2))' > emdr20d/schema.json

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	{ echo "emdr20d needs Python 3.11 or newer; try: make PYTHON=python3.11" >&2; exit 1; }
	$(PYTHON) -m venv .venv

.venv/run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/run

.venv-lowest/made: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) tests/lowest_versions.py > .venv-lowest/versions.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/versions.txt --editable '.[test]'
	@touch $@
