# Each target sets up what it needs in $(VENV). `make view ARGS=case.toml` passes arguments on.
VENV ?= .venv
BIN := $(shell v='$(VENV)'; case "$$v" in (/*) ;; (*) v="$$PWD/$$v" ;; esac; echo "$$v/bin")
SETUP := sh scripts/setup.sh '$(VENV)'
# On PATH, so that `mpiexec` is the one that belongs to the environment's DOLFINx.
RUN := PATH="$(BIN):$$PATH"
PYTEST := python -m pytest --numprocesses logical --maxprocesses 8 --dist worksteal

.PHONY: demo test test-all docs view lab lint bench

demo:
	@$(SETUP)
	@$(RUN) python -m dolfinx_slgfem demo $(ARGS)

test:
	@$(SETUP) test
	@$(RUN) $(PYTEST) -m 'not slow' $(ARGS)

test-all:
	@$(SETUP) test
	@$(RUN) $(PYTEST) $(ARGS)

docs:
	@$(SETUP) docs
	@$(RUN) python docs/site/build.py $(ARGS)

view:
	@$(SETUP) view
	@$(RUN) python -m dolfinx_slgfem view $(ARGS)

lab:
	@$(SETUP) view lab
	@$(RUN) JUPYTER_PREFER_ENV_PATH=1 python -m jupyterlab $(ARGS)

lint:
	@$(SETUP) test lint
	@$(RUN) sh -exc 'ruff check; ruff format --check; mypy; lint-imports; hadolint Dockerfile; \
		shellcheck scripts/*.sh .ci/run; \
		check-jsonschema --builtin-schema github-workflows .github/workflows/*.yml'

bench:
	@$(SETUP) bench
	@$(RUN) python benchmarks/run.py $(ARGS)
