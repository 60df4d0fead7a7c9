"""Runs the tests marked `mpi` again, on two and on three ranks."""

from pathlib import Path

import pytest
from launch import run_on_ranks


@pytest.mark.parametrize("ranks", [2, 3])
def test_marked_tests_pass_in_parallel(ranks):
    # A rank that fails alone would leave the others waiting; under `-m mpi4py` it ends them.
    command = ["-m", "mpi4py", "-m", "pytest", "-m", "mpi", "-q", "-x", "-p", "no:cacheprovider"]
    result = run_on_ranks(ranks, *command, cwd=Path(__file__).parents[1], timeout=1500)
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr[-2000:]
    assert result.stdout.count(" passed") == ranks
