"""The flux as streamlines or arrows."""

from dataclasses import replace

import numpy as np
import pyvista as pv

from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.view.blocks import VALUES, Blocks
from dolfinx_slgfem.view.datasets import in_space, segments
from dolfinx_slgfem.view.stage import Stage

__all__ = ["FLOW_COLOUR", "check_flow", "flow_lines"]

FLOW_COLOUR = "#00c8c0"  # which stands out from all of a solution's colours

_KINDS = ("streamlines", "arrows")
_MOST_CELLS = 1_200_000
_LINES = 36
_ARROWS = {2: 22, 3: 8}  # along the longest side
_LONGEST_STEP = 2e-3  # of the tracer, as a share of the longest side


def check_flow(flow: str | None) -> None:
    """Refuse an unknown way to draw the flux."""
    if flow not in (None, *_KINDS):
        raise ValueError(f"flow must be 'streamlines', 'arrows' or None, not {flow!r}")


def flow_lines(flux: Blocks, stage: Stage, kind: str) -> Floats:
    """(n, 2, 3): the segments that draw `flux`, which has a vector on each fine cell."""
    flux = flux.thinned(_MOST_CELLS)
    largest = np.abs(flux.values).max()
    grid = replace(flux, values=in_space(flux.values) / (largest or 1)).grid()
    if grid.n_cells == 0 or not largest:
        return np.zeros((0, 2, 3))
    # Where the picture's longest side is 1, the tracer's steps suit flat cells and any unit.
    scale = stage.stretch / (np.ptp(stage.box, axis=0) * stage.stretch).max()
    grid.points = (grid.points - stage.box[0]) * scale
    grid.cell_data[VALUES] = grid[VALUES] * stage.stretch
    lines = _streamlines(grid, stage) if kind == "streamlines" else _arrows(grid, stage)
    return lines / scale + stage.box[0]


def _streamlines(grid: pv.UnstructuredGrid, stage: Stage) -> Floats:
    """Lines through cells drawn by their share of the flow, with an arrowhead at each of these."""
    shares = np.cumsum(np.linalg.norm(grid[VALUES], axis=1) * _sizes(grid, stage))
    draws = (np.arange(_LINES) + np.random.default_rng(0).random(_LINES)) / _LINES
    cells = np.searchsorted(shares, draws * shares[-1])
    seeds = np.asarray(grid.cell_centers().points)[cells]
    # The mean at the points gives smooth lines, which do not stall where cells disagree.
    traced = grid.cell_data_to_point_data().streamlines_from_source(
        pv.PolyData(seeds),
        VALUES,
        integrator_type=2,
        interpolator_type="cell",
        step_unit="l",
        initial_step_length=min(_LONGEST_STEP, 0.5 * grid.n_cells ** (-1 / stage.dim)),
        max_length=4,
        max_steps=8000,
        compute_vorticity=False,
    )
    lines = segments(traced.triangulate(pass_lines=True)) if traced.n_cells else np.zeros((0, 2, 3))
    directions = grid[VALUES][cells] / np.linalg.norm(grid[VALUES][cells], axis=1, keepdims=True)
    return np.concatenate([lines, _heads(seeds, 0.02 * directions, stage)])


def _arrows(grid: pv.UnstructuredGrid, stage: Stage) -> Floats:
    """The mean flux in boxes. Lengths go with its square root, so that slow parts show too."""
    count = _ARROWS[2 if stage.flat_axis is not None else 3]
    x = grid.cell_centers().points
    _, box = np.unique((x * count).astype(int) @ (count + 1) ** np.arange(3), return_inverse=True)
    sizes = _sizes(grid, stage)
    sums = [np.bincount(box, sizes * column) for column in (*x.T, *grid[VALUES].T)]
    means = sums / np.bincount(box, sizes)
    x, flux = np.split(np.transpose(means), 2, axis=1)
    speeds = np.linalg.norm(flux, axis=1, keepdims=True)
    arrows = 0.9 / count * flux / np.sqrt(speeds * speeds.max()).clip(np.finfo(float).tiny)
    shafts = np.stack([x - arrows / 2, x + arrows / 2], axis=1)
    return np.concatenate([shafts, _heads(shafts[:, 1], 0.35 * arrows, stage)])


def _sizes(grid: pv.UnstructuredGrid, stage: Stage) -> Floats:
    return np.abs(grid.compute_cell_sizes(length=False)["Area" if stage.dim == 2 else "Volume"])


def _heads(tips: Floats, directions: Floats, stage: Stage) -> Floats:
    across = 0.4 * np.cross(directions, stage.direction) / np.linalg.norm(stage.direction)
    barbs = [np.stack([tips, tips - directions + sign * across], axis=1) for sign in (-1, 1)]
    return np.concatenate(barbs)
