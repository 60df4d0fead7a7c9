"""Where the faces of two neighbouring columns meet, on the wall between their two pillars.

A point of the wall is (s, z): at the depth z, and a share s of the way from one pillar to the
other. There the top and the bottom of each face are straight lines.
"""

import numpy as np

from dolfinx_slgfem.io.decks.grid import Grid
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.compiled import compiled_in_order

__all__ = ["overlaps", "ranges"]


def overlaps(grid: Grid, active: Mask, axis: int) -> tuple[Integers, Floats]:
    """The pairs (m, 2) of active cells that meet along i or j, and their areas (m, 3) as vectors.

    Cells are given by number, and the first of a pair has the lower i or j.
    """
    nx, _, nz = grid.shape
    sides = grid.facing(axis)
    j, i = np.indices(sides[0].shape[:2]).reshape(2, -1)
    near, far = (np.ascontiguousarray(side).reshape(-1, nz, 2, 2) for side in sides)
    starts, stops = _reaches(near, far).reshape(-1, 2).T
    faces, far_layers = ranges(starts, stops)
    walls, near_layers = np.divmod(faces, nz)
    columns = (i + nx * j)[walls]
    layer = grid.strides[2]
    pairs = np.column_stack(
        [columns + layer * near_layers, columns + grid.strides[axis] + layer * far_layers]
    )
    kept = active[pairs].all(axis=1)
    ends = (np.column_stack([j + axis, j + 1]), np.column_stack([i + 1 - axis, i + 1]))
    areas = _areas(
        near,
        far,
        grid.feet[ends],
        grid.slopes[ends],
        np.column_stack([walls[kept], near_layers[kept], far_layers[kept]]),
    )
    return pairs[kept], areas


def ranges(starts: Integers, stops: Integers) -> tuple[Integers, Integers]:
    """All the integers of these ranges in a row: the range of each, and the integer itself."""
    counts = (stops - starts).clip(0)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (starts + counts - counts.cumsum())[owners]


@compiled_in_order
def _reaches(near: Floats, far: Floats) -> Integers:
    """`[wall, k, 2]`: the range of the far layers that lie neither above nor below a near face."""
    count, nz = near.shape[:2]
    reaches = np.empty((count, nz, 2), np.int64)
    for wall in range(count):
        start = 0
        stop = 0
        for k in range(nz):
            while start < nz and _is_above(far[wall, start], near[wall, k]):
                start += 1
            while stop < nz and not _is_above(near[wall, k], far[wall, stop]):
                stop += 1
            reaches[wall, k, 0] = start
            reaches[wall, k, 1] = stop
    return reaches


@compiled_in_order
def _is_above(face: Floats, other: Floats) -> bool:
    return bool(face[1, 0] <= other[0, 0] and face[1, 1] <= other[0, 1])


@compiled_in_order
def _areas(near: Floats, far: Floats, feet: Floats, slopes: Floats, meetings: Integers) -> Floats:
    """(m, 3): the area that two faces share, for each row (wall, near layer, far layer)."""
    areas = np.zeros((len(meetings), 3))
    polygon = np.empty((8, 2))
    cut = np.empty((8, 2))
    points = np.empty((8, 3))
    for m in range(len(meetings)):
        wall = meetings[m, 0]
        face = near[wall, meetings[m, 1]]
        other = far[wall, meetings[m, 2]]
        if _is_above(face, face) or _is_above(other, other):  # it has no height
            continue
        for vertex in range(4):
            pillar = 1 if 0 < vertex < 3 else 0
            polygon[vertex, 0] = pillar
            polygon[vertex, 1] = face[vertex // 2, pillar]
        count = _clip(polygon, 4, other[0], 1.0, cut)
        count = _clip(cut, count, other[1], -1.0, polygon)
        for vertex in range(count):
            s = polygon[vertex, 0]
            z = polygon[vertex, 1]
            for x in range(3):
                first = feet[wall, 0, x] + z * slopes[wall, 0, x]
                second = feet[wall, 1, x] + z * slopes[wall, 1, x]
                points[vertex, x] = first + s * (second - first)
        _add_area(points, count, areas[m])
    return areas


@compiled_in_order
def _clip(polygon: Floats, count: int, line: Floats, side: float, out: Floats) -> int:
    """Put the part of a polygon below a line (`side` 1) or above it (−1) into `out`.

    The line is given by its depths on the two pillars. The result is the number of vertices.
    """
    kept = 0
    for vertex in range(count):
        s = polygon[vertex, 0]
        z = polygon[vertex, 1]
        next_s = polygon[(vertex + 1) % count, 0]
        next_z = polygon[(vertex + 1) % count, 1]
        here = side * (z - ((1 - s) * line[0] + s * line[1]))
        there = side * (next_z - ((1 - next_s) * line[0] + next_s * line[1]))
        if here >= 0:
            out[kept, 0] = s
            out[kept, 1] = z
            kept += 1
        if here * there < 0:
            share = here / (here - there)
            out[kept, 0] = s + share * (next_s - s)
            out[kept, 1] = z + share * (next_z - z)
            kept += 1
    return kept


@compiled_in_order
def _add_area(points: Floats, count: int, area: Floats) -> None:
    """Add the vector area of a polygon in space, by a fan of triangles from its first point."""
    for vertex in range(1, count - 1):
        for x in range(3):
            y = (x + 1) % 3
            z = (x + 2) % 3
            a_y = points[vertex, y] - points[0, y]
            a_z = points[vertex, z] - points[0, z]
            b_y = points[vertex + 1, y] - points[0, y]
            b_z = points[vertex + 1, z] - points[0, z]
            area[x] += (a_y * b_z - a_z * b_y) / 2
