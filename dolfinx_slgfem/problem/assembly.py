"""The stiffness matrix and the source loads of one coarse cell at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
from dolfinx import fem

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.fine import lattice_dofs, serial_mesh
from dolfinx_slgfem.problem.forms import SourceForm, WeakForm
from dolfinx_slgfem.problem.medium import Medium
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.compiled import compiled

__all__ = ["CellAssembler", "Stiffness"]


class Stiffness(NamedTuple):
    """A cell's stiffness matrix between its lattice points, as compressed rows."""

    indptr: Integers
    indices: Integers
    data: Floats

    def energy(self, v: Floats, w: Floats) -> Floats:
        """(m, n): a(v, w) over the cell, for functions (points, m) and (points, n)."""
        return _energy(*self, np.ascontiguousarray(v), np.ascontiguousarray(w))


@compiled
def _energy(indptr: Integers, indices: Integers, data: Floats, v: Floats, w: Floats) -> Floats:
    """vᵀKw, a strip of rows at a time, so that Kw never leaves the processor's cache."""
    m, n = v.shape[1], w.shape[1]
    total, part, strip = np.zeros(m * n), np.empty(m * n), np.empty((max(64, n // 2), n))
    for first in range(0, len(w), len(strip)):
        end = min(first + len(strip), len(w))
        for i in range(end - first):
            for k in range(n):
                strip[i, k] = 0.0
            # Three entries at a time save two thirds of the stores. Those beyond the last count 0.
            last = indptr[first + i + 1] - 1
            for e in range(indptr[first + i], last + 1, 3):
                f, g = min(e + 1, last), min(e + 2, last)
                a, b, c = data[e], data[f] * (f > e), data[g] * (g > f)
                x, y, z = indices[e], indices[f], indices[g]
                for k in range(n):
                    strip[i, k] += a * w[x, k] + b * w[y, k] + c * w[z, k]
        np.dot(v[first:end].T, strip[: end - first], part.reshape(m, n))
        for k in range(m * n):
            total[k] += part[k]
    return total.reshape(m, n)


class CellAssembler:
    """Assembles the UFL forms on the coarse `cells` (ascending), which have the rows of `medium`.

    One small DOLFINx mesh takes the shape and the data of each cell in turn. Nothing is collective.
    """

    def __init__(self, coarse: CoarseMesh, form: WeakForm, cells: Integers, medium: Medium) -> None:
        self.coarse, self.form, self.cells, self.medium = coarse, form, cells, medium
        lattice = coarse.lattice
        self._mesh = serial_mesh(lattice, coarse.corners[:1], np.arange(len(lattice.points))[None])
        self._space = fem.functionspace(self._mesh, ("Lagrange", 1))
        self._dofs = lattice_dofs(lattice, self._space)[0]
        blank = medium.map(lambda array: np.zeros((1, *array.shape[1:]), array.dtype))
        self._bound = form.bind(self._space, blank)
        self._matrix = fem.create_matrix(self._bound.form)
        # Entry k of our matrix is entry `pattern.data[k] - 1` of DOLFINx's.
        numbers = np.arange(1, len(self._matrix.data) + 1)
        pattern = scipy.sparse.csr_array((numbers, self._matrix.indices, self._matrix.indptr))
        pattern = pattern[self._dofs][:, self._dofs].sorted_indices()
        self._pattern = pattern.indptr.astype(np.int32), pattern.indices.astype(np.int32)
        self._entries = pattern.data - 1
        self._source_forms: dict[int, Callable[[], Floats]] = {}

    def fixed(self, cell: int) -> Mask:
        """(points,): which of the cell's points are Dirichlet nodes."""
        return self.medium.fixed[self.cells.searchsorted(cell)]

    def stiffness(self, cell: int) -> Stiffness:
        """The cell's part of K, with no regard to Dirichlet nodes."""
        row = self.cells.searchsorted(cell)
        self._shape_like(cell)
        self._bound.load(self.medium.take(slice(row, row + 1)))
        self._matrix.data[:] = 0
        fem.assemble_matrix(self._matrix, self._bound.form)
        return Stiffness(*self._pattern, self._matrix.data[self._entries])

    def loads(self, sources: SourceForm, cell: int) -> Floats:
        """(points, sources): the load of each of the cell's polynomial sources."""
        if sources.degree not in self._source_forms:
            self._source_forms[sources.degree] = sources.bind(self._space)
        self._shape_like(cell)
        return self._source_forms[sources.degree]()[self._dofs]

    def _shape_like(self, cell: int) -> None:
        corners = self.coarse.corners[cell]
        # Near the origin, short edges keep their digits.
        x = self.coarse.lattice.hats @ (corners - corners[0])
        self._mesh.geometry.x[:, : x.shape[1]] = x
