"""M u̇ + K u = load(t) in a space, with functions of its own for all that the space lacks."""

from itertools import batched

import numpy as np
import scipy.sparse

from dolfinx_slgfem.mesh.vectors import products
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.solvers.fine import BLOCK
from dolfinx_slgfem.space.basis import as_row
from dolfinx_slgfem.space.dynamics.drives import Drives
from dolfinx_slgfem.space.online import Online

__all__ = ["Model"]


class Model:
    """The function u = B w + Σ pⱼ Pⱼ, whose coefficients x are w and then p. All is collective.

    B is the space's basis and some functions more. Pⱼ has the Dirichlet values of drive j, and the
    first also any large constant, which so never meets the rounding of a reduced matrix.
    `span` has the shortest and the longest time that the wells' functions are to follow, and
    `initial` is the vector of u at the model's start.
    """

    def __init__(
        self, space: Online, drives: Drives, span: tuple[float, float], initial: Floats
    ) -> None:
        self.problem = space.problem
        self.drives = drives
        self._layout = space.layout
        kernel = self.problem.kernel.weighted(drives.mass.apply)

        zero = np.zeros_like(initial)
        base, *varying = (
            zero if data.is_zero else space.lifting.part(data).vector
            for data in (drives.data, *drives.varying_data)
        )
        base = base + products(self._layout, kernel.inertia, initial - base) @ kernel.motions
        given = [base, initial - base, *[zero] * (len(drives.wells) - 1), *varying]
        self.given = scipy.sparse.vstack(list(map(as_row, given)), format="csr")  # the Pⱼ

        functions = self._further_functions(space, [given[1], *varying], span)
        # (size, motions): the coefficients of the kernel, which are orthonormal in M.
        self.stiffness, self.motions = space.galerkin.stiffness.enriched(functions, kernel.motions)
        self.basis = self.stiffness.basis
        self.mass = self.stiffness.of(drives.mass)

        # (size, drives) each: the loads less K Pⱼ, and M Pⱼ.
        self.loads = np.zeros((self.basis.size, len(given)))
        self.masses = np.zeros_like(self.loads)
        for batch in batched(range(len(given)), BLOCK):
            self._reduce_drives(list(batch), given)

    def _further_functions(
        self, space: Online, vectors: list[Floats], span: tuple[float, float]
    ) -> list[scipy.sparse.csr_array]:
        """The free parts of `vectors`, and the wells' functions, each `as_row`."""
        operator = self.problem.operator
        drives = self.drives
        if not self.problem.kernel and not self._layout.total(operator.fixed & operator.live):
            motions = map(operator.ties.copied, operator.matrix.soft_motions())
            vectors = [*vectors, *motions]  # so that nothing is lost
        rows = [as_row(np.where(operator.fixed, 0, vector)) for vector in vectors]
        for some in batched(filter(None, drives.wells), BLOCK):
            rows += [as_row(part.vector) for part in space.well_parts(some) if part]
        for wells in drives.wells:
            rows += map(as_row, space.early_functions(wells, drives.mass, span))
        return rows

    def _reduce_drives(self, numbers: list[int], given: list[Floats]) -> None:
        """Fill these drives' columns of `loads` and `masses`."""
        loads = self.drives.loads[numbers].toarray()
        lifted = []
        for load, j in zip(loads, numbers, strict=True):
            if self._layout.comm.allreduce(self.given[[j]].nnz):
                load -= self.problem.operator.apply(given[j])
                lifted.append(j)
        self.loads[:, numbers] = self.basis.restrict(list(loads))
        if lifted:
            masses = [self.drives.mass.apply(given[j]) for j in lifted]
            self.masses[:, lifted] = self.basis.restrict(masses)

    @property
    def start(self) -> Floats:
        """The coefficients of the initial value."""
        x = np.zeros(self.basis.size + self.given.shape[0])
        x[self.basis.size :][:2] = 1
        return x

    def vector(self, x: Floats) -> Floats:
        """The values of the function with the coefficients `x`."""
        n = self.basis.size
        with self._layout.threads():
            (u,) = self.basis.vectors(x[:n, None])
        u += x[n:] @ self.given
        return u

    def functional(self, vector: Floats) -> Floats:
        """The weights that `read` a function's product with `vector` from its coefficients."""
        return np.append(self.basis.restrict([vector]), products(self._layout, self.given, vector))

    def read(self, weights: Floats, x: Floats) -> float:
        """The value of a `functional` for the coefficients `x`."""
        n = self.basis.size
        (free,) = self.basis.dots(weights[:n, None], x[:n, None])
        return float(free + weights[n:] @ x[n:])

    def residual(self, x: Floats, rate: Floats) -> Floats:
        """The vector load − Ku − Mu̇, from the coefficients of u and u̇."""
        load = x[self.basis.size :] @ self.drives.loads
        stored = self.drives.mass.apply(self.vector(rate))
        return load - self.problem.operator.apply(self.vector(x)) - stored
