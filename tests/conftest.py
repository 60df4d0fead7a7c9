"""Fixtures for all tests."""

import os
import sys
import time
from pathlib import Path

from mpi4py import MPI

import pytest
from hypothesis import settings

# Seeded, so that every run and every rank draws the same examples.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_sessionfinish(exitstatus):
    """A rank that failed alone ends the others, for which it would wait when PETSc shuts down."""
    yield
    if exitstatus and MPI.COMM_WORLD.size > 1:
        sys.stdout.flush()
        time.sleep(1)  # the launcher drops what it has not yet passed on
        MPI.COMM_WORLD.Abort(1)


@pytest.fixture
def common_path(tmp_path):
    """A temporary folder that is the same on every rank."""
    yield MPI.COMM_WORLD.bcast(tmp_path)
    MPI.COMM_WORLD.barrier()


@pytest.fixture(scope="session")
def public_data():
    """The folder of public meshes and fields, which the repository does not hold."""
    if "SLGFEM_TEST_DATA" not in os.environ:
        pytest.skip("set SLGFEM_TEST_DATA to the folder of public test data")
    return Path(os.environ["SLGFEM_TEST_DATA"]).resolve()
