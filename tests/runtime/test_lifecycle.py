"""What we assume of the libraries below: installation, freed objects and interruption."""

import contextlib
import gc
import os
import signal
import subprocess
import sys
import weakref
from pathlib import Path

from mpi4py import MPI

import psutil
import pytest
from support.builders import random_problem
from support.launch import launch_environment, launcher, run_on_ranks

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("sys.modules['dolfinx'] = None", "DOLFINx cannot be imported"),
        ("sys.modules['mpi4py'] = None", "DOLFINx cannot be imported"),
        ("fake('0.9.0', float)", "DOLFINx 0.9.0 is too old"),
        ("fake('0.11.0', complex)", "built for complex128 scalars"),
    ],
)
def test_an_unusable_dolfinx_is_named(change, message):
    script = f"""
import sys, types
def fake(version, scalar):
    sys.modules['dolfinx'] = types.SimpleNamespace(__version__=version, default_scalar_type=scalar)
{change}
import dolfinx_slgfem
"""
    command = [sys.executable, "-c", script]
    result = subprocess.run(command, capture_output=True, text=True, env=launch_environment())
    assert message in result.stderr
    assert "conda install" in result.stderr


def free_communicators():
    """How many more MPI will give, up to a number that MPICH cannot reach."""
    gc.collect()
    copies = []
    with contextlib.suppress(MPI.Exception):
        while len(copies) < 2100:
            copies.append(MPI.COMM_SELF.Dup())
    for copy in copies:
        copy.Free()
    return len(copies)


@pytest.mark.slow
def test_fifty_builds_hold_memory_and_communicators_steady():
    def build(k):
        problem = random_problem(n=2, subdivisions=24)
        space = slg.build_space(problem, local_solver="submesh" if k % 5 == 0 else "condensed")
        space.solve(1.0, rtol=1e-2)
        problem.solve_fine(1.0)

    def usage():
        return free_communicators(), psutil.Process().memory_info().rss

    for k in range(10):
        build(k)
    free, memory = usage()
    for k in range(50):
        build(k)
    assert usage()[0] >= free - 5
    assert usage()[1] < memory + 30e6


@pytest.mark.slow
def test_fifty_builds_on_two_ranks():
    test = f"{__file__}::test_fifty_builds_hold_memory_and_communicators_steady"
    result = run_on_ranks(2, "-m", "mpi4py", "-m", "pytest", "-q", "-p", "no:cacheprovider", test)
    assert result.stdout.count("1 passed") == 2, result.stdout


def test_a_dropped_space_is_freed_at_once():
    space = slg.build_space(random_problem(n=2, boundary=[slg.Dirichlet("xmin", 1)]))
    space.estimate_error(space.solve(1.0), 1.0)
    space.solve(1.0, rtol=1e-3)
    parts = [
        weakref.ref(part)
        for part in (core(space).basis, core(space).galerkin.solver, core(space.problem).operator)
    ]
    del space
    assert [part() for part in parts] == [None] * 3


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_ctrl_c_ends_a_build(ranks):
    script = """
import os, signal
from mpi4py import MPI
from support.builders import random_problem
import dolfinx_slgfem as slg
signal.signal(signal.SIGINT, signal.default_int_handler)
problem = random_problem(n=64, subdivisions=8)
slg.build_space(random_problem(n=2), local_solver="submesh")
pids = MPI.COMM_WORLD.gather(os.getpid())
if pids:
    print(*pids, flush=True)
try:
    slg.build_space(problem, oversampling=4, local_solver="submesh")
except KeyboardInterrupt:
    print("interrupted", MPI.COMM_WORLD.allreduce(1), flush=True)
"""
    process = subprocess.Popen(
        [*launcher(ranks), sys.executable, "-c", script],
        cwd=Path(__file__).parents[1],
        env=launch_environment(),
        stdout=subprocess.PIPE,
        text=True,
    )
    try:
        pids = [int(pid) for pid in process.stdout.readline().split()]
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(timeout=6)  # by now it is among the patches
        for pid in pids:
            os.kill(pid, signal.SIGINT)
        output = process.communicate(timeout=60)[0]
    finally:
        process.terminate()
    assert output.count("interrupted") == output.count(str(ranks)) == ranks
    assert process.returncode == 0
