"""Clocks and memory."""

import json
import resource
import sys
import time
from collections.abc import Callable
from statistics import median
from typing import Any

from mpi4py import MPI

ROUNDS = 1 if "--small" in sys.argv else 3


def timed[T](work: Callable[..., T], *args: Any, **options: Any) -> tuple[T, float]:
    """The result of `work`, and the seconds until the last rank had it."""
    MPI.COMM_WORLD.barrier()
    start = time.perf_counter()
    result = work(*args, **options)
    MPI.COMM_WORLD.barrier()
    return result, time.perf_counter() - start


def typical(work: Callable[..., Any], *args: Any, repeats: int = 5) -> float:
    """The median seconds of `work`, after a first call that is not counted."""
    work(*args)
    return median(timed(work, *args)[1] for _ in range(repeats))


def peak_gb() -> float:
    """The most memory that this process has held so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def system_seconds() -> float:
    """What the operating system has spent on this process so far, most of it on fresh memory."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_stime


def main(*benchmarks: Callable[[], Any]) -> None:
    """Run the one that the command line names, and print its figures as one line of JSON.

    They are those of one round, or a list of rounds.
    """
    figures = {work.__name__: work for work in benchmarks}[sys.argv[1]]()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures, default=float))
