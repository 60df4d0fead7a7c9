"""A closed domain or a free body: its loads must balance, and its solutions are centred."""

from collections.abc import Callable

import numpy as np

from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["ClosedDomain"]

_UNBALANCED = 1e-2  # of the loads' absolute values


class ClosedDomain:
    """The kernel of `operator`, with the mass matrix `mass_times`. All methods are collective."""

    def __init__(self, operator: Operator, mass_times: Callable[[Floats], Floats]) -> None:
        self._layout, self._turn = operator.layout, operator.kernel.turn
        self._motions = operator.vectors(operator.kernel)  # (motions, local dofs)
        self._loads = np.array([mass_times(motion) for motion in self._motions])
        self._inverse = np.linalg.inv(self._products(self._motions, self._loads.T))

    def balanced(self, load: Floats) -> Floats:
        """`load`, less the load of the motion that takes up what it leaves unbalanced."""
        return load - self._inverse @ self._products(self._motions, load) @ self._loads

    def centre(self, vector: Floats) -> None:
        """Make `vector` orthogonal to the motions in L², in place."""
        vector -= self._inverse @ self._products(self._loads, vector) @ self._motions

    def check(self, load: Floats, interpolation_error: Callable[[], Floats]) -> None:
        """Only rounding, or the interpolation of a callable, may leave a `load` unbalanced."""
        net, size = self._products(self._motions, load), np.abs(self._motions).max(initial=0)
        gross = self._layout.total(np.abs(load)) * self._layout.comm.allreduce(size, max)
        if (worst := np.abs(net).max()) <= 1e-8 * gross:
            return
        what, loads = "the domain is closed", "its sources and boundary fluxes"
        sums = f"they sum to {net[np.abs(net).argmax()]:.6g} (their absolute values to {gross:.6g})"
        if self._turn:
            what, loads = "the body has no support", "its loads"
            forces = ", ".join(f"{total:.6g}" for total in self._layout.totals(load))
            sums = f"their forces sum to ({forces})"
            if np.abs(self._layout.totals(load)).max() < worst / 10:
                sums = "their moments do not sum to zero"
        allowed = 2 * np.abs(self._products(self._motions, interpolation_error())).max()
        if worst > min(1e-8 * gross + allowed, gross / 2):
            raise ValueError(f"{what}, so {loads} must balance, but {sums}")
        if worst > _UNBALANCED * gross:
            warn(
                f"{what}, and on the fine mesh {loads} do not balance: {sums}. The rest is spread "
                "over the domain; a finer mesh would resolve the source"
            )

    def _products(self, rows: Floats, vectors: Floats) -> Floats:
        owned = self._layout.num_owned
        return self._layout.comm.allreduce(rows[:, :owned] @ vectors[:owned])
