"""The faces of finite volumes that lie on the sides of their grid."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dolfinx_slgfem.mesh.facets import Facets
from dolfinx_slgfem.mesh.tags import TagTable
from dolfinx_slgfem.mesh.volumes.geometry import face_areas, face_corners, half_conductances
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask

if TYPE_CHECKING:
    from dolfinx_slgfem.mesh.volumes.mesh import VolumeMesh

__all__ = ["VolumeSurface"]


class VolumeSurface(Facets):
    """Each face has one node, at its centre, and that stands for its cell's unknown."""

    def __init__(self, cells: "VolumeMesh") -> None:
        self._all_sides = cells.sides
        self._sides = cells.sides[cells.own_rows]
        none = np.zeros(0, dtype=int)
        table = TagTable.of(cells.dim, {}, none, none)
        super().__init__(cells.unknowns, table, cells.box, self._sides >= 0, None)
        self.dofs = self.rows[:, None]
        self.points = np.zeros_like(self.dofs)
        corners = cells.corners[cells.rows[self.rows]]
        points = corners[np.arange(len(corners))[:, None], face_corners(cells.dim)[self.facets]]
        self.x = points.mean(axis=1, keepdims=True)
        self.areas = np.linalg.norm(face_areas(points), axis=1)
        self.nearness = np.zeros(len(self.rows))  # 1 over the distance from the cell's centre
        for face in range(2 * cells.dim):
            chosen = (self.facets == face) & (self.areas > 0)
            self.nearness[chosen] = half_conductances(corners[chosen], face) / self.areas[chosen]

    @property
    def mass(self) -> Floats:
        return self.areas[:, None, None]

    def normal_mass(self, facets: Mask) -> Floats:
        raise NotImplementedError("only a vector takes a pressure")

    def cell_nodes(self) -> tuple[Integers, Integers]:
        raise NotImplementedError("only a vector is held at nodes")

    def _with(self, inner: Mask, pins: Integers) -> Self:
        return self

    def _tagged(self, tags: list[int]) -> Mask:
        return np.zeros_like(self.exterior)

    def _match_inside(self, where: Callable[[Floats], Any]) -> Mask:
        return np.zeros_like(self.exterior)

    def _side(self, axis: int, high: int) -> Mask:
        if not (self._all_sides == 2 * axis + high).any():
            raise ValueError(
                f"no active cell reaches the grid's side {'xyz'[axis]}{'max' if high else 'min'}, "
                "and faces towards inactive cells are closed: hold the pressure by a Well instead"
            )
        return self._sides == 2 * axis + high
