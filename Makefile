PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
SOURCES := Cargo.toml Cargo.lock pyproject.toml $(shell find src python -type f -not -name '*.pyc')
export PYO3_PYTHON := $(abspath $(BIN)/python)

.PHONY: demo test lint format bench bench-scheme bench-kernels

demo: .venv/installed
	$(BIN)/python -m lpann._demo

test: lint
	cargo test --locked
	$(BIN)/python -m pytest

lint: .venv/installed
	cargo fmt --check
	cargo clippy --locked --all-targets --all-features -- -D warnings
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest lpann._native

format: .venv/tools
	cargo fmt
	$(BIN)/ruff check --select I --fix --quiet
	$(BIN)/ruff format

bench: .venv/installed .venv/peers
	$(BIN)/python -m benches.knn $(ARGS)

bench-scheme: .venv/installed .venv/peers
	$(BIN)/python -m benches.scheme $(ARGS)

bench-kernels:
	cargo bench --locked

.venv/tools: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) 'pip>=25.1'
	$(PIP) --group dev
	touch $@

.venv/peers: .venv/tools
	$(PIP) --group bench
	touch $@

# Everything runs against the wheel that a user would install.
.venv/installed: .venv/tools $(SOURCES)
	rm -rf dist
	$(BIN)/maturin build --release --out dist --interpreter $(BIN)/python
	$(PIP) --force-reinstall --no-deps dist/*.whl
	touch $@
