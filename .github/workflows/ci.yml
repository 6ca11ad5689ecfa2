name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  checks:
    name: Linters and tests
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: .ci/run
      - run: make lint-workflow

  wheel:
    name: Wheel on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - os: ubuntu-24.04
            build: --zig --compatibility manylinux2014
          - os: ubuntu-24.04-arm
            build: --zig --compatibility manylinux2014
          - os: macos-15
          - os: windows-2025
    env:
      PIP_CONSTRAINT: constraints.txt
      BUILD_OPTIONS: ${{ matrix.build }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Install the tools
        run: |
          python -m pip install 'pip>=25.1'
          python -m pip install --group dev --group release
      - name: Test the crate
        run: cargo test --locked
      - name: Build the wheel, which serves every Python from 3.11
        run: maturin build --release --out wheelhouse $BUILD_OPTIONS
      - name: Test the wheel
        run: |
          python -m pip install --no-deps wheelhouse/*.whl
          python -m pytest
      - uses: actions/upload-artifact@v6
        with:
          name: wheel-${{ matrix.os }}
          path: wheelhouse/*.whl
          if-no-files-found: error
