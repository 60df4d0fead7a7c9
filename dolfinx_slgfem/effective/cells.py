"""The fine cells and boundary facets of two meshes, whether subdivided or overlaid."""

from dolfinx_slgfem.mesh.facets import Facets
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.overlay_surface import OverlaySurface
from dolfinx_slgfem.mesh.surface import Surface
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.mesh.volumes.mesh import VolumeMesh
from dolfinx_slgfem.problem.data.sampling import Cells
from dolfinx_slgfem.problem.voids import live_facets
from dolfinx_slgfem.runtime.arrays import Mask
from dolfinx_slgfem.runtime.faces import core

__all__ = ["facets_of", "fine_cells", "surface_of"]


def fine_cells(grids: TwoLevelMesh) -> Cells:
    """The fine cells, on which data is given."""
    meshes = core(grids)
    return meshes if isinstance(meshes, Overlay) else meshes.layout


def surface_of(grids: TwoLevelMesh) -> Facets:
    """The fine facets of the boundary, with scalar unknowns of degree 1. Collective."""
    meshes = core(grids)
    if isinstance(meshes, VolumeMesh):
        return meshes.surface
    if isinstance(meshes, Overlay):
        return OverlaySurface(meshes, meshes.layout(1, ()))
    return meshes.surface()


def facets_of(surface: Facets, cells: Mask) -> Mask:
    """(facets,): those that belong to the marked fine `cells`."""
    if isinstance(surface, Surface):
        return live_facets(surface, cells)
    return cells.ravel()[surface.rows]
