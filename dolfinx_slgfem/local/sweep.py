"""A rank's share of the offline stage: the halo, the local solver, and the modes of its nodes."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from dolfinx_slgfem.local.condensed import CondensedSolver
from dolfinx_slgfem.local.modes import Cut, Modes, make_modes
from dolfinx_slgfem.local.patch import LocalSolver, Patch, node_patch, sweep_order
from dolfinx_slgfem.local.submesh import SubmeshSolver
from dolfinx_slgfem.mesh.halo import Halo
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler
from dolfinx_slgfem.problem.discrete.forms import SourceForm
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.equations.motions import Motions, null_directions
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.progress import progress

__all__ = ["NodeSweep", "halo_assembler", "make_solver"]


def halo_assembler(operator: Operator, cells: Sequence[Integers]) -> tuple[Halo, CellAssembler]:
    """Fetch the medium on all of these groups of `cells`, ready to assemble. Collective."""
    layout = operator.layout
    halo = Halo(layout, np.concatenate([np.zeros(0, dtype=int), *cells]))
    medium = operator.medium.map(halo.fetch)
    return halo, CellAssembler(layout.coarse, operator.weak_form, halo.cells, medium)


def make_solver(
    name: str, operator: Operator, assembler: CellAssembler, sources: SourceForm
) -> LocalSolver:
    """The local solver `"submesh"` or `"condensed"`, for polynomial sources."""
    if name == "submesh":
        return SubmeshSolver(operator.layout, assembler, sources)
    return CondensedSolver(assembler, partial(assembler.loads, sources))


class NodeSweep:
    """The patches of those of `nodes` that this rank owns. Making one is collective."""

    def __init__(self, operator: Operator, nodes: Integers, oversampling: int) -> None:
        self.operator, self.layout, coarse = operator, operator.layout, operator.layout.coarse
        self.nodes = sweep_order(coarse, np.intersect1d(nodes, self.layout.nodes)).tolist()
        closure = operator.closure
        with together(self.layout.comm):
            self.patches = [node_patch(coarse, z, oversampling, closure) for z in self.nodes]
        self.halo, self.assembler = halo_assembler(operator, [p.cells for p in self.patches])
        self._held = self.halo.fetch((operator.fixed & operator.live)[self.layout.dofs])

    def hat(self, node: int) -> Floats:
        """(cells of the star, points): the node's hat function, but zero at fixed nodes."""
        coarse, star = self.layout.coarse, self.layout.coarse.stars[node]
        hat = self.layout.unknowns.hats.T[(coarse.cells[star] == node).argmax(axis=1)]
        return hat * ~self.assembler.medium.fixed[self.halo.rows(star)]

    def visit(self, label: str) -> Iterator[tuple[int, Patch]]:
        """Each node with its patch, under a progress bar."""
        return zip(progress(self.nodes, label, self.layout.comm), self.patches, strict=True)

    def modes(
        self, solver: LocalSolver, sources: SourceForm, cut: Cut
    ) -> Iterator[tuple[int, Modes]]:
        """Each node with its modes. Not collective."""
        solutions = solver.solve(self.patches)
        for (node, patch), snapshots in zip(self.visit("patches"), solutions, strict=True):
            stiffness = [solver.stiffness(cell) for cell in patch.wanted.tolist()]
            motions, moments = self._motions(node, patch), None
            if patch.singular:
                kernel = self._values(self.operator.kernel, patch.cells)
                loads = (self.assembler.loads(sources, cell) for cell in patch.cells.tolist())
                moments = np.hstack([r.T @ load for r, load in zip(kernel, loads, strict=True)])
            yield node, make_modes(snapshots, self.hat(node), stiffness, cut, motions, moments)

    def _motions(self, node: int, patch: Patch) -> Floats:
        """(cells of the star, points, n): those that are modes once they are times the hat.

        A scalar does without, as in the paper, unless the patch is singular. A vector needs its
        rigid motions, as far as they leave the Dirichlet nodes under the hat at rest.
        """
        layout, star = self.layout, patch.wanted
        if layout.components == 1 and not patch.singular:
            return np.zeros((len(star), len(layout.unknowns.points), 0))
        values = self._values(self.operator.equation.motions, star)
        under = layout.unknowns.hats.T[(layout.coarse.cells[star] == node).argmax(axis=1)] > 0
        held = values[under & self._held[self.halo.rows(star)]]
        return values @ null_directions(held.T @ held)

    def _values(self, motions: Motions, cells: Integers) -> Floats:
        values = motions.at(self.layout.coarse, self.layout.coarse.coordinates(cells))
        return values.reshape(len(cells), -1, len(motions))
