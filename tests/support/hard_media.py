"""Seeded media on which patches, and simple solvers, fail."""

import numpy as np
import scipy.ndimage
from dolfinx import fem

import dolfinx_slgfem as slg
from support.builders import WORLD, dimension, unit_box

DROP = [slg.Dirichlet("xmin", 1), slg.Dirichlet("xmax", 0)]
KINDS = ["channels", "barriers", "phases"]


def blobs(shape, share, seed=0):
    """A mask of smooth random shapes that fill this `share`."""
    noise = np.random.default_rng(seed).standard_normal(shape)
    smooth = scipy.ndimage.gaussian_filter(noise, max(shape) / 32)
    return smooth < np.quantile(smooth, share)


def image(kind, shape, contrast, seed=0):
    """Long channels that end short of the sides, walls from side to side, or two phases."""
    rng, values = np.random.default_rng(seed), np.ones(shape)
    if kind == "phases":
        values[blobs(shape, rng.uniform(0.2, 0.6), seed)] = contrast
    for _ in range(4 * (kind == "channels")):
        values[(slice(2, -2), *(rng.integers(1, n - 1) for n in shape[1:]))] = contrast
    for _ in range(3 * (kind == "barriers")):
        values[rng.integers(1, shape[0] - 1)] = 1 / contrast
    return values


def field(values, d=None):
    return slg.GridField(values, [(0, 1)] * (d or values.ndim))


def small_grids(cell_type="quadrilateral", comm=WORLD):
    """Meshes with 48² or 12³ fine boxes, and that shape."""
    n, subdivisions = (6, 8) if (d := dimension(cell_type)) == 2 else (3, 4)
    return slg.TwoLevelMesh(unit_box(cell_type, n, comm), subdivisions), (n * subdivisions,) * d


def coarse_noise(problem, seed, degree=0):
    """A random source on the coarse mesh, the same on any number of ranks."""
    f = fem.Function(fem.functionspace(problem.grids.coarse, ("DG", degree)))
    x = f.function_space.tabulate_dof_coordinates()
    uniform = (1e4 * np.sin(x @ np.random.default_rng(seed).uniform(1e2, 1e3, 3))) % 1
    f.x.array[:] = uniform - 0.5
    return f
