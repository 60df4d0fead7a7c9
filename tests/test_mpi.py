"""Runs the tests marked `mpi` again, on two and on three ranks."""

import os
from pathlib import Path

import pytest
from support.launch import run_on_ranks

# Three ranks are slow on two cores. They leave out the commands, what only writes files, the long
# iterations and large cases, and what adds no new way of sharing the work.
ON_TWO_ONLY = (
    "test_cli_solve or test_study or test_view or test_store_faults"
    " or test_accuracy or test_reference or singular_patches"
    " or test_evolve_jumps or test_case_ or test_weak_terms or test_eigenpairs"
    " or test_steps_converge or test_families or test_every_cell_type or test_baselines"
    " or test_voids or test_trust or test_reduced_forms or test_forms or test_elasticity"
)


@pytest.mark.parametrize(
    ("ranks", "selection"), [(2, ""), (3, f"not ({ON_TWO_ONLY})")], ids=["2", "3"]
)
@pytest.mark.slow
def test_marked_tests_pass_in_parallel(ranks, selection):
    command = ["-m", "pytest", "-m", "mpi", "-q", "-x", "-p", "no:cacheprovider"]
    is_crowded = "PYTEST_XDIST_WORKER" in os.environ
    root = Path(__file__).parents[1]
    result = run_on_ranks(
        ranks, *command, "-k", selection, cwd=root, timeout=1500, sleeping=is_crowded
    )
    assert result.returncode == 0, result.stdout[-6000:] + result.stderr[-2000:]
    assert result.stdout.count(" passed") == ranks
