name: check

on:
  push:
    branches: [main]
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

env:
  OPENBLAS_NUM_THREADS: "1"

jobs:
  tests:
    name: ${{ matrix.os }}, ${{ matrix.dependencies }} dependencies
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        dependencies: [oldest, newest]
        include:
          - dependencies: oldest
            python: "3.10"
            resolution: lowest-direct
          - dependencies: newest
            python: "3.13"
            resolution: highest
    env:
      UV_SYSTEM_PYTHON: "1"
      UV_TORCH_BACKEND: cpu
    steps:
      # Some tests compare files byte for byte.
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install uv
      - name: Choose the product's dependencies from the bounds in pyproject.toml
        run: uv pip compile pyproject.toml --extra all --no-deps --resolution ${{ matrix.resolution }} -o pins.txt
      - run: uv pip install -c pins.txt ".[test]"
      - run: pytest -n 2

  tox:
    name: ruff, mypy, the manual and the tests, as in the README
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python -m pip install -c constraints.txt tox && python -m tox
      - uses: actions/upload-artifact@v4
        with:
          name: manual
          path: build/manual
