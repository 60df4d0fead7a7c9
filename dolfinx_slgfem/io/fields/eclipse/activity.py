"""Which cells of a deck hold fluid."""

import numpy as np

from dolfinx_slgfem.io.fields.eclipse.blocks import Blocks
from dolfinx_slgfem.io.fields.eclipse.cells import Cells
from dolfinx_slgfem.io.fields.eclipse.corner_points import CornerPoints
from dolfinx_slgfem.io.fields.eclipse.keywords import READ_DECK
from dolfinx_slgfem.io.fields.eclipse.units import pore_volume_factor
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["DEFAULT_PINCH", "Geometry", "active_cells", "least_pore_volumes"]

# What Eclipse takes where these keywords leave their first item out.
_DEFAULT_MINPV = 1e-6
DEFAULT_PINCH = 1e-3
type Geometry = Blocks | CornerPoints


def active_cells(cells: Cells, geometry: Geometry) -> Mask:
    """The cells that ACTNUM keeps, and whose pore volume is neither zero nor below MINPV."""
    active = cells["ACTNUM"] > 0
    for name in ("PORO", "NTG", "MULTPV", "PORV"):
        if name in cells:
            active &= ~(cells[name] <= 0) | np.isinf(cells[name])
    small = active & _below_minimum(cells, geometry, active)
    active &= ~small
    if "PINCH" in cells.model.settings and cells.dropped != 2:
        _refuse_bridges(cells, geometry, active, small)
    return active


def least_pore_volumes(cells: Cells) -> Floats:
    """What MINPV and MINPVV ask of each cell, in the deck's unit."""
    model = cells.model
    default = _DEFAULT_MINPV if "MINPV" in model.settings else 0.0
    least = np.full(cells["ACTNUM"].shape, model.setting("MINPV", 0, default))
    if "MINPVV" in cells:
        least = np.where(np.isnan(cells["MINPVV"]), least, cells["MINPVV"])
    return least


def _below_minimum(cells: Cells, geometry: Geometry, active: Mask) -> Mask:
    least = least_pore_volumes(cells)
    if not (least > 0).any():
        return np.zeros_like(active)
    volumes = geometry.volumes() * pore_volume_factor(cells.model)
    pores = np.where(volumes == 0, 0, volumes * cells["PORO"] * cells["NTG"])
    if "PORV" in cells:
        pores = np.where(np.isnan(cells["PORV"]), pores, cells["PORV"])
    pores = pores * cells["MULTPV"]
    cells.warn(active & np.isnan(pores), "MINPV is not applied to @, for lack of PORO or of sizes")
    return np.asarray(pores < least)


def _refuse_bridges(cells: Cells, geometry: Geometry, active: Mask, small: Mask) -> None:
    """PINCH joins the cells above and below thin inactive ones, and those that MINPV removed."""
    gap = (cells.model.settings["PINCH"].items(2)[1] or "GAP").upper() == "GAP"
    thickness = np.where(active | (small & gap), 0, np.nan_to_num(geometry.thicknesses(2), nan=0))
    depth = np.cumsum(thickness.clip(0, 1e9), axis=2)
    above = np.maximum.accumulate(np.where(active, depth, -np.inf), axis=2)
    below = np.minimum.accumulate(np.where(active, depth, np.inf)[..., ::-1], axis=2)[..., ::-1]
    cells.refuse(
        ~active & (below - above <= cells.model.setting("PINCH", 0, DEFAULT_PINCH)),
        "PINCH joins the cells above and below the pinched @, which a mesh cannot do: use ",
        READ_DECK,
        ". Without PINCH such cells are barriers",
    )
