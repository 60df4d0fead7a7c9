# Builds the Dockerfile, and runs the tests and the demo on the official DOLFINx image.
# This workflow has been checked against GitHub's schema, but it has never been run.
name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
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
      # The tests that need a browser or the public data skip here, and say so.
      - name: Run the tests
        run: docker run --rm --shm-size 1g --workdir /opt/slgfem slgfem make test-all
      - name: Build the manual
        run: docker run --rm --workdir /opt/slgfem slgfem make docs
