# Each target sets up what it needs in $(VENV). `make view ARGS=case.toml` passes arguments on.
VENV ?= .venv
BIN = $(shell v='$(VENV)'; case "$$v" in (/*) ;; (*) v="$$PWD/$$v" ;; esac; echo "$$v/bin")
SETUP = sh scripts/setup.sh '$(VENV)'
# On PATH, so that `mpiexec` is the one that belongs to the environment's DOLFINx.
RUN = PATH="$(BIN):$$PATH"
PYTEST := python -m pytest --numprocesses logical --maxprocesses 8 --dist worksteal
# What differs between builds of DOLFINx: solvers, partitioners, MPI, HDF5, and how they load.
BY_BUILD := tests/solvers tests/runtime/test_installation.py tests/runtime/test_parallel.py \
	tests/mesh/test_partitioner.py tests/io/test_results.py tests/io/store/test_store_frozen.py

.NOTPARALLEL:
.PHONY: demo test test-all test-wheel test-lowest docs view lab lint bench

demo:
	@$(SETUP)
	@$(RUN) python -m dolfinx_slgfem demo $(ARGS)

test:
	@$(SETUP) test
	@$(RUN) $(PYTEST) -m 'not slow' $(ARGS)

test-all:
	@$(SETUP) test
	@$(RUN) $(PYTEST) $(ARGS)

test-wheel: VENV = .venv-wheel
test-wheel:
	@DOLFINX_FROM=wheel $(SETUP) test
	@$(RUN) python -m dolfinx_slgfem demo
	@$(RUN) $(PYTEST) $(BY_BUILD) $(ARGS)
	@$(RUN) OMP_NUM_THREADS=1 mpiexec -n 2 python -m pytest -q -x -m mpi $(BY_BUILD)

test-lowest: VENV = .venv-lowest
test-lowest:
	@UV_RESOLUTION=lowest-direct $(SETUP) test
	@$(RUN) $(PYTEST) $(ARGS)

docs:
	@$(SETUP) docs
	@$(RUN) python docs/site/build.py $(ARGS)

view:
	@$(SETUP) view
	@$(RUN) python -m dolfinx_slgfem view $(ARGS)

# Containers run as root, where JupyterLab would refuse to start.
lab:
	@$(SETUP) view lab
	@$(RUN) JUPYTER_PREFER_ENV_PATH=1 python -m jupyterlab --allow-root $(ARGS)

lint:
	@$(SETUP) test lint
	@$(RUN) sh -exc 'ruff check; ruff format --check; mypy; lint-imports; hadolint Dockerfile; \
		shellcheck scripts/*.sh .ci/run; \
		check-jsonschema --builtin-schema github-workflows .github/workflows/*.yml'

bench:
	@$(SETUP) bench
	@$(RUN) python benchmarks/run.py $(ARGS)
