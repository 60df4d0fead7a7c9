"""The same volumes in other units, with other permeabilities, or seen from above."""

from dataclasses import replace

import numpy as np

from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.geometry import bulk_volumes
from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["flattened", "in_units", "indices_of", "with_permeabilities"]


def indices_of(volumes: Volumes, rows: Integers | slice = slice(None)) -> Integers:
    """(rows, d): the cells' i, j and k, from 0."""
    return np.column_stack(np.unravel_index(volumes.numbers[rows], volumes.shape, order="F"))


def in_units(volumes: Volumes, length: float, volume: float, transmissibility: float) -> Volumes:
    """With these as the units of the corners, the pore volumes and the connections."""
    return replace(
        volumes,
        corners=volumes.corners / length,
        permeabilities=volumes.permeabilities * (length / transmissibility),
        pore_volumes=volumes.pore_volumes / volume,
        transmissibilities=volumes.transmissibilities / transmissibility,
    )


def with_permeabilities(volumes: Volumes, permeabilities: Floats) -> Volumes:
    """With these (n, d), which each half of a connection follows. A closed one stays closed."""
    old = volumes.permeabilities
    factors = np.divide(permeabilities, old, out=np.ones_like(old), where=old > 0)
    places = indices_of(volumes)
    first, second = volumes.pairs.T
    axes = (places[first] != places[second]).argmax(axis=1)
    by_half = factors[volumes.pairs, axes[:, None]]
    conducts = (by_half > 0).all(axis=1)
    shares = volumes.shares[conducts]
    halves = np.column_stack([shares, 1 - shares]) / by_half[conducts]
    resistances = halves.sum(axis=1)
    return replace(
        volumes,
        permeabilities=permeabilities,
        pairs=volumes.pairs[conducts],
        transmissibilities=volumes.transmissibilities[conducts] / resistances,
        shares=halves[:, 0] / resistances,
    )


def flattened(volumes: Volumes) -> tuple[Volumes, float]:
    """One layer in 2D, where all counts for each unit of its mean thickness; and that thickness."""
    top, bottom = np.split(volumes.corners, 2, axis=1)
    corners = (top + bottom)[..., :2] / 2
    heights = np.abs((bottom - top)[..., 2].mean(axis=1))
    thickness = float(np.average(heights, weights=bulk_volumes(corners)))
    net = volumes.net_to_gross * heights / thickness
    flat = replace(
        volumes,
        shape=volumes.shape[:2],
        corners=corners,
        sides=volumes.sides[:, :4],
        permeabilities=volumes.permeabilities[:, :2] * net[:, None],
        net_to_gross=np.ones_like(net),
        pore_volumes=volumes.pore_volumes / thickness,
        transmissibilities=volumes.transmissibilities / thickness,
    )
    return flat, thickness
