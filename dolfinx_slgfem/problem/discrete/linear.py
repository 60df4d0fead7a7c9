"""A short way to the matrices of many coarse cells of one shape, whose form is linear in its data.

A cell's entries are then one sparse matrix times its data. DOLFINx still gives every number: it
assembles one fine cell of each shape, and a random medium that the result must reproduce.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.sparse import csr_array

from dolfinx_slgfem.problem.discrete.assembly import CellAssembler
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["cell_entries"]

_WORTH = 8  # times as many cells as assemblies that the map takes
_SAME_EDGE = 2.0**-36  # of the longest, along each axis
_ROUNDING = 1e-13  # of the largest entry


def cell_entries(assembler: CellAssembler, cells: Iterable[int]) -> Callable[[int], Floats]:
    """`assembler.entries` for these `cells`, but faster where many have one shape."""
    shapes = {cell: assembler.shape_key(cell) for cell in cells}
    counts = Counter(shapes.values())
    maps: dict[bytes, csr_array | None] = {}

    def entries(cell: int) -> Floats:
        shape = shapes[cell]
        if shape not in maps:
            maps[shape] = _linear_map(assembler, cell, counts[shape] // _WORTH)
        linear = maps[shape]
        if linear is None:
            return assembler.entries(cell)
        (data,) = assembler.medium.data.values()
        return linear @ data[assembler.cells.searchsorted(cell)].ravel()

    return entries


def _linear_map(assembler: CellAssembler, cell: int, budget: int) -> csr_array | None:
    """(entries, data of a cell), if there is one that takes at most `budget` assemblies."""
    medium = assembler.medium
    form = assembler.form
    if budget < 2 or medium.facets or len(medium.data) != 1:
        return None
    if form.symbols.active in form.form.coefficients():
        return None
    ((name, data),) = medium.data.items()
    fine_cells = assembler.coarse.lattice.cells
    corners = assembler.coarse.offsets(cell)[fine_cells]
    edges = (corners - corners[:, :1]).reshape(len(corners), -1)
    edges = np.rint(edges / (_SAME_EDGE * np.abs(edges).max()))
    _, examples, shapes = np.unique(edges @ np.sqrt(np.arange(2, 2 + edges.shape[1])), True, True)
    width = data[0, 0].size
    if len(examples) * width + 1 > budget:
        return None

    def assembled(values: Floats) -> Floats:
        own = replace(medium.take(slice(0, 1)), data={name: values.reshape(1, *data.shape[1:])})
        return assembler.entries(cell, own)

    indptr, indices = assembler.pattern
    size = len(indptr) - 1
    dofs = form.unknowns.spread(fine_cells).astype(np.int64)
    keys = size * np.arange(size).repeat(np.diff(indptr)) + indices
    places = keys.searchsorted(size * dofs[:, :, None] + dofs[:, None]).reshape(len(dofs), -1)
    units = np.empty((len(examples), width, places.shape[1]))
    for (k, example), component in product(enumerate(examples), range(width)):
        unit = np.zeros((len(dofs), width))
        unit[example, component] = 1
        units[k, component] = assembled(unit)[places[example]]
    columns = np.arange(data[0].size).repeat(places.shape[1])
    rows = places.repeat(width, axis=0).ravel()
    linear = csr_array((units[shapes].ravel(), (rows, columns)), (len(keys), data[0].size))

    trial = np.random.default_rng(0).uniform(-3, 3, data[0].size) * np.abs(data).max()
    exact = assembled(trial)
    return linear if abs(linear @ trial - exact).max() <= _ROUNDING * abs(exact).max() else None
