PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt
SOURCES := Cargo.toml Cargo.lock pyproject.toml $(shell find src python -type f -not -name '*.pyc')
RECALL_TESTS := tests/test_calibration.py tests/test_graph.py tests/test_recall.py
export PYO3_PYTHON := $(abspath $(BIN)/python)
# Its idle threads spin, on cores that the tests need.
test-python test-recall: export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test test-rust test-python test-recall test-installs format fuzz
.PHONY: test-upstream test-oldest test-arm wheels lint-workflow bench

demo: .venv/installed
	$(BIN)/lpann demo

# Side by side, since no part keeps two cores busy. The crate's tests give way to the wheel's
# build, which the others wait for.
test:
	$(MAKE) --jobs test-rust test-python test-recall

test-rust: .venv/maturin
	cargo fmt --check
	cargo fmt --check --manifest-path fuzz/Cargo.toml
	nice -n 4 cargo clippy --locked --all-targets --all-features -- -D warnings
	nice -n 4 cargo test --locked --tests
	cargo test --locked --doc --config profile.dev.opt-level=0

test-python: .venv/installed
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest lpann._native
	$(BIN)/python -m pytest $(addprefix --ignore=,$(RECALL_TESTS))

test-recall: .venv/installed
	$(BIN)/python -m pytest $(RECALL_TESTS)

test-installs: .venv/installed
	PYTHON=$(PYTHON) tests/installs.sh

test-upstream: .venv/installed
	$(BIN)/python tests/upstream.py

# The least versions that pyproject.toml's extras allow.
test-oldest: .venv/installed
	$(PYTHON) -m venv .venv/oldest
	.venv/oldest/bin/python -m pip install --quiet \
		scikit-learn==1.6.0 scipy==1.11.1 imbalanced-learn pandas 'pytest<9' tqdm
	.venv/oldest/bin/python -m pip install --quiet --force-reinstall --no-deps dist/*.whl
	.venv/oldest/bin/python -m pytest tests/test_sklearn.py tests/test_spatial.py
	.venv/oldest/bin/python tests/upstream.py

# The crate's tests on NEON, under emulation. docs/platforms.md lists the Debian packages it needs.
test-arm: export RUSTC := $(or $(ARM_RUSTC),/usr/bin/rustc)
test-arm: export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER := aarch64-linux-gnu-gcc
test-arm: export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER := qemu-aarch64-static
test-arm:
	cargo test --locked --tests --target aarch64-unknown-linux-gnu --target-dir target/arm $(ARGS)

# Zig links against glibc 2.17, whatever this machine has. maturin looks for it on the PATH.
wheels: .venv/release
	rm -rf wheelhouse
	PATH="$(abspath $(BIN)):$$PATH" maturin build --release --zig --compatibility manylinux2014 \
		--out wheelhouse
	PYTHON=$(PYTHON) tests/wheel.sh wheelhouse/*.whl

lint-workflow: .venv/release
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	$(BIN)/zizmor --offline .github

format: .venv/tools
	cargo fmt
	$(BIN)/ruff check --select I --fix --quiet
	$(BIN)/ruff format

bench: .venv/installed .venv/peers
	$(BIN)/python -m benches.knn $(ARGS)

bench-%: .venv/installed .venv/peers
	$(BIN)/python -m benches.$* $(ARGS)

# Needs `cargo install cargo-fuzz`. No single allocation may pass 64 MB.
fuzz:
	mkdir -p fuzz/corpus/load
	cargo fuzz run --sanitizer none load fuzz/corpus/load tests/saved -- \
		-max_total_time=$(or $(SECONDS_TO_FUZZ),300) -malloc_limit_mb=64 -timeout=20

.venv/maturin: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) --disable-pip-version-check maturin
	touch $@

.venv/tools: .venv/maturin
	$(PIP) 'pip>=25.1'
	$(PIP) --group dev
	touch $@

.venv/peers: .venv/tools
	$(PIP) --group bench
	touch $@

.venv/release: .venv/tools
	$(PIP) --group release
	touch $@

.venv/wheel: .venv/maturin $(SOURCES)
	rm -rf dist
	$(BIN)/maturin build --release --out dist --interpreter $(BIN)/python
	touch $@

# Everything runs against the wheel that a user would install.
.venv/installed: .venv/wheel .venv/tools
	$(PIP) --force-reinstall --no-deps dist/*.whl
	touch $@
