"""Elimination of a coarse cell's interior, by nested dissection.

Every cell has the same lattice, so the symbolic work is done once. What remains for each cell is
a multifrontal Cholesky factorization that stops short of the cell's boundary.

References: George, "Nested dissection of a regular finite element mesh" (1973); Duff and Reid,
"The multifrontal solution of indefinite sparse symmetric linear equations" (1983).
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dolfinx_slgfem.mesh.unknowns import Unknowns
from dolfinx_slgfem.problem.discrete.assembly import Stiffness
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.solvers.rows import add_rows, put_rows, take_rows
from dolfinx_slgfem.solvers.streaming import small_product

__all__ = ["Interior", "eliminate_interior", "panel_size"]

# By dimension. Smaller fronts cost more in calls than they save in arithmetic and memory.
_LEAF_POINTS = {2: 30, 3: 48}


class Fronts(NamedTuple):
    """The fronts, children before parents. The last is the boundary, and eliminates nothing."""

    points: Integers  # of all fronts in a row; each front lists first those that it eliminates
    start: Integers  # (fronts + 1,): where each front begins in `points`
    eliminated: Integers  # (fronts,): how many points it eliminates
    children: Integers  # (fronts,): how many of the latest Schur complements it takes in
    offset: Integers  # (fronts + 1,): where its panel begins


@lru_cache(maxsize=8)
def _fronts(lattice: Unknowns) -> Fronts:
    """Bisect the lattice along its planes; a point goes with the first part that surrounds it."""
    valence = np.bincount(lattice.cells.ravel())
    valence[lattice.boundary] += 1
    slab = lattice.points[lattice.cells].min(axis=1)  # (fine cells, dim)
    gone = np.zeros(len(valence), dtype=bool)
    fronts: list[tuple[Integers, int, int]] = []

    def visit(cells: Integers) -> int:
        """Add the fronts of these fine cells, and return how many Schur complements they leave."""
        points, count = np.unique(lattice.cells[cells], return_counts=True)
        children = 0
        if len(points) > _LEAF_POINTS[slab.shape[1]] and len(cells) > 1:
            position = slab[cells, np.ptp(slab[cells], axis=0).argmax()]
            lower = position < max(np.sort(position)[len(cells) // 2], position.min() + 1)
            children = visit(cells[lower]) + visit(cells[~lower])
        inner = count == valence[points]
        new = points[inner & ~gone[points]]
        if len(new) == 0:
            return children
        gone[new] = True
        fronts.append((np.concatenate([new, points[~inner]]), len(new), children))
        return 1

    remaining = visit(np.arange(len(lattice.cells)))
    points, eliminated, children = zip(*fronts, (lattice.boundary, 0, remaining), strict=True)
    sizes = np.array([len(front) for front in points])
    return Fronts(
        np.concatenate(points).astype(np.int64),
        np.append(0, sizes.cumsum()),
        np.array(eliminated),
        np.array(children),
        np.append(0, (sizes * eliminated).cumsum()),
    )


@dataclass(frozen=True, eq=False)
class Interior:
    """The factorization LLᵀ of a cell's interior block.

    A front [[F₁₁, F₁₂], [F₂₁, F₂₂]] keeps the one panel [L₁₁⁻ᵀ, −F₁₁⁻¹F₁₂], so that each
    substitution is a single product a front. Both work in place on a contiguous array
    (points, columns), or on a longer one in which the cell's points have the given `rows`.
    """

    fronts: Fronts
    panels: Floats

    def forward(self, loads: Floats, rows: Integers | None = None) -> Floats:
        """Leave L⁻¹ of the loads in the interior, and add their share to those on the boundary."""
        _forward(self.fronts, self.panels, loads, rows)
        return loads

    def backward(self, values: Floats, rows: Integers | None = None) -> Floats:
        """From L⁻¹ of the loads in the interior and values on the boundary, make the solution."""
        _backward(self.fronts, self.panels, values, rows)
        return values


def panel_size(lattice: Unknowns) -> int:
    """The numbers in a cell's factorization."""
    return int(_fronts(lattice).offset[-1])


def eliminate_interior(
    lattice: Unknowns, stiffness: Stiffness, panels: Floats | None = None
) -> tuple[Interior, Floats]:
    """The factorization, perhaps in these `panels`, and the Schur complement on the boundary."""
    fronts = _fronts(lattice)
    panels = np.empty(panel_size(lattice)) if panels is None else panels
    return Interior(fronts, panels), _factor(fronts, *stiffness, panels)


@compiled
def _factor(
    fronts: Fronts, indptr: Integers, indices: Integers, data: Floats, panels: Floats
) -> Floats:
    place = np.zeros(len(indptr) - 1, dtype=np.int64)  # in the current front; −1 once eliminated
    stack = [(fronts.points[:0], np.zeros((0, 0)))]
    for f in range(len(fronts.eliminated)):
        points = fronts.points[fronts.start[f] : fronts.start[f + 1]]
        k = fronts.eliminated[f]
        n = len(points)
        front = np.zeros((n, n))
        for i in range(n):
            place[points[i]] = i
        for i in range(k if k else n):
            for entry in range(indptr[points[i]], indptr[points[i] + 1]):
                if place[indices[entry]] >= 0:
                    front[i, place[indices[entry]]] = data[entry]
        for _ in range(fronts.children[f]):
            rest, schur = stack.pop()
            places = place[rest]
            for i in range(len(rest)):
                row = front[places[i]]
                for j in range(len(rest)):
                    row[places[j]] += schur[i, j]
        if k:
            panel = panels[fronts.offset[f] : fronts.offset[f + 1]].reshape(k, n)
            stack.append((points[k:], _eliminate(front, panel)))
            for i in range(k):
                place[points[i]] = -1
    return front


@compiled
def _eliminate(front: Floats, panel: Floats) -> Floats:
    """Fill `panel`, and return the Schur complement."""
    k, n = panel.shape
    inverse = _inverse_factor(front[:k, :k].copy())
    coupling = inverse @ np.ascontiguousarray(front[:k, k:])
    extension = inverse.T @ coupling
    schur = coupling.T @ coupling
    for i in range(k):
        for j in range(k):
            panel[i, j] = inverse[j, i]
        for j in range(n - k):
            panel[i, k + j] = -extension[i, j]
    for i in range(n - k):
        row = schur[i]
        kept = front[k + i, k:]
        for j in range(n - k):
            row[j] = kept[j] - row[j]
    return schur


@compiled
def _inverse_factor(a: Floats) -> Floats:
    """Overwrite a = LLᵀ with L⁻¹. On blocks this small, LAPACK spends its time on calls."""
    for j in range(len(a)):
        if not a[j, j] > 0:
            raise np.linalg.LinAlgError("a cell's matrix is not positive definite")
        scale = 1 / np.sqrt(a[j, j])
        pivot = a[j]
        pivot[j] = 1.0
        for m in range(len(a)):
            pivot[m] *= scale
        for i in range(j + 1, len(a)):
            factor = pivot[i]
            row = a[i]
            row[j] = 0.0
            for m in range(len(a)):
                row[m] -= factor * pivot[m]
        pivot[j + 1 :] = 0.0
    return a


@compiled
def _forward(fronts: Fronts, panels: Floats, array: Floats, rows: Integers | None) -> None:
    x = array if rows is None else take_rows(array, rows, np.empty((len(rows), array.shape[1])))
    work = np.empty_like(x)
    update = np.empty_like(x)
    for f in range(len(fronts.eliminated) - 1):
        points = fronts.points[fronts.start[f] : fronts.start[f + 1]]
        k = fronts.eliminated[f]
        panel = panels[fronts.offset[f] : fronts.offset[f + 1]].reshape(k, len(points))
        small_product(panel.T, take_rows(x, points[:k], work), update[: len(points)])
        put_rows(update, points[:k], x)
        add_rows(update[k:], points[k:], x)
    if rows is not None:
        put_rows(x, rows, array)


@compiled
def _backward(fronts: Fronts, panels: Floats, array: Floats, rows: Integers | None) -> None:
    x = array if rows is None else take_rows(array, rows, np.empty((len(rows), array.shape[1])))
    work = np.empty_like(x)
    solved = np.empty_like(x)
    for f in range(len(fronts.eliminated) - 2, -1, -1):
        points = fronts.points[fronts.start[f] : fronts.start[f + 1]]
        k = fronts.eliminated[f]
        panel = panels[fronts.offset[f] : fronts.offset[f + 1]].reshape(k, len(points))
        small_product(panel, take_rows(x, points, work), solved[:k])
        put_rows(solved, points[:k], x)
    if rows is not None:
        put_rows(x, rows, array)
