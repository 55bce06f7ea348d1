# Each target first installs what it needs, and says what that is.

CARGO := scripts/cargo
BINARY := $(or $(CARGO_TARGET_DIR),target)/release/tamarack

.PHONY: bench build check-deploy check-upgrade cluster conformance console demo dist faults released-api test lint wheel

# The release binary, at $(BINARY).
build:
	$(CARGO) build --release --locked --package tamarack

# Loads a sample collection, and shows queries with their plans.
demo: build
	@demo/run "$(BINARY)"

# Three coordinators and three nodes on six ports from PORT, with their data in FOLDER, until Ctrl-C.
cluster: build
	@scripts/cluster "$(BINARY)" "$(or $(FOLDER),$(dir $(BINARY))cluster)" $(or $(PORT),7425)

# An archive in dist/, with the binary, its manual pages and shell completions.
dist: build
	@scripts/dist "$(BINARY)" dist

# Validates deploy/, and runs the debug binary from its manifests.
check-deploy:
	$(CARGO) test --workspace --locked --no-run --quiet
	scripts/check-deploy "$(or $(CARGO_TARGET_DIR),target)/debug/tamarack"

# Upgrades a cluster of the last release to the release binary, one member at a time and under load.
check-upgrade: build
	last=$$(scripts/last-release) && \
	  TAMARACK_LAST_RELEASE="$$last" TAMARACK_BINARY="$(abspath $(BINARY))" \
	  $(CARGO) test --workspace --locked --test binary cluster::upgrade -- --ignored --test-threads 1 --nocapture

# Runs many fault schedules on the release binary. SEEDS is a count, or FIRST..END.
faults: build
	TAMARACK_BINARY="$(abspath $(BINARY))" TAMARACK_SCHEDULES=$(or $(SEEDS),300) \
	  $(CARGO) test --workspace --locked --test binary cluster::schedules -- --nocapture

test:
	$(CARGO) test --workspace --locked
	scripts/test-python
	scripts/console test

# The bundle that the binary serves.
console:
	scripts/console format
	scripts/console build

# The Python package, in clients/python/dist.
wheel:
	cd clients/python && ../../scripts/python -m hatchling build

# Records the public API as it is, for `buf breaking` to hold later changes to.
released-api:
	scripts/buf build proto --path proto/tamarack/v1 --exclude-source-info --output proto/released.binpb

# Measures the release binary on generated data. ARGS picks sections and the scale; try ARGS=--help.
bench: build
	$(CARGO) run --release --locked --package tamarack-bench -- "$(BINARY)" $(ARGS)

# Runs a checkout of https://github.com/w3c/qt3tests. CASES picks sets or cases by how their names
# begin.
conformance:
	@test -n "$(SUITE)" || { echo "usage: make conformance SUITE=path [CASES=name]" >&2; exit 2; }
	$(CARGO) run --locked --package tamarack-conformance -- "$(SUITE)" $(CASES)

lint:
	$(CARGO) fmt --all --check
	$(CARGO) clippy --workspace --all-targets --locked -- -D warnings
	scripts/python scripts/check_dependencies.py
	scripts/buf lint proto
	scripts/buf breaking proto --against proto/released.binpb
	scripts/python -m ruff format --check
	scripts/python -m ruff check
	scripts/python -m mypy --strict
	scripts/console lint
