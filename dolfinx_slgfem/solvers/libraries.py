"""The optional libraries behind PETSc: whether this build has them, and how they are set."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any

from petsc4py import PETSc
from threadpoolctl import ThreadpoolController

__all__ = ["has_library", "has_options", "one_openmp_thread", "petsc_options"]


def has_library(name: str) -> bool:
    """Whether PETSc was built with this library, such as "hypre" or "cholmod"."""
    return bool(PETSc.Sys.hasExternalPackage(name))


def has_options(prefix: str) -> bool:
    """Whether any of PETSc's options starts with `prefix`."""
    return bool(PETSc.Options(prefix).getAll())


@contextmanager
def petsc_options(prefix: str, values: Mapping[str, Any]) -> Iterator[None]:
    """Put `values` into PETSc's options for the block, for settings that have no method."""
    database = PETSc.Options(prefix)
    added = [name for name in values if name not in database]
    for name in added:
        database[name] = values[name]
    try:
        yield
    finally:
        for name in added:
            del database[name]


def one_openmp_thread() -> AbstractContextManager[Any]:
    """Keep OpenMP to one thread. Left alone, every rank takes all cores, and they wait in turn."""
    return _openmp().limit(limits=1)


@cache
def _openmp() -> Any:
    return ThreadpoolController().select(user_api="openmp")
