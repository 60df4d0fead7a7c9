"""Fixtures for all tests, and what running them in parallel needs."""

import json
import locale
import os
import signal
import sys
import tempfile
import time
from pathlib import Path

import pytest
from hypothesis import settings

# Seeded, so that every run and every rank draws the same examples.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def world():
    from mpi4py import MPI

    return MPI.COMM_WORLD


def pytest_configure(config):
    if not config.getoption("numprocesses", None):
        world()  # the wheel of DOLFINx finds its MPI library only after this
        return
    # This process starts the workers. It leaves MPI alone, whose settings they would inherit.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ["OMP_NUM_THREADS"] = "1"  # which conda-forge's OpenBLAS and MUMPS heed
    # A worker waits for a form that another is compiling, by default for only ten seconds.
    folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    config.add_cleanup(folder.cleanup)
    options = Path(folder.name, "dolfinx", "dolfinx_jit_options.json")
    options.parent.mkdir()
    options.write_text(json.dumps({"timeout": 180}))
    os.environ["XDG_CONFIG_HOME"] = folder.name


def pytest_collection_modifyitems(items):
    """The long runs on several ranks start first, so that short tests fill the cores to the end."""
    items.sort(key=lambda item: item.path.name != "test_mpi.py")


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_sessionfinish(session, exitstatus):
    """A rank that failed alone ends the others, for which it would wait when PETSc shuts down."""
    yield
    if exitstatus and not session.config.getoption("numprocesses", None) and world().size > 1:
        sys.stdout.flush()
        time.sleep(1)  # the launcher drops what it has not yet passed on
        world().Abort(1)


@pytest.fixture(scope="session")
def stray_locks():
    """The lines of the package that have left a lock on a communicator that may die."""
    from support.locks import watching

    with watching() as places:
        yield places


@pytest.fixture(autouse=True)
def no_stray_locks(stray_locks):
    yield
    places = sorted(stray_locks)
    stray_locks.clear()
    assert not places, f"take layout.comm, lasting(comm) or layout.compiled(form) at {places}"


@pytest.fixture
def common_path(tmp_path):
    """A temporary folder that is the same on every rank."""
    yield world().bcast(tmp_path)
    world().barrier()


@pytest.fixture(scope="session")
def public_data():
    """The folder of public meshes and fields, which the repository does not hold."""
    if "SLGFEM_TEST_DATA" not in os.environ:
        pytest.skip("set SLGFEM_TEST_DATA to the folder of public test data")
    return Path(os.environ["SLGFEM_TEST_DATA"]).resolve()


@pytest.fixture
def multigrid(monkeypatch):
    """The fine solver finds no room for a factorization, which small problems would take."""
    monkeypatch.setattr("dolfinx_slgfem.solvers.fine.FineSolver._factor_fits", lambda *_: False)


@pytest.fixture(params=["mumps", "multigrid"])
def either_solver(request):
    """Runs a test with each of the fine solver's ways, and gives its name."""
    if request.param == "multigrid":
        request.getfixturevalue("multigrid")
    return request.param


def pytest_sessionstart():
    # A shell makes its background jobs ignore Ctrl-C, and some tests press it.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def same_locale():
    """VTK's writers may leave the locale "C" behind, in which later tests would write ASCII."""
    before = locale.setlocale(locale.LC_ALL)
    yield
    locale.setlocale(locale.LC_ALL, before)
