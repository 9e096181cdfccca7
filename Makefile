# Each target sets up the virtual environment that it needs.
BIN := .venv/bin
EXTRAS ?= nats,science
# PYTHON names the interpreter. Otherwise it is the first on the path that will do.
FOUND := python=$$(PYTHON='$(PYTHON)' sh deploy/find-python.sh) && "$$python"
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo --preserve-env env "PATH=$$PATH")
SYSTEMS := build/systems
# The tests start Python a thousand times, and each start would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo check test test-lowest test-systems systems servers lint benchmark simulation bundle wheels schema

demo: .venv/run
	$(BIN)/emdr20d demo

# Lint, types and the quick tests. tests/selection.py says which those are.
check: lint
	$(BIN)/pytest -n 3 --dist loadgroup --quick $(ARGS)

# There are more workers than cores, since many tests wait for a timeout or a slow link.
test: .venv/dev
	$(BIN)/pytest -n 4 --dist loadgroup $(ARGS)

# A quick part of the tests, on exactly the lowest versions that pyproject.toml allows.
test-lowest: .venv-lowest/made
	.venv-lowest/bin/pytest -n 4 --dist loadgroup -m lowest $(ARGS)

# The bundle and the installer, in containers. This needs root, systemd-nspawn and mmdebstrap.
# In namespaces of its own, no mount or container outlives the run. The shell reaps orphans.
test-systems: .venv/dev systems
	$(AS_ROOT) unshare --mount --pid --fork --kill-child --mount-proc sh -c '"$$@"; exit' sh \
	$(BIN)/pytest -n 4 --dist loadfile -o 'python_files=trial_*.py' -p no:cacheprovider \
	--timeout 600 tests/systems $(ARGS)

# All that test-systems downloads.
systems: bundle $(addprefix $(SYSTEMS)/,debian-11.tar debian-12.tar glibc-2.17.tar wheels)

# The real ntfy and Mailpit, for the tests of notifications. This needs micromamba.
servers: build/servers/made

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/mypy --strict deploy
	$(BIN)/lint-imports

benchmark: .venv/dev
	$(BIN)/python -m tests.benchmark $(ARGS)

simulation: .venv/run
	$(BIN)/python -m tests.simulation --histories 1000 $(ARGS)

# One file that installs on a PC with no network and no Python, and of this architecture.
bundle:
	@deploy/bundle/build.sh

# All that install.sh needs on a PC with no network, and with this Python and architecture.
wheels: $(BIN)/pip
	rm -f wheels/emdr20d-*.whl
	$(BIN)/pip wheel --quiet --wheel-dir wheels '.[$(EXTRAS)]'

schema: .venv/run
	$(BIN)/python -c 'import json; from emdr20d.events.messages import json_schema; \
	print(json.dumps(json_schema(), indent=2))' > emdr20d/schema.json

$(BIN)/pip:
	@$(FOUND) -m venv .venv

.venv/run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/run

.venv-lowest/made: pyproject.toml
	@$(FOUND) -m venv --clear .venv-lowest
	.venv-lowest/bin/python tests/lowest_versions.py > .venv-lowest/versions.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/versions.txt --editable '.[test]'
	@touch $@

# Both need only the system's glibc.
build/servers/made:
	rm -rf $(@D)
	micromamba create --quiet --yes --no-deps --prefix "$(CURDIR)/$(@D)" \
	--override-channels --channel conda-forge ntfy mailpit >/dev/null
	@touch $@

$(SYSTEMS)/%.tar: tests/systems/make-root.sh
	@mkdir -p $(@D)
	$(AS_ROOT) $< $* $@

# For Debian 12's Python.
$(SYSTEMS)/wheels: pyproject.toml | $(BIN)/pip
	rm -rf $@ $@.new
	$(BIN)/pip wheel --quiet --no-deps --wheel-dir $@.new .
	$(BIN)/pip download --quiet --dest $@.new --only-binary :all: --python-version 3.11 \
	--platform manylinux2014_$$(uname -m) $@.new/emdr20d-*.whl
	rm $@.new/emdr20d-*.whl
	mv $@.new $@
