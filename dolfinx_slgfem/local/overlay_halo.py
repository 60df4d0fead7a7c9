"""The unknowns that a rank needs for its patches of an overlay, whoever owns them."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse import csr_array

from dolfinx_slgfem.problem.assembled.problem import AssembledProblem
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.parallel import deliver

__all__ = ["OverlayHalo", "hat_positions"]

_DEPENDENT_LOAD = 1e-11  # of the largest singular value, if each load has the norm 1


def hat_positions(problem: AssembledProblem) -> Floats:
    """(local nodes, dim): where the hats are taken, counted in coarse cells. Collective.

    The nodes of a fine cell that crosses a coarse plane count as lying on the nearest one. So a hat
    vanishes on the fine cells that leave its star, and the coarse matrix stays narrow.
    """
    layout = problem.layout
    positions = layout.ghosted_rows(problem.overlay.boxes.positions(layout.coordinates))
    nodes = layout.space.dofmap.list[: problem.overlay.num_cells]
    for along in positions.T:
        by_cell = along[nodes.T]
        crosses = np.floor(by_cell.min(axis=0)) + 1 < by_cell.max(axis=0)
        moves = layout.add_up(layout.components * nodes[crosses], 1.0)[:: layout.components] > 0
        along[moves] = np.rint(along[moves])
    return positions


class OverlayHalo:
    """The rows of the unknowns in the patches of these `nodes`. Making one is collective.

    Its rows ascend with the unknowns' global `numbers`. After them come those of the rims that lie
    beyond, of which nothing else is known.
    """

    def __init__(
        self,
        problem: AssembledProblem,
        nodes: Integers,
        oversampling: int,
        degree: int,
        *,
        is_open: bool,
    ) -> None:
        layout = problem.layout
        operator = problem.operator
        self.boxes = problem.overlay.boxes
        self.dim = layout.dim
        self.components = layout.components
        self.symmetry = operator.matrix.symmetry
        self.is_open = is_open
        self._comm = layout.comm
        self._reach = 1 + oversampling
        self.cell_loads = cache(self._cell_loads)

        positions = hat_positions(problem).repeat(layout.components, axis=0)
        centres = self.boxes.node_positions[nodes]
        low = centres.min(axis=0, initial=2**30) - self._reach
        high = centres.max(axis=0, initial=-(2**30)) + self._reach
        # By rank: the local dofs that it needs.
        wanted = [
            ((positions >= first) & (positions <= last)).all(axis=1)
            for first, last in self._comm.allgather((low, high))
        ]
        self._sent = [np.flatnonzero(marks[: layout.num_owned]) for marks in wanted]
        self.numbers = self._fetch(layout.global_dofs)
        self.positions = self._fetch(positions)
        self.places = self._fetch(_places(problem))
        self.fixed = self._fetch(operator.fixed)
        self.live = self._fetch(operator.live)
        self.pinned = self._fetch(operator.free.held & ~operator.fixed)
        self.motions = self._fetch(operator.matrix.soft_motions().T)
        self.kernel = self._fetch(operator.null_space.T)
        self._moments = self._fetch(_moments(problem, degree))

        matrix = self._fetch(operator.matrix.rows(operator.fixed, sparser=False))
        norm = matrix
        if self.symmetry != "definite":
            norm = self._fetch(operator.matrix.norm.rows(operator.fixed, sparser=False))
        known = [matrix.indices, norm.indices]
        if is_open:
            dofs, self._elements = self._fetch_elements(problem, wanted)
            known.append(dofs[dofs >= 0])
        self._index = np.full(matrix.shape[1] + 1, -1, dtype=np.int32)  # by global number
        self._index[np.concatenate(known)] = 0
        self._index[self.numbers] = -1
        self.numbers = np.append(self.numbers, np.flatnonzero(self._index == 0))
        self._index[self.numbers] = np.arange(len(self.numbers))
        self.pinned = np.append(self.pinned, np.zeros(len(self.numbers) - len(self.pinned), bool))
        self.matrix = self._square(matrix)
        self.norm = self.matrix if norm is matrix else self._square(norm)
        if is_open:
            self._element_dofs = self._index[dofs]  # −1 where an unknown is fixed
            elements, points = np.nonzero(dofs >= 0)
            entries = (
                np.ones(len(elements), dtype=bool),
                (self._index[dofs[elements, points]], elements),
            )
            self._elements_at = csr_array(entries, (len(self.numbers), len(dofs)))

        cells = self.boxes.cells_at(self.positions)
        self._by_cell = cells.argsort(kind="stable")
        self._starts = np.append(0, np.bincount(cells, minlength=self.boxes.meets.size).cumsum())

    def around(self, centre: Integers) -> tuple[Integers, Integers]:
        """The rows within the patch of the node at the position `centre`, and its coarse cells."""
        counts = self.boxes.counts
        low = centre - self._reach
        high = centre + self._reach
        ranges = map(np.arange, low.clip(0), np.minimum(high, counts))
        cells = np.ravel_multi_index(np.ix_(*ranges), counts).ravel()
        rows = np.concatenate([self._in_cell(cell) for cell in cells.tolist()])
        on_rim = (self.positions[rows] == low) & (low > 0)
        return np.sort(rows[~on_rim.any(axis=1)]), cells

    def neighbours(self, rows: Integers) -> Integers:
        """The rows that share a fine cell with these `rows`, and are not fixed."""
        dofs = np.unique(self._element_dofs[self._touching(rows)])
        return dofs[dofs >= 0]

    def free_norm(self, inner: Integers, rows: Integers) -> csr_array:
        """The norm's matrix between `rows`, over the fine cells that touch the `inner` ones."""
        elements = self._touching(inner)
        place = np.full(len(self.numbers) + 1, len(rows), dtype=np.int32)
        place[rows] = np.arange(len(rows))
        dofs = place[self._element_dofs[elements]]
        i, j = np.broadcast_arrays(dofs[..., None], dofs[:, None])
        entries = self._elements[elements].ravel(), (i.ravel(), j.ravel())
        return csr_array(entries, (len(rows) + 1,) * 2)[:-1, :-1]

    def _touching(self, rows: Integers) -> Integers:
        return np.unique(self._elements_at[rows].indices)

    def _in_cell(self, cell: int) -> Integers:
        return self._by_cell[self._starts[cell] : self._starts[cell + 1]]

    def _cell_loads(self, cell: int) -> tuple[Integers, Floats]:
        """The free rows in a coarse cell, and an orthonormal basis of its sources' loads there."""
        rows = self._in_cell(cell)
        rows = rows[~self.fixed[rows]]
        component = self.numbers[rows] % self.components
        loads = np.hstack(
            [self._moments[rows] * (component == c)[:, None] for c in range(self.components)]
        )
        sizes = np.linalg.norm(loads, axis=0)
        loads = loads[:, sizes > 0] / sizes[sizes > 0]
        return rows, scipy.linalg.orth(loads, _DEPENDENT_LOAD) if loads.size else loads

    def _fetch(self, by_dof: Any) -> Any:
        """The halo's rows of an array or a sparse matrix, which has those of this rank's dofs."""
        parts = deliver(self._comm, enumerate(by_dof[rows] for rows in self._sent))
        if isinstance(by_dof, np.ndarray):
            return np.concatenate(parts)
        return parts[0] if len(parts) == 1 else scipy.sparse.vstack(parts, format="csr")

    def _fetch_elements(
        self, problem: AssembledProblem, wanted: list[Mask]
    ) -> tuple[Integers, Floats]:
        """The cells that touch the halo: their global dofs or −1, and their norms' matrices."""
        numbers = np.where(problem.operator.fixed, -1, problem.layout.global_dofs)
        dofs = problem.cell_dofs
        matrices = problem.element_norms()
        touching = (marks[dofs].any(axis=1) & problem.active[:, 0] for marks in wanted)
        parts = deliver(self._comm, enumerate((numbers[dofs[c]], matrices[c]) for c in touching))
        dofs, matrices = map(np.concatenate, zip(*parts, strict=True))
        return dofs, matrices

    def _square(self, rows: csr_array) -> csr_array:
        """`rows` with the halo's own numbers for its columns, and empty rows for those beyond."""
        size = len(self.numbers)
        indptr = np.pad(rows.indptr, (0, size - rows.shape[0]), mode="edge")
        return csr_array((rows.data, self._index[rows.indices], indptr), (size, size))


def _places(problem: AssembledProblem) -> Floats:
    """(local dofs, dim + 1): each unknown's own place in coarse cells, and its component."""
    layout = problem.layout
    boxes = problem.overlay.boxes
    x = ((layout.places - boxes.box[0]) / boxes.widths).repeat(layout.components, axis=0)
    return np.column_stack([x, np.arange(len(x)) % layout.components])


def _moments(problem: AssembledProblem, degree: int) -> Floats:
    """(local dofs, n): the loads of the monomials of `degree`, and of any fluxes like them.

    On the unknowns of one coarse cell they span the loads of all such polynomials.
    """
    layout = problem.layout
    box = problem.overlay.box
    x = ((layout.coordinates - box.mean(axis=0)) / (box[1] - box[0])).repeat(layout.components, 0)
    monomials = [
        (x**powers).prod(axis=1) for powers in product(range(degree + 1), repeat=layout.dim)
    ]
    loads = [problem.unit_mass.apply(values) for values in monomials]
    for mass in problem.boundary_masses():
        loads += [layout.complete(mass @ values) for values in monomials]
    return np.column_stack(loads)
