"""Any fine mesh as subdivided cells, and the way of its data to rank 0."""

from dataclasses import dataclass
from typing import Any, Self

import basix
import numpy as np

from dolfinx_slgfem.mesh.coarse import UNTAGGED, CoarseMesh
from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.assembled.problem import AssembledProblem
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.problem.two_point.problem import TwoPointProblem
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.parallel import unlimited
from dolfinx_slgfem.view.blocks import Blocks
from dolfinx_slgfem.view.datasets import FineCells
from dolfinx_slgfem.view.volumes import VolumeCells, is_deep

__all__ = ["Canvas", "fine_cells"]


@dataclass(frozen=True, eq=False)
class Canvas:
    """The cells on which a problem is drawn. Making one and `gather` are collective.

    On a subdivided mesh they are the coarse cells. On an overlay they are the fine cells, each cut
    so that an element's inner nodes show, and only rank 0 has them in `coarse`. Finite volumes have
    their one value at all their corners.
    """

    layout: Vectors
    mesh: Layout | Overlay  # whose `cell_shape` and `midpoints` are those of data on fine cells
    coarse: CoarseMesh
    cells: Integers  # this rank's, ascending
    dofs: Integers  # (this rank's cells, n): their local dofs
    active: Mask  # of `mesh.cell_shape`: the fine cells that are no voids
    table: Floats | None = None  # (points, an element's nodes), unless the points are the nodes

    @classmethod
    def of(cls, problem: Discretization) -> Self:
        """That of `problem`."""
        layout = problem.layout
        if isinstance(layout, Layout):
            return cls(layout, layout, layout.coarse, layout.cells, layout.dofs, problem.active)
        if isinstance(problem, TwoPointProblem):
            volumes = problem.cells
            dofs = np.arange(volumes.num_cells)[:, None]
            table = np.ones((2**layout.dim, 1))
            drawn = VolumeCells.of(volumes)
            return cls(layout, volumes, drawn, volumes.own_rows, dofs, problem.active, table)
        assert isinstance(problem, AssembledProblem)
        overlay = problem.overlay
        element = layout.space.element.basix_element
        coarse = fine_cells(overlay, element.degree)
        cells = np.arange(*overlay.fine.topology.index_map(overlay.dim).local_range)
        table = _tabulated(element, coarse.lattice)
        return cls(layout, overlay, coarse, cells, problem.cell_dofs, problem.active, table)

    @property
    def nodes(self) -> Integers:
        """(this rank's cells, an element's nodes): their local nodes."""
        return self.dofs[:, :: self.layout.components] // self.layout.components

    def at_points(self, values: Floats) -> Floats:
        """(cells, points, components, ...), from values (cells, n, ...) at the cells' `dofs`."""
        components = self.layout.components
        nodes = self.dofs.shape[1] // components
        values = values.reshape(len(values), nodes, components, *values.shape[2:])
        if self.table is None:
            return values
        return np.einsum("pn,cn...->cp...", self.table, values, optimize=True)

    def gather(
        self,
        values: Floats,
        rows: Integers | slice = slice(None),
        *,
        at_points: bool = True,
        shown: Mask | None = None,
    ) -> Blocks:
        """All ranks' `values` on some `rows` of their cells, by default without the voids."""
        comm = self.layout.comm
        cells = self.cells[rows]
        if at_points and is_deep(self.coarse):  # cutting a surface would merge its cells' corners
            values = values[:, :1]
            at_points = False
        shown = self.active[rows] if shown is None else shown
        if comm.size > 1:
            own = (cells, values, shown)
            parts = unlimited(comm).gather(own) or [[array[:0] for array in own]]
            cells, values, shown = map(np.concatenate, zip(*parts, strict=True))
        if not at_points:
            values = self._on_lattice(values)
        marks = None if shown.all() else self._on_lattice(shown)
        return Blocks(self.coarse, cells, values, at_points, marks)

    def _on_lattice(self, values: Any) -> Any:
        """Data (cells, 1 or the lattice's cells, ...), for each of the lattice's cells."""
        return np.broadcast_to(values, (len(values), self.coarse.lattice.size, *values.shape[2:]))


def fine_cells(overlay: Overlay, degree: int = 1) -> CoarseMesh:
    """On rank 0 all fine cells, cut to show their curves and elements of `degree`. Collective."""
    geometry = overlay.fine.geometry
    shape_degree = geometry.cmaps[0].degree
    lattice = Lattice(overlay.fine.basix_cell(), max(degree, shape_degree))
    vertices = len(lattice.topology[0])
    local = geometry.dofmaps[0][: overlay.num_cells, :vertices]
    names = geometry.index_map().local_to_global(local.ravel()).reshape(local.shape)
    own = (names, overlay.cell_nodes())
    parts = unlimited(overlay.comm).gather(own) or [[array[:0] for array in own]]
    names, x = map(np.concatenate, zip(*parts, strict=True))

    _, first, numbers = np.unique(names.ravel(), return_index=True, return_inverse=True)
    nodes = x[:, :vertices].reshape(-1, overlay.dim)[first]
    points = None
    if shape_degree > 1:
        # Differences keep the points of a side such as x = 1 exactly on it.
        points = x[:, :1] + _tabulated(overlay.geometry_element, lattice) @ (x - x[:, :1])
    tags = np.broadcast_to(UNTAGGED, (len(x), len(lattice.topology[-2])))
    cells = numbers.reshape(names.shape)
    return FineCells(lattice, nodes, cells, tags[:, 0], tags, {}, points=points)


def _tabulated(element: basix.finite_element.FiniteElement, lattice: Lattice) -> Floats:
    """(points, functions): the element's functions at the lattice's points."""
    return element.tabulate(0, lattice.points / lattice.shape)[0, :, :, 0]
