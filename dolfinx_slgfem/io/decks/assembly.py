"""A `Deck` from the parts that either kind of file gives."""

from collections.abc import Iterable

import numpy as np

from dolfinx_slgfem.io.decks.deck import Contents, Deck, Frame, merged
from dolfinx_slgfem.io.decks.grid import Grid
from dolfinx_slgfem.io.decks.links import Links
from dolfinx_slgfem.io.decks.rock import Rock, sides_of
from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["assemble"]


def assemble(
    grid: Grid, rock: Rock, pores: Floats, links: Links, faulted: Mask, left_out: Iterable[str]
) -> Deck:
    """A deck without wells. `pores` is `[i, j, k]`, and `faulted` is `[i, j, k, face]`."""
    faulted = faulted.reshape(-1, 6, order="F")[rock.numbers]
    for axis in (0, 1):
        # Where a cell's neighbour is inactive, a throw shows in the layers that it is joined to.
        first, second = links.pairs[links.axes == axis].T
        stride = grid.strides[axis]
        faulted[rock.rows[first[~rock.active[first + stride]]], 2 * axis + 1] = True
        faulted[rock.rows[second[~rock.active[second - stride]]], 2 * axis] = True
    pairs, values, shares = merged(rock.rows[links.pairs], links.values, links.shares)
    volumes = Volumes(
        shape=grid.shape,
        numbers=rock.numbers,
        corners=rock.corners,
        sides=sides_of(grid, rock),
        permeabilities=rock.permeabilities,
        net_to_gross=rock.net_to_gross,
        pore_volumes=pores.ravel("F")[rock.numbers],
        pairs=pairs,
        transmissibilities=values,
        shares=shares,
    )
    frame = Frame(top=_top(grid, rock), inactive_volume=_inactive_volume(grid, rock))
    contents = Contents(volumes, faulted, tuple(left_out), frame=frame)
    return Deck(grid.shape, pores, rock.numbers[pairs], values, {}, contents)


def _top(grid: Grid, rock: Rock) -> float:
    """For a grid of boxes, the least depth of its first layer, which may be inactive; else 0."""
    if not grid.has_boxes:
        return 0.0
    heights = np.nan_to_num(grid.thicknesses, posinf=0).reshape(grid.shape[2], -1)
    above = (heights.cumsum(axis=0) - heights).ravel()[rock.numbers]
    return float((rock.corners[:, :4, 2].min(axis=1) - above).min())


def _inactive_volume(grid: Grid, rock: Rock) -> float:
    """Their thicknesses, times their columns' areas at the mean depth of the active cells."""
    x = (grid.feet + rock.corners[:, 0, 2].mean() * grid.slopes)[..., :2]
    first = x[1:, 1:] - x[:-1, :-1]
    second = x[1:, :-1] - x[:-1, 1:]
    areas = np.abs(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]) / 2
    volumes = (grid.thicknesses.reshape(-1, *areas.shape) * areas).ravel()
    return float(volumes.sum(where=~rock.active & np.isfinite(volumes)))
