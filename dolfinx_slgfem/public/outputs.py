"""The functions that a user hands in to take solutions."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import ufl
from dolfinx import fem

from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.sources import terms
from dolfinx_slgfem.public.solving import check_sources
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["sources_for"]


def sources_for(layout: Vectors, sources: Iterable[Any], out: Any) -> Iterable[Any]:
    """`sources`, as long as the functions `out` can take their solutions in turn. Collective."""
    check_sources(sources)
    with together(layout.comm):
        is_list = isinstance(out, Sequence) and all(isinstance(u, fem.Function) for u in out)
        if not is_list or not all(layout.is_like(u.function_space) for u in out):
            raise ValueError("out must be a list of Functions on problem.function_space")
        if len({id(u) for u in out}) < len(out):
            raise ValueError("out has the same Function twice")
        if isinstance(sources, Sequence):  # and then nothing is overwritten before the error
            return list(_checked(sources, out))
    return _checked(sources, out)


def _checked(sources: Iterable[Any], out: Sequence[fem.Function]) -> Iterator[Any]:
    written: set[int] = set()
    for k, f in enumerate(sources):
        if k == len(out):
            raise ValueError(f"out has {len(out)} Functions, and there are more sources")
        for term in terms(f):
            is_symbolic = isinstance(term, ufl.Form | ufl.core.expr.Expr)
            if is_symbolic and written & set(map(id, ufl.algorithms.extract_coefficients(term))):
                raise ValueError(f"source {k} depends on a Function that an earlier one overwrites")
        written.add(id(out[k]))
        yield f
    if len(written) < len(out):
        raise ValueError(f"out has {len(out)} Functions, but there are {len(written)} sources")
