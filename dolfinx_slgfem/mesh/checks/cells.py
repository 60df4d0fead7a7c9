"""What a coarse mesh must be for us to subdivide it."""

from mpi4py import MPI

import basix
import numpy as np

from dolfinx_slgfem.mesh.checks.conformity import HOW_TO_UNFOLD, check_geometry, how_to_fuse
from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.memory import require_memory
from dolfinx_slgfem.runtime.parallel import together
from dolfinx_slgfem.runtime.threads import ranks_on_host

__all__ = ["check_cells", "check_conforming", "check_fine_size", "check_size"]

_BYTES_A_FINE_CELL = 300  # for the mesh, its spaces, a coefficient and a few vectors
# Volumes at a cell's vertices, beside the product of the edges that meet there.
_INSIDE_OUT = -1e-9
_FLAT = 1e-12


def check_cells(lattice: Lattice, corners: Floats) -> None:
    """Refuse cells on which the map from the reference cell is not one to one."""
    if len(corners) == 0 or not np.isfinite(corners).all():
        raise ValueError("the coarse mesh has no cells, or coordinates that are not finite")
    gradients = lattice.element.tabulate(1, basix.geometry(lattice.cell_type))[1:, :, :, 0]
    jacobians = np.einsum("kpv,cvi->cpik", gradients, corners - corners[:, :1])
    volumes = np.linalg.det(jacobians)
    volumes *= np.sign(volumes.sum(axis=1, keepdims=True))
    scale = np.linalg.norm(jacobians, axis=2).prod(axis=-1).max(axis=1)
    # A quadrilateral may have one straight angle, since no quadrature point lies on it.
    bad = (volumes.min(axis=1) < _INSIDE_OUT * scale) | (volumes.max(axis=1) <= _FLAT * scale)
    if bad.any():
        where = point_text(corners[bad.argmax()].mean(axis=0))
        raise ValueError(
            f"the coarse cell at {where} is flat, twisted or not convex. {HOW_TO_UNFOLD}"
        )


def check_conforming(coarse: CoarseMesh) -> None:
    """Refuse cells that do not fill their domain exactly once, facet to facet. Slits are legal."""
    twice = coarse.valence[coarse.entities[:, -1]] > 1
    bad = twice | (coarse.valence[coarse.facets] > 2).any(axis=1)
    if bad.any():
        where = point_text(coarse.corners[bad.argmax()].mean(axis=0))
        advice = how_to_fuse(coarse.lattice.dim)
        raise ValueError(f"the coarse mesh is not conforming: cells overlap at {where}. {advice}")
    check_geometry(coarse)


def check_size(coarse: CoarseMesh, comm: MPI.Intracomm) -> None:
    """Refuse a fine mesh that cannot fit. Collective."""
    cells = len(coarse.cells) * coarse.lattice.size
    check_fine_size(cells, coarse.lattice.dim, comm, "lower subdivisions")


def check_fine_size(cells: int, dim: int, comm: MPI.Intracomm, advice: str) -> None:
    """Refuse so many fine `cells`, with `advice` on how to get fewer. Collective."""
    ranks = ranks_on_host(comm)
    what = f"a fine mesh of {cells:.3g} cells"
    remedy = f"{advice}, or use more hosts"
    with together(comm):
        require_memory(cells * _BYTES_A_FINE_CELL * ranks / comm.size, what, remedy)
    if cells / comm.size * 3**dim >= 2**31:
        raise ValueError(f"{what} overflows 32-bit indices: {advice}, or use more ranks")
