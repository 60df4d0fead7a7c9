"""Media for two-point volumes, and their equations written out with a pressure for each bore."""

from itertools import product

import numpy as np
import scipy.sparse.linalg
from scipy.sparse import lil_array

import dolfinx_slgfem as slg

SIDES = ("xmin", "xmax", "ymin", "ymax")
SHAPE = (12, 10, 4)
WIDTHS = np.array([50.0, 40.0, 2.5])
VISCOSITY = 2e-3
LEVEL = 2e7


def rock(seed=0, spread=1.0, shape=SHAPE):
    """(nx, ny, nz, 3): permeabilities in m², ten times smaller across the layers."""
    values = 1e-13 * np.exp(spread * np.random.default_rng(seed).normal(size=shape))
    return values[..., None] * [1, 0.5, 0.1]


def medium(values):
    return slg.GridField(values, [(0, n * w) for n, w in zip(values.shape, WIDTHS, strict=False)])


def reservoir(values=None, boundary=None, **more):
    boundary = [slg.Dirichlet("xmin", LEVEL)] if boundary is None else boundary
    field = medium(rock() if values is None else values)
    return slg.Problem.two_point(field, boundary, viscosity=VISCOSITY, **more)


def centres(shape=SHAPE):
    return (np.array(list(np.ndindex(shape))) + 0.5) * WIDTHS


def vertical(i, j, **control):
    x, y = (np.array([i, j]) + 0.5) * WIDTHS[:2]
    return slg.Well((x, y, 0), (x, y, SHAPE[2] * WIDTHS[2]), 0.1, **control)


def along_x(j, k, **control):
    y, z = (np.array([j, k]) + 0.5) * WIDTHS[1:]
    return slg.Well((0, y, z), (SHAPE[0] * WIDTHS[0], y, z), 0.1, **control)


def index(k, axis, well):
    """Peaceman's, in a cell with the permeabilities `k`."""
    a, b = (other for other in range(3) if other != axis)
    ratio = k[b] / k[a]
    outer = 0.28 * np.sqrt(ratio**0.5 * WIDTHS[a] ** 2 + ratio**-0.5 * WIDTHS[b] ** 2)
    outer /= ratio**0.25 + ratio**-0.25
    capacity = np.sqrt(k[a] * k[b]) * WIDTHS[axis]
    return 2 * np.pi * capacity / (np.log(outer / well.radius) + well.skin)


def by_hand(values, wells):
    """The cells' pressures under LEVEL at xmin, and each well's rate and pressure."""
    shape = values.shape[:3]
    number = np.arange(np.prod(shape)).reshape(shape)
    size = number.size + len(wells)
    matrix = lil_array((size, size))
    load = np.zeros(size)

    def join(a, b, conductance):
        for row, column in product((a, b), repeat=2):
            matrix[row, column] += conductance / VISCOSITY * (1 if row == column else -1)

    halves = values * 2 * WIDTHS.prod() / WIDTHS**2
    for cell, axis in product(np.ndindex(shape), range(3)):
        other = tuple(cell + np.eye(3, dtype=int)[axis])
        if other[axis] < shape[axis]:
            join(
                number[cell], number[other], 1 / (1 / halves[cell][axis] + 1 / halves[other][axis])
            )
        if axis == cell[0] == 0:
            matrix[number[cell], number[cell]] += halves[cell][0] / VISCOSITY
    for bore, well in enumerate(wells, number.size):
        axis = int(np.argmax(np.subtract(well.end, well.start)))
        cell = list((np.array(well.start) // WIDTHS).astype(int))
        for place in range(shape[axis]):
            cell[axis] = place
            join(bore, number[*cell], index(values[*cell], axis, well))
    whole = matrix.tocsr()
    for bore, well in enumerate(wells, number.size):
        load[bore] = well.rate if well.pressure is None else well.pressure - LEVEL
        if well.pressure is not None:
            matrix[bore] = np.arange(size) == bore
    rise = scipy.sparse.linalg.spsolve(matrix.tocsc(), load)
    readings = np.column_stack([whole @ rise, LEVEL + rise])[number.size :]
    return LEVEL + rise[: number.size], readings
