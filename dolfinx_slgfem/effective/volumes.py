"""The effective conductivity of two-point volumes, from the flow between opposite sides."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dolfinx_slgfem.effective.conductivity import Flow
from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.geometry import bulk_volumes, face_areas, face_corners
from dolfinx_slgfem.problem.conditions import Dirichlet
from dolfinx_slgfem.problem.two_point.problem import TwoPointProblem
from dolfinx_slgfem.public.problem import Problem
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.faces import face

__all__ = ["volume_flows"]


def volume_flows(problem: TwoPointProblem, inactive: float) -> Iterator[Flow]:
    """The flow along each axis whose sides the problem's cells connect. Collective.

    The length is the distance across the two sides, and the cross-section is the volume over
    that. The volume counts the `inactive` one too. The viscosity is left out.
    """
    volumes = problem.volumes
    volume = bulk_volumes(volumes.corners).sum() + inactive
    count = len(volumes.numbers)
    graph = coo_array((volumes.transmissibilities, volumes.pairs.T), (count, count))
    _, labels = connected_components(graph, directed=False)
    for axis, name in enumerate("xyz"[: len(volumes.shape)]):
        low, high = (labels[(volumes.sides == 2 * axis + end).any(axis=1)] for end in (0, 1))
        through = np.isin(labels, np.intersect1d(low, high))
        if not through.any():
            continue
        ends = [Dirichlet(f"{name}min", 1), Dirichlet(f"{name}max", 0)]
        drop = face(Problem, TwoPointProblem(volumes, problem.cells, ends, 1.0), grids=None)
        u = drop.solve_fine(0)
        conductivity = drop.flux(u, f"{name}max") * _length(volumes, axis) ** 2 / volume
        yield Flow(axis, float(conductivity), u.x.array, through[problem.cells.own_rows, None])


def _length(volumes: Volumes, axis: int) -> float:
    """The distance between the two sides, along the mean direction of their normals."""
    low, low_normal = _centre(volumes, 2 * axis)
    high, high_normal = _centre(volumes, 2 * axis + 1)
    normal = low_normal + high_normal
    return float(abs((high - low) @ normal) / np.linalg.norm(normal))


def _centre(volumes: Volumes, side: int) -> tuple[Floats, Floats]:
    """That of the active faces on a `side`, and the sum of their normals times their areas."""
    rows, faces = np.nonzero(volumes.sides == side)
    points = volumes.corners[rows[:, None], face_corners(len(volumes.shape))[faces]]
    normals = face_areas(points)
    areas = np.linalg.norm(normals, axis=1)
    return np.average(points.mean(axis=1), axis=0, weights=areas), normals.sum(axis=0)
