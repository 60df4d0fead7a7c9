"""The field that the arrays of a deck make."""

from dataclasses import replace

import numpy as np

from dolfinx_slgfem.io.fields.eclipse import keywords as known
from dolfinx_slgfem.io.fields.eclipse import lattice
from dolfinx_slgfem.io.fields.eclipse.activity import Geometry, active_cells
from dolfinx_slgfem.io.fields.eclipse.blocks import Blocks
from dolfinx_slgfem.io.fields.eclipse.cells import Cells
from dolfinx_slgfem.io.fields.eclipse.conductivity import (
    cell_factors,
    face_factors,
    floored,
    mean_thickness,
    varies,
)
from dolfinx_slgfem.io.fields.eclipse.corner_points import CornerPoints
from dolfinx_slgfem.io.fields.eclipse.facts import DeckFacts
from dolfinx_slgfem.io.fields.eclipse.model import Model
from dolfinx_slgfem.io.fields.eclipse.units import length_unit
from dolfinx_slgfem.io.fields.grid import ARRAY, FileGrid, kept_axes
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import integer
from dolfinx_slgfem.runtime.notices import Message

__all__ = ["make_grid"]


def make_grid(model: Model, layer: int | None, chosen: str | None) -> FileGrid:
    """The conductivity or the chosen array. Only the layer and the axes that are kept are right."""
    if model.known_shape is None and not model.arrays:
        raise _no_such_array([], chosen)
    k = None if layer is None else integer("layer", layer, 1, model.shape[2])
    cells = Cells(model, slice(k and k - 1, k), kept_axes(model.shape, layer))
    has_pillars = model.points.keys() & {"COORD", "ZCORN"}
    geometry: Geometry = CornerPoints(cells) if has_pillars else Blocks(cells)
    offered = [*model.arrays, *model.settled]
    names = _names(cells, offered, chosen)
    active = active_cells(cells, geometry)
    if not names:
        if has_pillars and active.any():
            geometry.nodes(active)  # no choice of an array would mend a fault
        raise _no_such_array(offered, chosen)
    is_permeability = names[0].startswith("PERM")
    values = np.stack([_values(cells, name) for name in names], axis=-1)
    if is_permeability:
        active &= (values != 0).any(axis=-1)
    thickness = None if cells.dropped is None else geometry.thicknesses(cells.dropped)
    if thickness is not None:
        active &= thickness != 0
        cells.refuse(
            active & ~((thickness > 0) & (thickness < np.inf)),
            f"the size along {'xyz'[cells.dropped or 0]} is missing or negative in @",
        )
    if not active.any():
        raise ValueError("no cell is active: each lacks pore volume, permeability or ACTNUM")
    for name, column in zip(names, np.moveaxis(values, -1, 0), strict=True):
        cells.refuse(active & np.isnan(column), f"{name} has no value in @: give it, or COPY it")
        cells.refuse(active & np.isinf(column), f"{name} is not a finite number in the active @")
    values[~active] = 0
    nodes = geometry.nodes(active)
    lengths = np.ones((*active.shape, len(cells.axes)))
    if nodes is not None:
        lengths = _lengths(cells, nodes, active)
    inner = cell_factors(cells, active, thickness, lengths.prod(axis=-1))
    outer = face_factors(cells, active)
    if is_permeability:
        values = floored(cells, values * inner * outer, values * inner, lengths)
        if len(names) == 1 and (values == values[..., :1]).all():
            values = values[..., :1]
    else:
        cells.warn(
            (inner * outer != 1).any(axis=-1),
            f"{names[0]} is taken as it is stored, without the NTG, thickness or multipliers of @",
        )
    grid = _file_grid(cells, values, nodes, None if is_permeability else active)
    is_sized = has_pillars or f"D{'XYZ'[cells.dropped or 0]}" in cells
    mean = None
    if thickness is not None and is_sized:
        mean = mean_thickness(thickness, lengths.prod(axis=-1), active)
    facts = DeckFacts(
        system=model.units,
        length_unit=length_unit(model),
        is_permeability=is_permeability,
        has_map_axes="MAPAXES" in model.settings,
        thickness=mean,
        thickness_varies=thickness is not None and varies(thickness, active),
        is_section=cells.dropped in (0, 1),
    )
    return replace(grid, deck=facts)


def _names(cells: Cells, offered: list[str], chosen: str | None) -> list[str]:
    """The array of a scalar field, or one for each axis that is kept. Empty if there is none."""
    if chosen is not None:
        return [chosen] if chosen in (*offered, "ACTNUM") else []
    given = [name for name in known.PERMEABILITIES if name in offered]
    if len(given) > 1:
        return [known.PERMEABILITIES[axis] for axis in cells.axes]
    alone = len(offered) == 1 and offered[0] not in known.FLOW | known.PORES
    return offered if alone and not cells.model.points else given


def _values(cells: Cells, name: str) -> Floats:
    settled = cells.model.settled
    return settled[name][..., cells.layers] if name in settled else cells[name]


def _no_such_array(offered: list[str], chosen: str | None) -> ValueError:
    listed = ", ".join(f"{name:.40}" for name in dict.fromkeys([*offered[:50], "ACTNUM"]))
    if chosen is not None:
        return ValueError(f"it has no array {chosen!r}, only {listed}")
    return ValueError(
        Message(
            "it has none of the keywords PERMX, PERMY and PERMZ: give ",
            ARRAY,
            f" as one of {listed}",
        )
    )


def _lengths(cells: Cells, nodes: Floats, active: Mask) -> Floats:
    """`[i, j, k, axis]`: the sizes of the cells, with a warning if a map view shortens them."""
    lengths = []
    for axis in cells.axes:
        edge = lattice.edges(nodes, axis)
        lengths.append(np.linalg.norm(edge, axis=-1))
        if cells.dropped == 2:
            cells.warn(
                active & (np.abs(edge[..., 2]) > 0.1 * lengths[-1]),
                "the layer dips by more than 1 in 10 at @. A 2D field is its view from above, "
                "which overrates the flow along the dip by more than 1%",
            )
    return np.stack(lengths, axis=-1)


def _file_grid(cells: Cells, values: Floats, nodes: Floats | None, kept: Mask | None) -> FileGrid:
    """The field in the shape of the whole deck, the same all along an axis that is dropped."""
    shape = cells.model.shape
    axes = cells.axes
    dropped = cells.dropped
    bounds = None
    reverse = tuple[int, ...]()
    if nodes is not None:
        nodes = nodes if dropped is None else lattice.plane(nodes, dropped)
        flat = nodes.reshape(-1, len(axes))
        bounds = np.array([(0.0, 1.0)] * 3)
        # The values of a regular box run with the coordinates, while a deck's j often does not.
        turned = tuple(np.flatnonzero(flat[-1] < flat[0]).tolist())
        box = lattice.as_box(np.flip(nodes, turned))
        if box is None:
            bounds[axes] = np.stack([flat.min(axis=0), flat.max(axis=0)], axis=1)
        else:
            bounds[axes] = box
            nodes = None
            reverse = tuple(axes[n] for n in turned)
    if nodes is not None and dropped is not None:
        slab = np.expand_dims(np.insert(nodes, dropped, 0, axis=-1), dropped)
        nodes = np.repeat(slab, shape[dropped] + 1, axis=dropped)
        np.moveaxis(nodes[..., dropped], dropped, -1)[...] = np.linspace(0, 1, shape[dropped] + 1)
    if values.shape[-1] == 1:
        values = values[..., 0]
    elif dropped is not None:
        values = np.insert(values, dropped, 0, axis=-1)
    values = np.broadcast_to(np.flip(values, reverse), (*shape, *values.shape[3:])).copy()
    if kept is not None and not kept.all():
        # Any number of a user's array may mean something, also 0.
        values = np.ma.masked_array(values, np.broadcast_to(np.flip(~kept, reverse), shape).copy())
    return FileGrid(values, 3, bounds, nodes)
