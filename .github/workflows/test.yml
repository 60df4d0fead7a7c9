# Runs the tests on conda-forge's DOLFINx and in the official image, and a part of them on the wheel.
# This workflow has been checked against GitHub's schema, but it has never been run.
name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

# The tests that need the public data, or a program that is missing here, skip and say so.
jobs:
  conda-forge:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      DOLFINX_FROM: conda
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Install what the pictures need
        run: |
          sudo apt-get update
          sudo apt-get install --yes libegl1 libgl1 libgl1-mesa-dri libopm-simulators-bin xdotool xvfb
          echo "$CONDA/condabin" >>"$GITHUB_PATH"
      - run: make lint
      - run: make docs
      - run: make demo
      - run: make test-all

  wheel:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: make test-wheel

  official-image:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Build the image
        run: docker build --tag slgfem .
      - name: Run the demo
        run: |
          mkdir work
          docker run --rm --volume "$PWD/work:/work" slgfem
          test -s work/results/demo.png
      - name: Run the tests
        run: docker run --rm --shm-size 1g --workdir /opt/slgfem slgfem make test-all
