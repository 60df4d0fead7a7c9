"""The nodes and cells of a mesh as VTK has them, for elements of any degree."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import basix
import basix.ufl
import numpy as np
from dolfinx import cpp, fem, mesh

from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

__all__ = ["VtkNodes"]

# VTK's numbers for the cell of order 1, 2, and any higher one.
_TYPES = {
    "triangle": (5, 22, 69),
    "quadrilateral": (9, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (12, 29, 72),
}
_EVEN = basix.LagrangeVariant.equispaced


@dataclass(frozen=True, eq=False)
class VtkNodes:
    """The evenly spaced nodes of some of this rank's cells."""

    domain: mesh.Mesh
    degree: int  # of the functions
    order: int  # of VTK's cells, which also follow a curved mesh
    rows: Integers  # the cells' numbers in the mesh
    cells: Integers  # (cells, nodes of a cell), in Basix's order

    @classmethod
    def of(cls, domain: mesh.Mesh, degree: int, marks: Mask | None) -> Self:
        """Those of the own cells that have `marks`, or of all. Collective."""
        count = domain.topology.index_map(domain.topology.dim).size_local
        rows = np.arange(count) if marks is None else np.flatnonzero(marks)
        order = max(degree, domain.geometry.cmaps[0].degree)
        dofs = domain.geometry.dofmaps[0]
        if order > 1:
            element = basix.ufl.element("Lagrange", domain.basix_cell(), order, _EVEN)
            dofs = fem.functionspace(domain, element).dofmap.list
        cells = dofs[rows]
        used = np.zeros(cells.max(initial=-1) + 1, dtype=bool)
        used[cells] = True
        return cls(domain, degree, order, rows, (used.cumsum(dtype=cells.dtype) - 1)[cells])

    @property
    def cell_type(self) -> int:
        """VTK's number for the cells."""
        return _TYPES[self.domain.topology.cell_type.name][min(self.order, 3) - 1]

    @cached_property
    def x(self) -> Floats:
        """(nodes, 3): their places."""
        geometry = self.domain.geometry
        mapping = geometry.cmaps[0]
        element = self._element(mapping.degree, basix.LagrangeVariant(mapping.variant))
        return self.values(element, geometry.x[geometry.dofmaps[0][self.rows]])

    def values(self, element: Any, by_cell: Floats) -> Floats:
        """(nodes, components): the function of a Basix `element` with these values `by_cell`."""
        if self.order > 1:
            by_cell = element.tabulate(0, self._points)[0, :, :, 0] @ by_cell
        values = np.zeros((self.cells.max(initial=-1) + 1, by_cell.shape[2]))
        values[self.cells] = by_cell
        return values

    def connectivity(self) -> Integers:
        """`cells` in VTK's order. ParaView's integral over a mirrored one has the wrong sign."""
        points = self._points
        d = points.shape[1]
        upright = np.argsort(cpp.io.perm_vtk(self.domain.topology.cell_type, len(points)))
        swapped = points[:, [1, 0, 2][:d]]
        images = np.linalg.norm(swapped[:, None] - points, axis=2).argmin(axis=1)
        neighbours = [1, 2, 4 if self.domain.topology.cell_type.name == "hexahedron" else 3][:d]
        edges = self.x[self.cells[:, neighbours], :d] - self.x[self.cells[:, :1], :d]
        is_upright = np.linalg.det(edges)[:, None] > 0
        return np.where(is_upright, self.cells[:, upright], self.cells[:, images[upright]])

    @cached_property
    def _points(self) -> Floats:
        """(nodes of a cell, dim): in the reference cell."""
        return self._element(self.order, _EVEN).points

    def _element(self, degree: int, variant: basix.LagrangeVariant) -> Any:
        cell = self.domain.basix_cell()
        return basix.create_element(basix.ElementFamily.P, cell, degree, variant)
