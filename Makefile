# Each target first installs what it needs, and says what that is.

CARGO := scripts/cargo
BINARY := $(or $(CARGO_TARGET_DIR),target)/release/tamarack

.PHONY: build demo test lint

# The release binary, at $(BINARY).
build:
	$(CARGO) build --release --locked --package tamarack

# Loads a sample collection, and shows queries with their plans.
demo: build
	@demo/run "$(BINARY)"

test:
	$(CARGO) test --workspace --locked

lint:
	$(CARGO) fmt --all --check
	$(CARGO) clippy --workspace --all-targets --locked -- -D warnings
	scripts/buf lint proto
