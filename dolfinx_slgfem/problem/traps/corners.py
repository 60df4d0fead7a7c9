"""Materials that touch only at corners, or in 3D along edges.

A contact without area lets nothing through. But continuous elements share its node, so it carries
about as much as a whole cell, and refining takes that away only like 1 / log h.
"""

import numpy as np

from dolfinx_slgfem.mesh.links import piece_labels
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.compiled import compiled
from dolfinx_slgfem.runtime.notices import Remedy, warn
from dolfinx_slgfem.runtime.parallel import unlimited

__all__ = ["warn_of_corners"]

_GAP = 50.0  # how much less the cells between two others must conduct to part them
_LARGE = 0.02  # of the cells: a piece that matters
_WALL = 1 / 8  # of the cells in a section through the mesh: so many contacts make a wall
_FEWEST = 4  # contacts of a wall
_THIN = 0.02  # the least contacts of a wall for each of its cells


def warn_of_corners(problem: Discretization) -> None:
    """Warn if corners alone join large parts of the medium, or riddle a wall in it. Collective."""
    layout = problem.layout
    comm = layout.comm
    count = problem.active.size
    coefficient = problem.coefficient()
    values = np.abs(coefficient).max(axis=tuple(range(2, coefficient.ndim))).ravel()
    low = comm.allreduce(values.min(initial=np.inf), min)
    if comm.allreduce(values.max(initial=0), max) < _GAP * low:
        return
    vertices = layout.space.dofmap.list[:count, : len(layout.fine.ufl_cell().sub_entities(0))]
    levels = _contact_levels(layout, vertices, values)
    is_contact = levels > 0
    owned = is_contact & (np.arange(len(levels)) < layout.num_owned // layout.components)
    found = np.concatenate(comm.allgather(levels[owned]))
    if len(found) == 0:
        return
    strong = values > np.median(found) / np.sqrt(_GAP)
    total = comm.allreduce(count)
    suspects = owned & _bridges(layout, vertices, strong, total)
    suspects |= _in_walls(layout, vertices, ~strong, owned, total)
    places = layout.coordinates[suspects]
    first = comm.allreduce(places[np.lexsort(places.T[::-1])[:1]].tolist())
    if first:
        _warn(problem, comm.allreduce(len(places)), np.array(min(first)))


def _warn(problem: Discretization, count: int, place: Floats) -> None:
    where = "corners" if problem.layout.dim == 2 else "corners or edges"
    nodes = f"{count} nodes, as" if count > 1 else "one node,"
    start = f"cells touch only at {where} in {nodes} at {point_text(place)}. "
    if problem.layout.shape:
        warn(
            start + "Such a contact carries no force, but the elements let it, so the body comes "
            "out too stiff, and a finer mesh hardly helps. Join or part them in the data"
        )
    else:
        warn(
            start + "Nothing flows through such a contact, but the elements let it, so a diagonal "
            "wall leaks, and a finer mesh hardly helps. On a grid, ",
            Remedy("two-point", words="Problem.two_point"),
            " seals them",
        )


def _contact_levels(layout: Vectors, vertices: Integers, values: Floats) -> Floats:
    """(local nodes,): at a contact, the value of the weakest cell that it joins; elsewhere 0."""
    comm = layout.comm
    b = layout.components
    is_shared = layout.complete(np.ones(len(layout.global_dofs)))[::b] > 1
    levels = _levels(vertices.astype(np.intp), values, ~is_shared, layout.dim)
    if comm.size == 1:
        return levels

    # No rank has all the cells around a node that it shares.
    numbers = layout.global_dofs[::b] // b
    rows = is_shared[vertices].any(axis=1)
    parts = unlimited(comm).allgather((numbers[vertices[rows]], values[rows]))
    cells, cell_values = map(np.concatenate, zip(*parts, strict=True))
    known, cells = np.unique(cells, return_inverse=True)
    wanted = np.isin(known, numbers[is_shared])
    found = _levels(cells.reshape(-1, vertices.shape[1]), cell_values, wanted, layout.dim)
    mine = np.isin(numbers, known[wanted])
    levels[mine] = found[known.searchsorted(numbers[mine])]
    return levels


def _bridges(layout: Vectors, vertices: Integers, strong: Mask, total: int) -> Mask:
    """(local nodes,): those at which two large pieces of the `strong` cells meet."""
    labels, sizes = piece_labels(layout.fine, strong, layout.dim - 1)
    large = np.append(sizes >= _LARGE * total, False)[labels]
    lowest = _least_around(layout, vertices[large], labels[large], len(sizes))
    highest = -_least_around(layout, vertices[large], -labels[large], 1)
    return lowest < highest


def _in_walls(layout: Vectors, vertices: Integers, weak: Mask, contacts: Mask, total: int) -> Mask:
    """Those of the `contacts` that lie, with many others, in one thin piece of the `weak` cells."""
    labels, sizes = piece_labels(layout.fine, weak, 0)
    of_nodes = _least_around(layout, vertices[weak], labels[weak], len(sizes))
    counts = layout.comm.allreduce(np.bincount(of_nodes[contacts], minlength=len(sizes) + 1))[:-1]
    least = max(_FEWEST, _WALL * total ** (1 - 1 / layout.dim))
    is_wall = (counts >= least) & (counts >= _THIN * sizes)
    return contacts & np.append(is_wall, False)[of_nodes]


def _least_around(layout: Vectors, vertices: Integers, numbers: Integers, blank: int) -> Integers:
    """(local nodes,): the least of the `numbers` of the cells around each, or `blank`."""
    least = np.full(len(layout.coordinates), blank)
    for column in vertices.T:
        np.minimum.at(least, column, numbers)
    return layout.smallest(least)


@compiled
def _levels(vertices: Integers, values: Floats, wanted: Mask, dim: int) -> Floats:
    """For each `wanted` node, the value above a gap in its cells' values, if those above part."""
    starts = np.zeros(len(wanted) + 1, dtype=np.int64)
    for cell in range(len(vertices)):
        for node in vertices[cell]:
            starts[node + 1] += 1
    starts = starts.cumsum()
    ends = starts[:-1].copy()
    around = np.empty(starts[-1], dtype=np.int32)
    for cell in range(len(vertices)):
        for node in vertices[cell]:
            around[ends[node]] = cell
            ends[node] += 1

    levels = np.zeros(len(wanted))
    for node in np.flatnonzero(wanted):
        cells = around[starts[node] : ends[node]]
        for cell in cells:
            level = values[cell]
            below = -1.0
            for other in cells:
                if below < values[other] < level:
                    below = values[other]
            if below >= 0 and level >= _GAP * below and _part(vertices, values, cells, level, dim):
                levels[node] = level
                break
    return levels


@compiled
def _part(vertices: Integers, values: Floats, cells: Integers, level: float, dim: int) -> bool:
    """Whether no path across facets joins all those `cells` whose value is at least `level`."""
    order = np.empty(len(cells), dtype=np.int64)  # those that are reached, and then the others
    count = 0
    for cell in cells:
        if values[cell] >= level:
            order[count] = cell
            count += 1
    reached = 1
    done = 0
    while done < reached:
        for k in range(reached, count):
            common = 0
            for a in vertices[order[done]]:
                for b in vertices[order[k]]:
                    common += a == b
            if common >= dim:
                order[k], order[reached] = order[reached], order[k]
                reached += 1
        done += 1
    return reached < count
