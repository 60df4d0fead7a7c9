"""The numbers in a query, which is a few texts by name."""

from collections.abc import Mapping

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.space.patches.options import Options

__all__ = ["MOST_DEGREE", "Query", "number", "options", "point"]

Query = Mapping[str, str]

MOST_DEGREE = 6  # of an experiment's sources: each degree takes a compilation
_MOST_LAYERS = 1000


def number[T: (int, float)](query: Query, name: str, kind: type[T]) -> T:
    """A finite number, or a `ValueError` that names it."""
    try:
        found = kind(query[name])
        if np.isfinite(float(found)):
            return found
    except (KeyError, ValueError, OverflowError):
        pass
    what = "a whole number" if kind is int else "a number"
    raise ValueError(f"{name} must be {what}, not {query.get(name)!r:.40}")


def point(query: Query, name: str) -> Floats:
    """(3,): numbers with commas between them."""
    texts = query.get(name, "").split(",")
    if len(texts) != 3:
        raise ValueError(f"{name} must be three numbers")
    return np.array([number({name: text}, name, float) for text in texts])


def options(query: Query) -> Options | None:
    """Those of the experiment that the query is about, if it is about one."""
    if "rim" not in query:
        return None
    return Options.checked(
        integer("oversampling", number(query, "oversampling", int), 1, _MOST_LAYERS),
        number(query, "num_modes", int) if "num_modes" in query else None,
        number(query, "tolerance", float) if "tolerance" in query else None,
        integer("degree", number(query, "degree", int), 0, MOST_DEGREE),
        "auto",
        query["rim"],
    )
