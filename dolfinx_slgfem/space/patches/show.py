"""A node's patch and snapshots as DOLFINx objects, to look at."""

from dataclasses import dataclass

import numpy as np
from dolfinx import fem, mesh

from dolfinx_slgfem.local.patch import node_patch
from dolfinx_slgfem.local.problems import halo_assembler
from dolfinx_slgfem.local.submesh import SubmeshSolver
from dolfinx_slgfem.mesh.fine import lattice_dofs, serial_mesh
from dolfinx_slgfem.mesh.halo import Halo
from dolfinx_slgfem.problem.discrete.forms import SourceForm
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.space.sampled.basis import SampledBasis

__all__ = ["NodePatch", "show_patch", "show_star"]


@dataclass(frozen=True, eq=False)
class NodePatch:
    """A node's patch, the same on every rank."""

    submesh: mesh.Mesh  # on COMM_SELF
    snapshots: list[fem.Function]  # on `submesh`: one for each source, or the samples


def show_patch(operator: Operator, node: int, oversampling: int, degree: int) -> NodePatch:
    """Solve on the node's patch again, on every rank. Collective."""
    layout = operator.layout
    patch = node_patch(layout.coarse, node, oversampling, operator.closure)
    sources = SourceForm(layout.comm, layout.coarse, degree)
    assembler = halo_assembler(operator, [patch.cells])[1]
    with together(layout.comm), layout.threads():
        V, loads, solutions = SubmeshSolver(layout, assembler, sources).solve_on_submesh(patch)
    if patch.singular and not layout.unknowns.shape:
        # Take from each source its mean, and from each solution its own.
        one = np.zeros((len(patch.cells), sources.count))
        one[:, 0] = 1 / sources.tabulate(sources.points)[0, 0]
        unit = loads @ one.ravel()
        solutions -= np.outer(solutions @ one.ravel(), loads.sum(axis=0) / unit.sum())
        solutions -= unit @ solutions / unit.sum()
    return _node_patch(V, solutions)


def show_star(basis: SampledBasis, node: int, motions: int) -> NodePatch:
    """The node's star with the samples after the `motions` on it, on every rank. Collective."""
    layout, star = basis.layout, basis.layout.coarse.stars[node]
    x, nodes = layout.coarse.coordinates(star), layout.fine_nodes(star)
    V = fem.functionspace(
        serial_mesh(layout.lattice, x, nodes), ("Lagrange", 1, layout.unknowns.shape or None)
    )
    samples = Halo(layout, star).fetch(basis.samples)[:, motions:]
    values = np.zeros((V.dofmap.index_map.size_local * layout.components, samples.shape[1]))
    values[layout.unknowns.spread(lattice_dofs(layout.lattice, V))] = samples.mT
    return _node_patch(V, values)


def _node_patch(V: fem.FunctionSpace, solutions: Floats) -> NodePatch:
    snapshots = [fem.Function(V, name=f"snapshot {k}") for k in range(solutions.shape[1])]
    for snapshot, values in zip(snapshots, solutions.T, strict=True):
        snapshot.x.array[:] = values
    return NodePatch(V.mesh, snapshots)
