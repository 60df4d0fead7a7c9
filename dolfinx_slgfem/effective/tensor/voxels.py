"""The load cases of an image, with no matrix, and with Fourier's preconditioner.

Each rank holds the whole image, and solves for some of the cases.
"""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.effective.tensor.cases import LoadCases
from dolfinx_slgfem.effective.tensor.law import Law
from dolfinx_slgfem.mesh.layout import Layout
from dolfinx_slgfem.mesh.vectors import Vectors
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import together, unlimited
from dolfinx_slgfem.runtime.progress import counter
from dolfinx_slgfem.solvers.fourier import FourierPreconditioner
from dolfinx_slgfem.solvers.iteration import ConjugateGradients
from dolfinx_slgfem.solvers.voxel_matrix import VoxelMatrix

__all__ = ["VoxelCases", "Voxels", "voxels_of"]

_SAME_PLANE = 1e-9  # of the box's side


class Voxels(NamedTuple):
    """A subdivided mesh that is a whole grid of boxes."""

    layout: Layout
    planes: list[Floats]  # for each axis, the coordinates of the fine cells' faces
    origins: Integers  # (coarse cells, dim): the index of each one's first fine cell

    def image(self, values: Floats) -> Floats:
        """(nx, ny[, nz]): all ranks' `values` on their fine cells. Collective."""
        layout = self.layout
        shape = layout.lattice.shape
        image = np.empty([len(x) - 1 for x in self.planes])
        for cells, some in unlimited(layout.comm).allgather((layout.cells, values)):
            for origin, block in zip(self.origins[cells], some.reshape(-1, *shape), strict=True):
                image[*map(slice, origin, origin + shape)] = block
        return image


def voxels_of(layout: Layout) -> Voxels | None:
    """The grid of the fine mesh, if it is one that has no hole or slit, and some inner nodes."""
    lines = layout.coarse.lines
    if lines is None:
        return None
    planes = []
    origins = []
    for by_cell in lines:
        x = np.unique(by_cell)
        x = x[np.diff(x, prepend=-np.inf) > _SAME_PLANE * np.ptp(x)]
        planes.append(x)
        origins.append(_nearest(x, by_cell[:, 0]))
    counts = np.array([len(x) for x in planes])
    has_all_cells = (counts - 1).prod() == len(layout.coarse.cells) * layout.lattice.size
    has_all_nodes = counts.prod() == layout.space.dofmap.index_map.size_global
    is_grid = has_all_cells and has_all_nodes and counts.min() > 2
    return Voxels(layout, planes, np.column_stack(origins)) if is_grid else None


class VoxelCases(LoadCases):
    """Those of `law` on `voxels`, for a problem with this `layout`.

    It gives up when a case has taken the `most` iterations.
    """

    def __init__(
        self, layout: Vectors, law: Law, voxels: Voxels, periodic: bool, most: int
    ) -> None:
        planes = voxels.planes
        super().__init__(law, float(np.prod([np.ptp(x) for x in planes])))
        self._layout = layout
        self._planes = planes
        self._most = most
        widths = [np.diff(x) for x in planes]
        images = [voxels.image(field) for field in law.fields]
        reference = np.tensordot([image.mean() for image in images], law.terms, 1)
        self._matrix = VoxelMatrix(widths, images, law.terms, periodic=periodic)
        del images
        self._preconditioner = FourierPreconditioner(self._matrix, widths, reference)
        # Without voids, no eigenvalue of the preconditioned matrix is much smaller than this.
        stiffest = np.linalg.eigvalsh(reference.reshape(law.gradients[0].size, -1))[-1]
        evenness = np.prod([width.min() / width.max() for width in widths])
        self._smallest = float(evenness * law.weakest / stiffest)

        self.solutions = np.zeros((len(law.gradients), self._matrix.size))
        arms = np.ix_(*(x - x.mean() for x in planes))
        for u, gradient in zip(self.solutions, law.gradients, strict=True):
            for values, slopes in zip(self._matrix.on_nodes(u), gradient, strict=True):
                values[:] = sum(slope * arm for slope, arm in zip(slopes, arms, strict=True))

    def relax(self) -> Floats | None:
        comm = self._layout.comm
        errors = np.zeros(len(self.solutions))
        with together(comm), counter("iterations", comm) as bar, self._layout.threads(small=True):

            def precondition(residual: Floats, out: Floats) -> None:
                self._preconditioner.apply(residual, out)
                bar.update()

            iteration = ConjugateGradients(
                MPI.COMM_SELF, self._matrix.times, precondition, self._smallest, False
            )
            for case in self._own_cases:
                errors[case] = self._relaxed(iteration, self.solutions[case])
                if errors[case] == np.inf:
                    break
        errors = comm.allreduce(errors)
        if not np.isfinite(errors).all():
            return None
        for case, u in enumerate(self.solutions):
            comm.Bcast(u, case % comm.size)
        return errors

    def energies(self) -> Floats:
        energies = np.zeros((len(self.solutions),) * 2)
        for case in self._own_cases:
            energies[case] = self.solutions @ self._matrix.apply(self.solutions[case])
        return self._layout.comm.allreduce(energies)

    def vector(self, case: int) -> Floats:
        indices = map(_nearest, self._planes, self._layout.coordinates.T)
        by_node = np.moveaxis(self._matrix.on_nodes(self.solutions[case]), 0, -1)
        return by_node[*indices].ravel()

    @property
    def _own_cases(self) -> range:
        comm = self._layout.comm
        return range(comm.rank, len(self.solutions), comm.size)

    def _relaxed(self, iteration: ConjugateGradients, u: Floats) -> float:
        """Solve for `u` in place, and return the error that it may have, or infinity."""
        load = self._matrix.apply(u)
        energy = u @ load
        load *= -1
        self._matrix.constrain(load)
        result = iteration.solve(
            load[:, None], lambda _, norms: self.allowed(energy - norms**2), self._most
        )
        if not result.converged:
            return np.inf
        step = result.solutions[:, 0]
        u += step
        return float(self.allowed(energy - step @ load))


def _nearest(planes: Floats, x: Floats) -> Integers:
    """The index of the plane at each `x`."""
    return ((planes[1:] + planes[:-1]) / 2).searchsorted(x)
