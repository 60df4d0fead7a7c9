"""Moving short rows between arrays (rows, columns), which NumPy does slowly."""

import numpy as np

from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.runtime.lanes import LANES, load, store

__all__ = ["add_rows", "put_rows", "take_rows"]


@compiled
def take_rows(whole: Floats, places: Integers, part: Floats) -> Floats:
    """`whole[places]`, in the first rows and columns of `part`."""
    if whole.shape[1] == LANES:
        for i, place in enumerate(places):
            store(part, i, 0, load(whole, place, 0))
    elif whole.shape[1] == 1:
        for i, place in enumerate(places):
            part[i, 0] = whole[np.uint64(place), 0]
    else:
        for i, place in enumerate(places):
            for j in range(whole.shape[1]):
                part[i, j] = whole[np.uint64(place), j]
    return part[: len(places)]


@compiled
def put_rows(part: Floats, places: Integers, whole: Floats) -> None:
    """`whole[places] = part`, from its first rows and columns."""
    if whole.shape[1] == LANES:
        for i, place in enumerate(places):
            store(whole, place, 0, load(part, i, 0))
    else:
        for i, place in enumerate(places):
            for j in range(whole.shape[1]):
                whole[np.uint64(place), j] = part[i, j]


@compiled
def add_rows(part: Floats, places: Integers, whole: Floats) -> None:
    """The like for `whole[places] += part`."""
    if whole.shape[1] == LANES:
        for i, place in enumerate(places):
            store(whole, place, 0, load(whole, place, 0) + load(part, i, 0))
    elif whole.shape[1] == 1:
        for i, place in enumerate(places):
            whole[np.uint64(place), 0] += part[i, 0]
    else:
        for i, place in enumerate(places):
            for j in range(whole.shape[1]):
                whole[np.uint64(place), j] += part[i, j]
