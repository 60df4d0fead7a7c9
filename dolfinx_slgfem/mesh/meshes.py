"""The two meshes as the package sees them: the core of a `TwoLevelMesh`."""

from mpi4py import MPI

from dolfinx import mesh

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.gather import Origin, scatter_mesh
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.overlay import Overlay
from dolfinx_slgfem.mesh.partition import Partition
from dolfinx_slgfem.mesh.surface import Surface

__all__ = ["Meshes"]


class Meshes:
    """The meshes of `coarse`, which may have been gathered from a `given` one. Collective."""

    def __init__(
        self, comm: MPI.Intracomm, coarse: CoarseMesh, given: tuple[mesh.Mesh, Origin] | None = None
    ) -> None:
        # The coarse mesh as DOLFINx has it, and where its cells are in `layout.coarse`.
        self.given, self.origin = given or scatter_mesh(coarse, comm)
        self.layout = Layout(Partition(comm, coarse))
        self.fine = self.layout.fine
        self.nodes = coarse.nodes
        self.overlays: dict[int, Overlay] = {}  # on the fine mesh, by the elements' degree
        self._surfaces: dict[tuple[int, ...], Surface] = {}

    def surface(self, shape: tuple[int, ...] = ()) -> Surface:
        """The surface, with its layout, for unknowns of this `shape`. Collective."""
        if shape not in self._surfaces:
            self._surfaces[shape] = Surface(self.layout.shaped(shape) if shape else self.layout)
        return self._surfaces[shape]
