# What must pass before a change lands, on a plain clone. Tests that need laboratory recordings or Cyphal's
# type definitions skip, and say so.
name: checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: checks-${{ github.ref }}
  cancel-in-progress: true

jobs:
  make:
    name: ${{ matrix.target }}
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        target: [lint, interfaces, test]
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # `make interfaces` reads the releases from the history
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: make ${{ matrix.target }}
