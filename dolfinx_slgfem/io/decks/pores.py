"""Which cells of a deck hold fluid, how much of it, and how well they let it pass."""

import numpy as np

from dolfinx_slgfem.io.decks.grid import Grid
from dolfinx_slgfem.io.decks.keywords import GridSections
from dolfinx_slgfem.io.decks.rock import Rock, make_rock
from dolfinx_slgfem.io.fields.eclipse.activity import least_pore_volumes
from dolfinx_slgfem.io.fields.eclipse.cells import Cells
from dolfinx_slgfem.io.fields.eclipse.corner_points import trilinear_volumes
from dolfinx_slgfem.io.fields.eclipse.keywords import PERMEABILITIES
from dolfinx_slgfem.io.fields.eclipse.model import index, number
from dolfinx_slgfem.io.fields.eclipse.operations import regions_named
from dolfinx_slgfem.io.fields.eclipse.units import MILLIDARCY, units_of
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["kept_cells", "permeability", "pore_volumes", "rock_of"]

_CHUNK = 2**14  # cells whose corners stay in the processor's cache


def kept_cells(cells: Cells) -> Mask:
    """`[i, j, k]`: the cells that neither ACTNUM, PORO nor NTG makes inactive."""
    kept = cells["ACTNUM"] > 0
    for name in ("PORO", "NTG"):
        if name in cells:
            kept &= ~(cells[name] <= 0) | np.isinf(cells[name])
    return kept


def pore_volumes(
    sections: GridSections, cells: Cells, grid: Grid, kept: Mask
) -> tuple[Floats, Mask]:
    """`[i, j, k]`: the pore volumes in m³, and the cells that MINPV has removed."""
    unit = units_of(cells.model).volume
    bulk = _bulk_volumes(grid, kept) / unit
    if "PORO" not in cells and "PORV" not in sections.edited:
        cells.model.warnings.append("it has no PORO, so the porosity is taken as 1")
        cells["PORO"][...] = 1
    cells.warn(kept & (cells["PORO"] > 1), "PORO is above 1 in @. Is it in percent?")
    pores = np.where(bulk == 0, 0, bulk * cells["PORO"] * cells["NTG"] * sections.early_multpv)
    sections.edit({"PORV": pores})
    pores = np.where(bulk == 0, 0, pores * cells["MULTPV"] * _region_factors(sections, cells))
    cells.refuse(~np.isfinite(pores), "PORO, NTG or PORV has no value in the active @")
    small = (pores > 0) & (pores < least_pore_volumes(cells))
    pores = np.where(small, 0, unit * pores.clip(0))
    if not pores.any():
        raise ValueError("no cell is active: each has no pore volume, or less than MINPV")
    return pores, small


def permeability(cells: Cells, axis: int) -> Floats:
    """`[i, j, k]`, in m². A missing array takes the first that is given, or else 1 mD."""
    given = [name for name in (PERMEABILITIES[axis], *PERMEABILITIES) if name in cells]
    return MILLIDARCY * (cells[given[0]] if given else np.ones(cells.model.shape))


def rock_of(cells: Cells, grid: Grid, active: Mask) -> Rock:
    """The rock of the `active` cells `[i, j, k]`."""
    model = cells.model
    given = [name for name in PERMEABILITIES if name in cells]
    missing = " and ".join(name for name in PERMEABILITIES if name not in cells)
    if not given:
        model.warnings.append("it has no PERMX, so the permeability is taken as 1 mD")
    elif missing and (len(given) > 1 or model.units):
        model.warnings.append(f"it lacks {missing}, for which {given[0]} is taken")
    for name in given:
        values = cells[name]
        cells.refuse(active & np.isnan(values), f"{name} has no value in @: give it, or COPY it")
        is_valid = (values >= 0) & (values < np.inf)
        cells.refuse(active & ~is_valid, f"{name} is negative or not a number in the active @")
    cells.refuse(active & ~np.isfinite(cells["NTG"]), "NTG is not a number in @")
    along = [permeability(cells, axis).T[active.T] for axis in range(3)]
    return make_rock(grid, active.ravel("F"), np.column_stack(along), cells["NTG"].T[active.T])


def _bulk_volumes(grid: Grid, kept: Mask) -> Floats:
    """`[i, j, k]`, and 0 in cells that are not kept."""
    volumes = np.zeros(kept.size)
    numbers = np.flatnonzero(kept.ravel("F"))
    for start in range(0, len(numbers), _CHUNK):
        some = numbers[start : start + _CHUNK]
        corners = grid.corners(some).swapaxes(0, 1)
        volumes[some] = trilinear_volumes(np.ascontiguousarray(corners).reshape(2, 2, 2, -1, 3))
    return volumes.reshape(kept.shape, order="F")


def _region_factors(sections: GridSections, cells: Cells) -> Floats | float:
    """`[i, j, k]`: the factors of MULTREGP, of which the last one for a region counts."""
    factors = {}
    for record in sections.lists["MULTREGP"]:
        region, factor, regions = record.items(3)
        with located(f"{record.place()}: MULTREGP"):
            name = regions_named(cells.model, "MULTREGP", regions or "M")
            factors[name, index("its region", region)] = number(factor, 1.0)
    product: Floats | float = 1.0
    for (name, which), value in factors.items():
        product = product * np.where(cells[name] == which, value, 1)
    return product
