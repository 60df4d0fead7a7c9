"""The stiffness matrix and the source loads of one coarse cell at a time."""

import hashlib
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse
from dolfinx import fem, la

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.fine import lattice_dofs, serial_mesh
from dolfinx_slgfem.problem.discrete.forms import SourceForm, WeakForm
from dolfinx_slgfem.problem.discrete.medium import Medium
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
    m = v.shape[1]
    n = w.shape[1]
    total = np.zeros(m * n)
    part = np.empty(m * n)
    strip = np.empty((max(64, n // 2), n))
    for first in range(0, len(w), len(strip)):
        end = min(first + len(strip), len(w))
        for i in range(end - first):
            for k in range(n):
                strip[i, k] = 0.0
            # Three entries at a time save two thirds of the stores. Those beyond the last count 0.
            last = indptr[first + i + 1] - 1
            for e in range(indptr[first + i], last + 1, 3):
                f = min(e + 1, last)
                g = min(e + 2, last)
                a = data[e]
                b = data[f] * (f > e)
                c = data[g] * (g > f)
                x = indices[e]
                y = indices[f]
                z = indices[g]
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
        self.coarse = coarse
        self.form = form
        self.cells = cells
        self.medium = medium
        lattice = coarse.lattice
        nodes = np.arange(len(lattice.points))[None]
        self._mesh = serial_mesh(lattice, coarse.coordinates([0]), nodes)
        self._space = fem.functionspace(self._mesh, ("Lagrange", 1, form.unknowns.shape or None))
        self._dofs = form.unknowns.spread(lattice_dofs(lattice, self._space)[0])
        blank = medium.map(lambda array: np.zeros((1, *array.shape[1:]), array.dtype))
        self._bound = form.bind(self._space, blank)
        self._matrix = fem.create_matrix(self._bound.form, la.BlockMode.expanded)
        # Entry k of our matrix is entry `pattern.data[k] - 1` of DOLFINx's.
        numbers = np.arange(1, len(self._matrix.data) + 1)
        pattern = scipy.sparse.csr_array((numbers, self._matrix.indices, self._matrix.indptr))
        pattern = pattern[self._dofs][:, self._dofs].sorted_indices()
        self.pattern = pattern.indptr.astype(np.int32), pattern.indices.astype(np.int32)
        self._entries = pattern.data - 1
        rows = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
        self.diagonal = np.flatnonzero(pattern.indices == rows)  # (points,): places in `entries`
        self._source_forms: dict[int, Callable[[Mask], Floats]] = {}

    @cached_property
    def kinds(self) -> tuple[list[int], Integers]:
        """One cell of each kind, and the kind of each: cells of a kind have one shape and data."""
        arrays = (*self.medium.data.values(), *self.medium.facets.values(), self.medium.active)
        first: dict[bytes, tuple[int, int]] = {}
        kind = np.empty(len(self.cells), dtype=np.intp)
        for row, cell in enumerate(self.cells.tolist()):
            digest = hashlib.sha256(self.shape_key(cell))
            for array in arrays:
                digest.update(np.ascontiguousarray(array[row]).data)
            kind[row] = first.setdefault(digest.digest(), (len(first), cell))[0]
        return [cell for _, cell in first.values()], kind

    def shape_key(self, cell: int) -> bytes:
        """What cells of one shape have in common."""
        x = self.coarse.offsets(cell)
        x = x[self.coarse.lattice.vertices] if self.coarse.is_straight else x
        # Forty-four binary digits along each axis: beyond them, equal cells differ by rounding.
        unit = 2.0 ** (np.frexp(1.01 * np.abs(x).max(axis=0))[1] - 44)
        return hashlib.sha256(np.rint(x / unit) * unit + 0.0).digest()

    def fixed(self, cell: int) -> Mask:
        """(points,): which of the cell's points are Dirichlet nodes, or touch voids alone."""
        return self.medium.fixed[self.cells.searchsorted(cell)]

    def entries(self, cell: int, medium: Medium | None = None) -> Floats:
        """The entries of the cell's matrix, as in `pattern`, and perhaps in another `medium`."""
        row = self.cells.searchsorted(cell)
        self._shape_like(cell)
        self._bound.load(medium or self.medium.take(slice(row, row + 1)))
        self._matrix.data[:] = 0
        fem.assemble_matrix(self._matrix, self._bound.form)
        return self._matrix.data[self._entries]

    def stiffness(self, cell: int, entries: Floats | None = None) -> Stiffness:
        """The cell's part of K, with no regard to Dirichlet nodes, and the identity in voids.

        It takes its `entries` over, if they are at hand.
        """
        entries = self.entries(cell) if entries is None else entries
        entries[self.diagonal[self.fixed(cell) & (entries[self.diagonal] == 0)]] = 1
        return Stiffness(*self.pattern, entries)

    def loads(self, sources: SourceForm, cell: int) -> Floats:
        """(points, sources): the load of each of the cell's polynomial sources."""
        if sources.degree not in self._source_forms:
            self._source_forms[sources.degree] = sources.bind(self._space)
        self._shape_like(cell)
        active = self.medium.active[self.cells.searchsorted(cell)]
        return self._source_forms[sources.degree](active)[self._dofs]

    def _shape_like(self, cell: int) -> None:
        x = self.coarse.offsets(cell)
        self._mesh.geometry.x[:, : x.shape[1]] = x
