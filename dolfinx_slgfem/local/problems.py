"""What a rank needs to pose the problems on its nodes' patches: the medium, hats and a solver."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from dolfinx_slgfem.local.condensed import CondensedSolver
from dolfinx_slgfem.local.patch import LocalSolver, Patch, node_patch, visiting_order
from dolfinx_slgfem.local.submesh import SubmeshSolver
from dolfinx_slgfem.mesh.halo import Halo
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.problem.discrete.assembly import CellAssembler
from dolfinx_slgfem.problem.discrete.forms import SourceForm
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.equations.motions import Motions, null_directions
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.parallel import together

__all__ = ["NodeProblems", "halo_assembler", "make_solver", "node_patches"]


def node_patches(operator: Operator, nodes: Integers, oversampling: int) -> dict[int, Patch]:
    """The patches of those of `nodes` that this rank owns, in their visiting order. Collective."""
    layout = operator.layout
    own = visiting_order(layout.coarse, np.intersect1d(nodes, layout.nodes)).tolist()
    closure = operator.closure
    with together(layout.comm):
        return {node: node_patch(layout.coarse, node, oversampling, closure) for node in own}


def halo_assembler(operator: Operator, cells: Sequence[Integers]) -> tuple[Halo, CellAssembler]:
    """Fetch the medium on all of these groups of `cells`, ready to assemble. Collective."""
    layout = operator.layout
    halo = Halo(layout, np.concatenate([np.zeros(0, dtype=int), *cells]))
    medium = operator.medium.map(halo.fetch)
    return halo, CellAssembler(layout.coarse, operator.weak_form, halo.cells, medium)


def make_solver(
    name: str,
    layout: Layout,
    assembler: CellAssembler,
    sources: SourceForm,
    patches: Iterable[Patch],
) -> LocalSolver:
    """The local solver `"submesh"` or `"condensed"`, for polynomial `sources` on `patches`."""
    if name == "submesh":
        return SubmeshSolver(layout, assembler, sources)
    return CondensedSolver(assembler, partial(assembler.loads, sources), patches)


class NodeProblems:
    """The medium on the `patches` of this rank's nodes. Making one is collective."""

    def __init__(self, operator: Operator, patches: dict[int, Patch]) -> None:
        self._operator = operator
        self._layout = operator.layout
        self._patches = patches
        self.halo, self.assembler = halo_assembler(operator, [p.cells for p in patches.values()])
        self._dirichlet = self.halo.fetch((operator.fixed & operator.live)[self._layout.dofs])

    def hat(self, node: int) -> Floats:
        """(cells of the star, points): the node's hat function, but zero at fixed nodes."""
        return self.whole_hat(node) * ~self.fixed(node)

    def fixed(self, node: int) -> Mask:
        """(cells of the star, points): the Dirichlet nodes, and those that touch voids alone."""
        return self.assembler.medium.fixed[self.halo.rows(self._layout.coarse.stars[node])]

    def motions(self, node: int, *, is_open: bool) -> Floats:
        """(cells of the star, points, n): the motions that are modes once they are times the hat.

        A scalar does without, as in the paper, unless the patch is singular or its rim `is_open`.
        Motions count as far as they leave the Dirichlet nodes under the hat at rest.
        """
        layout = self._layout
        star = layout.coarse.stars[node]
        if layout.components == 1 and not (is_open or self._patches[node].singular):
            return np.zeros((len(star), len(layout.unknowns.points), 0))
        values = self._values(self._operator.equation.motions, star)
        held = values[(self.whole_hat(node) > 0) & self._dirichlet[self.halo.rows(star)]]
        return values @ null_directions(held.T @ held)

    def moments(self, node: int, sources: SourceForm) -> Floats | None:
        """(kernel, sources): the sources' work on the kernel, if the node's patch is singular."""
        patch = self._patches[node]
        if not patch.singular:
            return None
        kernel = self._values(self._operator.null_motions, patch.cells)
        loads = (self.assembler.loads(sources, cell) for cell in patch.cells.tolist())
        return np.hstack([r.T @ load for r, load in zip(kernel, loads, strict=True)])

    def whole_hat(self, node: int) -> Floats:
        """(cells of the star, points): the node's hat function."""
        coarse = self._layout.coarse
        vertices = (coarse.cells[coarse.stars[node]] == node).argmax(axis=1)
        return self._layout.unknowns.hats.T[vertices]

    def _values(self, motions: Motions, cells: Integers) -> Floats:
        coarse = self._layout.coarse
        if not motions.turn:
            return np.tile(motions.affine[..., 0].T, (len(cells), len(coarse.lattice.points), 1))
        values = motions.at(coarse, coarse.coordinates(cells))
        return values.reshape(len(cells), -1, len(motions))
