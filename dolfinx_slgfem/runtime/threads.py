"""How the ranks on one host share its cores."""

import os
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from mpi4py import MPI

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

__all__ = ["blas_threads", "ranks_on_host"]


def ranks_on_host(comm: MPI.Intracomm) -> int:
    """The number of ranks that share this one's cores and memory. Collective."""
    host = comm.Split_type(MPI.COMM_TYPE_SHARED)
    count = host.size
    host.Free()
    return count


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


def blas_threads(ranks: int, *, small: bool = False) -> AbstractContextManager[Any]:
    """Give BLAS the share of the cores of one of `ranks` ranks, and never more than it has.

    Work on `small` matrices gets one thread: waking a second costs more than it saves.
    """
    share = 1 if small else max(1, (os.cpu_count() or 1) // ranks)
    allowed = max((library["num_threads"] for library in _libraries().info()), default=1)
    return _libraries().limit(limits=min(share, allowed))
