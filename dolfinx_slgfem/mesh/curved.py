"""Fine nodes on the curved cells of a mesh of higher order, and checks of moved nodes."""

import basix
import numpy as np
from dolfinx.mesh import Mesh

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.lattice import Lattice
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.parallel import unlimited

__all__ = ["check_moved", "curved_points"]

_OFF_CORNER = 1e-6  # how far a lattice's vertex may lie from its cell's, in the mesh's size
_FLAT = 1e-12  # the volume, beside the mean in its coarse cell, at which a fine cell has none


def curved_points(mesh: Mesh, lattice: Lattice, turn: Integers) -> Floats:
    """(cells, points, dim): the lattices in all ranks' cells, after their `turn`. Collective."""
    owned = mesh.topology.index_map(lattice.dim).size_local
    x = mesh.geometry.x[mesh.geometry.dofmaps[0][:owned], : lattice.dim].astype(float)
    x = np.concatenate(unlimited(mesh.comm).allgather(x))
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    points = np.empty((len(x), len(lattice.points), lattice.dim))
    turns, kind = np.unique(turn, axis=0, return_inverse=True)
    for k, vertices in enumerate(turns):
        reference = lattice.hats @ basix.geometry(lattice.cell_type)[vertices]
        table = element.tabulate(0, reference.astype(element.dtype))[0, :, :, 0]
        # Differences keep the points of a side such as x = 1 exactly on it.
        first = x[kind == k, :1]
        points[kind == k] = first + table @ (x[kind == k] - first)
    _check_unfolded(lattice, points)
    return points


def check_moved(coarse: CoarseMesh) -> None:
    """Refuse `planes` or `points` from outside that do not subdivide the cells."""
    if coarse.is_straight:
        return
    lattice = coarse.lattice
    cells = np.arange(len(coarse.cells))
    if coarse.points is None:
        fits = not lattice.is_simplex and all((np.diff(x) > 0).all() for x in coarse.lines or ())
    else:
        fits = lattice.size < 10 * coarse.points.shape[1] == 10 * len(lattice.points)
    if fits:
        gaps = coarse.coordinates(cells, lattice.vertices) - coarse.corners
        fits = bool((np.abs(gaps) <= _OFF_CORNER * coarse.size).all())
    if not fits:
        raise ValueError("the coordinates of the fine nodes do not fit the coarse cells")
    if coarse.points is not None:
        _check_unfolded(lattice, coarse.points)


def _check_unfolded(lattice: Lattice, points: Floats) -> None:
    """Refuse coarse cells, given by their `points`, in which some fine cells are inside out."""
    vertices = basix.geometry(lattice.cell_type)[: 1 if lattice.is_simplex else None]
    gradients = lattice.element.tabulate(1, vertices)[1:, :, :, 0].swapaxes(0, 1)

    def volumes(x: Floats) -> Floats:
        return np.linalg.det(gradients @ x[..., lattice.cells[:, None], :])

    reference = volumes(lattice.points.astype(float))
    for part in np.array_split(points, 1 + len(points) * len(lattice.cells) // 100_000):
        ratios = (volumes(part - part[:, :1]) / reference).reshape(len(part), reference.size)
        mean = ratios.mean(axis=1, keepdims=True)
        bad = ~(ratios * np.sign(mean) > _FLAT * np.abs(mean)).all(axis=1)
        if bad.any():
            raise ValueError(
                f"the curved cell at {point_text(part[bad.argmax()].mean(axis=0))} folds over: "
                "mesh it finer, or leave out curved"
            )
