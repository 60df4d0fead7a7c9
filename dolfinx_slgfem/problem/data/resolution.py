"""Whether the fine mesh sees a `GridField` as it is, and what would help if not."""

import numpy as np

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.mesh.grids.field import GridField, planes_of
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import Message, Remedy

__all__ = ["EXACT_MESH", "complaint"]

Jumps = tuple[Floats, Floats, Floats]

_HARMLESS = 0.01  # a jump's relative size × its shift / the thickness of the layer beside it
_EXACT = 1e-5  # a shift or a harm that is only rounding
_SAME_BOX = 1e-6  # the share of a side, or of a volume, by which equal boxes may differ
_SPARE = 1e-4  # of a voxel: an edge that crosses so much more than n voxels crosses n
_TRIALS = 2000
_SMOOTH = 0.05  # smaller jumps are steps of a smooth field, whose errors of sampling cancel
_MANY = 200  # subdivisions, which would hardly fit in memory
EXACT_MESH = Remedy("exact mesh", words="TwoLevelMesh.from_field(field) meshes it exactly")
_FROM_FIELD = Remedy("from_field", words="with from_field")
_SAME_GRID = "give it on the grid of the field that the mesh was made from"


def complaint(coarse: CoarseMesh, name: str, field: GridField) -> str | None:
    """The warning that `field` deserves on this mesh, if any. The same on every rank."""
    text = _barely_covered(coarse, name, field)
    if text:
        return text
    lines = None if planes_of(field) is None else _fine_planes(coarse)
    if lines is not None:
        return _misaligned(coarse, name, field, lines)
    return _too_fine(coarse, name, field)


def _barely_covered(coarse: CoarseMesh, name: str, field: GridField) -> str | None:
    shares = np.ptp(coarse.box, axis=0) / np.ptp(field.bounds, axis=1)
    voxels = shares * field.values.shape[: len(shares)]
    in_one = voxels.max() < 1 and shares.max() < 0.2 and np.ptp(field.values) > 0
    if shares.max() > 0.02 and not in_one:
        return None
    box = [[float(f"{x:.12g}") for x in side] for side in coarse.box.T]
    place = "nodes" if field.nodes is not None else "bounds"
    placed = Message(Remedy("bounds", box), " lays it over the mesh")
    return Message(
        f"the mesh covers almost nothing of {name}, only {' × '.join(f'{n:.2g}' for n in voxels)} "
        f"of its cells. If its {place} are not in the mesh's unit of length, ",
        "scale them" if field.nodes is not None else placed,
        "; if this window is meant, crop the field to it",
    )


def _fine_planes(coarse: CoarseMesh) -> list[Floats] | None:
    """For each axis, (kinds of cells, count + 1): the fine planes, if cells fill their boxes."""
    if coarse.planes is not None and coarse.lines is not None:
        return [np.unique(x, axis=0) for x in coarse.lines]
    low = coarse.boxes[:, :1]
    high = coarse.boxes[:, 1:]
    off = np.minimum(coarse.corners - low, high - coarse.corners) / (high - low)
    if coarse.points is not None or off.max() > _SAME_BOX:
        return None
    spans = [np.unique(coarse.boxes[..., k], axis=0) for k in range(coarse.lattice.dim)]
    return [
        np.linspace(x[:, 0], x[:, 1], s + 1, axis=1)
        for x, s in zip(spans, coarse.lattice.shape, strict=True)
    ]


def _misaligned(coarse: CoarseMesh, name: str, field: GridField, lines: list[Floats]) -> str | None:
    """On a mesh of boxes, sampling moves each jump of the field to the nearest fine plane."""
    planes = [np.sort(x) for x in planes_of(field) or ()]
    pairs = zip(planes, lines, strict=True)
    if all((_shifts(x[1:-1], fine) <= _EXACT * np.diff(x).min()).all() for x, fine in pairs):
        return None
    jumps = [_jumps(coarse, name, field, k) for k in range(len(lines))]
    if _harm(jumps, lines) <= _HARMLESS:
        return None
    fault = (
        f"the cells of {name} do not line up with the fine mesh, which sees its layers thicker or "
        "thinner than they are, or not at all: "
    )
    slack = _SAME_BOX * np.ptp(field.bounds, axis=1).min()
    whole = np.allclose(coarse.box.T, field.bounds, rtol=0, atol=slack)
    can_be_exact = name == "coefficient" and whole and _fills_its_box(coarse)
    if coarse.planes is not None:
        return Message(fault, EXACT_MESH if can_be_exact else _SAME_GRID)
    multiple = name != "coefficient"
    factor = _finer(coarse, jumps, lines, multiple)
    if can_be_exact and factor >= _MANY:
        return Message(fault, EXACT_MESH)
    counts = (factor * np.array(coarse.lattice.shape if multiple else [1])).tolist()
    subdivisions = Remedy("subdivisions", counts if len(set(counts)) > 1 else counts[0])
    finer = Message(subdivisions, " would resolve it")
    if multiple:
        return Message(fault, finer, " (", _FROM_FIELD, f", multiply refine by {factor} too)")
    return Message(fault, EXACT_MESH, "; or ", finer) if can_be_exact else Message(fault, finer)


def _harm(jumps: list[Jumps], lines: list[Floats]) -> float:
    parts = zip(jumps, lines, strict=True)
    return max((_shifts(x, fine) * size / layer).max(initial=0) for (x, size, layer), fine in parts)


def _finer(coarse: CoarseMesh, jumps: list[Jumps], lines: list[Floats], multiple: bool) -> int:
    """The subdivisions that meet all jumps, or else come close enough.

    A `multiple` of the present ones keeps the planes that the coefficient needs, and is given as
    its factor.
    """
    lattice = coarse.lattice
    spans = [x[np.argsort(x[:, 0])][:, [0, -1]] for x in lines]
    unit = np.array(lattice.shape) if multiple else np.ones(lattice.dim, dtype=int)

    def harm(factor: int) -> float:
        nearest = []
        for (x, _, _), ends, count in zip(jumps, spans, factor * unit, strict=True):
            low, high = ends[np.searchsorted(ends[1:, 0], x)].T
            width = (high - low) / count
            nearest.append(np.append(ends, low + np.rint((x - low) / width) * width))
        return _harm(jumps, nearest)

    thinnest = [layer.min(initial=np.inf) for _, _, layer in jumps]
    needed = max(
        np.ptp(x, axis=1).max() / t / n for x, t, n in zip(spans, thinnest, unit, strict=True)
    )
    least = max(int(needed), 2 if multiple else max(lattice.shape) + 1)
    enough = int(needed / _HARMLESS) + 1
    factors = range(least, min(12 * least, least + _TRIALS))
    fits = (f for limit in (_EXACT, _HARMLESS) for f in factors if harm(f) <= limit)
    return next(fits, enough)


def _fills_its_box(coarse: CoarseMesh) -> bool:
    lattice = coarse.lattice
    share = 1 / np.prod(np.arange(1, lattice.dim + 1)) if lattice.is_simplex else 1
    volumes = (np.ptp(coarse.boxes, axis=1) / np.ptp(coarse.box, axis=0)).prod(axis=1)
    return bool(abs(share * volumes.sum() - 1) < _SAME_BOX)


def _shifts(x: Floats, fine: Floats) -> Floats:
    """How far each x lies from the nearest of the `fine` planes; 0 outside the mesh."""
    fine = np.sort(fine, axis=None)
    above = np.clip(np.searchsorted(fine, x), 1, len(fine) - 1)
    return np.maximum(np.minimum(x - fine[above - 1], fine[above] - x), 0)


def _jumps(coarse: CoarseMesh, name: str, field: GridField, axis: int) -> Jumps:
    """The planes across `axis` at which the field jumps, within the mesh's box.

    Returns their coordinates, their largest relative jumps, and the thickness of the thinner of
    the two layers that reach from each to the next such plane.
    """
    values = field.values
    window = []
    for k, x in enumerate(planes_of(field) or ()):
        if x[0] > x[-1]:
            values = np.flip(values, k)
            x = x[::-1]
        low, high = coarse.box[:, k] + np.array([1, -1]) * _EXACT * np.ptp(coarse.box[:, k])
        window.append(slice(np.searchsorted(x[1:-1], low), np.searchsorted(x[1:-1], high) + 1))
        if k == axis:
            planes = x[window[k].start + 1 : window[k].stop]
    values = np.moveaxis(np.nan_to_num(np.ma.filled(values[*window], 0)), axis, 0)
    # A coefficient matters where it is small, too. A source counts beside its largest value.
    floor = np.abs(values).max() if name == "source" else 0
    size = np.abs(np.diff(values, axis=0))
    size /= np.maximum(np.maximum(abs(values[1:]), abs(values[:-1])), floor) + np.finfo(float).tiny
    size = size.max(axis=tuple(range(1, size.ndim)))
    planes = planes[size > _SMOOTH]
    size = size[size > _SMOOTH]
    layers = np.diff([coarse.box[0, axis], *planes, coarse.box[1, axis]])
    return planes, size, np.minimum(layers[1:], layers[:-1])


def _too_fine(coarse: CoarseMesh, name: str, field: GridField) -> str | None:
    """No subdivision lines other meshes up, so only a layer thinner than their cells counts."""
    lattice = coarse.lattice
    d = coarse.lattice.dim
    edges = np.diff(coarse.corners[:, lattice.topology[1]], axis=2).reshape(-1, d)
    if field.nodes is None or planes_of(field) is not None:
        jumps = [_jumps(coarse, name, field, k) for k in range(d)]
        spacing = [layer.min(initial=np.inf) for _, _, layer in jumps]
        crossed = np.abs(edges) / spacing
    elif np.ptp(field.values, axis=tuple(range(d))).any():
        steps = [np.diff(field.nodes, axis=k).reshape(-1, d).mean(axis=0) for k in range(d)]
        crossed = np.abs(edges @ np.linalg.pinv(steps))
    else:
        return None
    needed = int(np.ceil(crossed.max() - _SPARE))
    parts = np.ptp(lattice.points[lattice.vertices[lattice.topology[1]]], axis=1).max(axis=1)
    by_edge = crossed.max(axis=1).reshape(-1, len(parts))
    if (by_edge <= parts + _SPARE).all():
        return None
    remedy: str = Message(Remedy("subdivisions", needed), " would resolve it")
    if coarse.points is not None:  # from_field answers larger subdivisions with larger cells
        factor = int(np.ceil((by_edge / parts).max() - _SPARE))
        remedy = f"fine cells {factor} times smaller would resolve it, by refine or subdivisions"
    fault = f"{name} is a field finer than the fine mesh, which sees only a sample of it: "
    return Message(fault, remedy)
