"""The flux through a grid by two-point fluxes, as reservoir simulators and TauFactor have it.

These fluxes conserve mass in every cell, so their dissipation bounds the true flux from below.
That is Thomson's principle; see Doyle and Snell, Random Walks and Electric Networks (1984).
"""

from itertools import product

from mpi4py import MPI

import numpy as np
import scipy.ndimage
import scipy.sparse
from scipy.sparse import csr_array

from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
from dolfinx_slgfem.solvers.fine import EPSILON, FineSolver
from dolfinx_slgfem.solvers.sparse import Rows, multiply_rows

__all__ = ["box_conductance", "general_conductance"]

_GENERAL_RTOL = 1e-9  # on a general grid, whose bound takes the fluxes to conserve mass


class _Network:
    """Cells joined by conductances, held at 1 and 0 beyond the two ends of `axis`.

    `halves[k]` has each cell's conductance from its centre to a face across axis k. Only the
    cells `through` take part.
    """

    components = 1
    motions: Floats | None = None

    def __init__(self, halves: list[Floats], through: Mask, axis: int) -> None:
        self.comm = MPI.COMM_SELF
        self.dim = through.ndim
        size = int(through.sum())
        counted = through.cumsum().reshape(through.shape) - 1
        self.number: Integers = np.where(through, counted, -1).astype(np.int32)  # by cell
        del counted
        parts = []
        for k, half in enumerate(halves):
            number = np.moveaxis(self.number, k, 0)
            half = np.moveaxis(half, k, 0)
            joined = (number[:-1] >= 0) & (number[1:] >= 0)
            values = -1 / (1 / half[:-1][joined] + 1 / half[1:][joined])
            parts.append((values, number[:-1][joined], number[1:][joined]))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        upper = scipy.sparse.coo_array((values, (rows, columns)), (size, size)).tocsr()
        self._couplings = upper + upper.T
        self._rows = Rows.of(self._couplings)
        self.inlet, self.outlet = np.zeros((2, size))  # the conductances to the two ends
        for links, end in ((self.inlet, 0), (self.outlet, -1)):
            cells = np.moveaxis(self.number, axis, 0)[end]
            ends = np.moveaxis(halves[axis], axis, 0)[end]
            links[cells[cells >= 0]] = ends[cells >= 0]
        self.diagonal = self.inlet + self.outlet - self._couplings.sum(axis=1)

    def times(self, x: Floats, out: Floats) -> None:
        np.multiply((self.inlet + self.outlet)[:, None], x, out=out)
        multiply_rows(self._rows, x, out, out, None, x, False)

    def rows(self, *, sparser: bool) -> csr_array:
        return self._couplings + scipy.sparse.diags_array(self.diagonal * (1 + 2 * EPSILON))

    def dissipation(self, u: Floats) -> float:
        matrix = self._couplings
        drops = np.repeat(u, np.diff(matrix.indptr)) - u[matrix.indices]
        return float(self.inlet @ (1 - u) ** 2 + self.outlet @ u**2 - matrix.data @ drops**2 / 2)

    def potentials(self, rtol: float) -> Floats:
        """The value in each cell, with the relative energy error `rtol`."""
        solver = FineSolver(self)
        solver.expect(1, rtol)
        u = np.zeros((len(self.inlet), 1))

        def goal(step: Floats, _: Floats) -> Floats:
            values = (u + step)[:, 0]
            rounding = 4 * EPSILON * np.sqrt(self.diagonal @ values**2)
            return np.array([max(rtol * np.sqrt(self.dissipation(values)), rounding)])

        for _ in range(2):  # the second run starts from the true residual
            taken = np.empty_like(u)
            self.times(u, taken)
            u = u + solver.solve(self.inlet[:, None] - taken, goal).solutions
        return u[:, 0]


def _network(halves: list[Floats], axis: int) -> _Network | None:
    """The network of the cells which faces connect to both ends of `axis`, if there are any."""
    labels = scipy.ndimage.label(halves[0] > 0)[0]
    both = np.intersect1d(labels.take(0, axis), labels.take(-1, axis))
    return _Network(halves, np.isin(labels, both[both > 0]), axis) if both.any() else None


def box_conductance(values: Floats, widths: list[Floats], axis: int, rtol: float) -> float:
    """The flux along `axis` through boxes of these `widths`, with scalar or diagonal `values`."""
    sides = np.ix_(*widths)
    d = len(widths)
    volumes = sides[0] * sides[1] * (sides[2] if d == 3 else 1)
    halves = [
        (values if values.ndim == d else values[..., k]) * (2 * volumes / sides[k] ** 2)
        for k in range(d)
    ]
    network = _network(halves, axis)
    del halves, volumes
    return network.dissipation(network.potentials(rtol)) if network else 0.0


def general_conductance(tensors: Floats, nodes: Floats, axis: int) -> float:
    """A lower bound on the flux along `axis` of the grid with these `nodes` and full `tensors`.

    Two-point fluxes are not consistent here, but they still conserve mass. So they are extended
    into the cells, as Raviart and Thomas do (Lecture Notes in Math. 606, 1977), and that field's
    own dissipation is integrated.
    """
    d = nodes.shape[-1]
    active = tensors[..., 0, 0] > 0
    inverses = np.linalg.inv(np.where(active[..., None, None], tensors, np.eye(d)))

    def resistances(point: Floats) -> Floats:
        jacobians = _jacobians(nodes, point)
        volumes = np.abs(np.linalg.det(jacobians))
        return jacobians.mT @ inverses @ jacobians / volumes[..., None, None]

    centre = resistances(np.full(d, 0.5))
    halves = [2 * active / centre[..., k, k] for k in range(d)]
    network = _network(halves, axis)
    if network is None:
        return 0.0
    potentials = network.potentials(_GENERAL_RTOL)
    u = np.where(network.number >= 0, potentials[network.number], np.nan)
    faces = []  # by axis: each cell's fluxes through its low and its high face
    for k, half in enumerate(halves):
        beyond = [(int(i == k),) * 2 for i in range(d)]
        padded = np.pad(u, beyond, constant_values=(1, 0) if k == axis else np.nan)
        drops = -np.diff(padded, axis=k)
        parts = np.pad(1 / np.where(active, half, 1), beyond)
        fluxes = np.nan_to_num(drops / (np.delete(parts, 0, k) + np.delete(parts, -1, k)))
        faces.append((np.delete(fluxes, -1, k), np.delete(fluxes, 0, k)))
    low, high = np.moveaxis(np.array(faces), 0, -1)
    gauss, weights = np.polynomial.legendre.leggauss(3)
    dissipation = 0.0
    for index in map(list, product(range(3), repeat=d)):
        point = (gauss[index] + 1) / 2
        flux = low + point * (high - low)
        density = np.einsum("...i,...ij,...j", flux, resistances(point), flux)
        dissipation += (weights[index] / 2).prod() * density.sum()
    return network.dissipation(potentials) ** 2 / dissipation


def _jacobians(nodes: Floats, point: Floats) -> Floats:
    """(nx, ny[, nz], d, d): each cell's Jacobian at a `point` of the reference cell."""
    d = nodes.shape[-1]
    columns = []
    for k in range(d):
        edges = np.diff(nodes, axis=k)
        for i in set(range(d)) - {k}:
            edges = (1 - point[i]) * np.delete(edges, -1, i) + point[i] * np.delete(edges, 0, i)
        columns.append(edges)
    return np.stack(columns, axis=-1)
