"""The motions that cost a problem no energy: its loads must balance, and its solutions are centred.

A closed domain has the constants, and a body the rigid motions that no support stops. A held domain
has none, and then every method here leaves its argument as it is. So no caller need ask.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dolfinx_slgfem.mesh.vectors import Vectors, products
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.checks import point_text
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["Kernel"]

_ROUNDING = 1e-8  # of the loads' absolute values: they balance
_UNBALANCED = 1e-2  # of the same: they deserve a warning
_WHOLE = 1 - 1e-9  # the share of a translation's square in a kernel that has it


class Kernel:
    """The kernel of K, in the inner product of a mass matrix M. All methods are collective.

    Args:
        layout: That of the vectors.
        null_space: (motions, local dofs): any basis of the kernel.
        mass: The product with M.
    """

    def __init__(
        self, layout: Vectors, null_space: Floats, mass: Callable[[Floats], Floats]
    ) -> None:
        self._layout = layout
        self._null_space = null_space
        self._mass = mass

    def __len__(self) -> int:
        return len(self._null_space)

    def weighted(self, mass: Callable[[Floats], Floats]) -> "Kernel":
        """The same kernel with another mass matrix."""
        return Kernel(self._layout, self._null_space, mass)

    @property
    def turns(self) -> bool:
        """Whether some of the motions are rotations."""
        return len(self) > int(self._slides.sum())

    @property
    def freedom(self) -> str:
        """What a body with these motions can do, such as "slide along y"."""
        layout = self._layout
        free = np.flatnonzero(self._slides).tolist()
        if layout.components == layout.dim:
            slide = "slide along " + " and ".join("xyz"[c] for c in free)
        else:
            slide = "shift in component " + " and ".join(map(str, free))
        return ", and to ".join([slide] * bool(free) + ["turn"] * self.turns)

    @cached_property
    def _slides(self) -> Mask:
        """(components,): whether a constant in each is among the motions."""
        layout = self._layout
        b = layout.components
        if len(self) == 0 or b == 1:
            return np.full(b, len(self) > 0)
        motions = self._null_space
        moving = motions.any(axis=0).reshape(-1, b).any(axis=1)
        sums = np.array([layout.totals(motion) for motion in motions])  # (motions, components)
        weights = np.linalg.solve(products(layout, motions, motions.T), sums)
        return (weights * sums).sum(axis=0) > _WHOLE * layout.total(moving.repeat(b)) / b

    @property
    def motions(self) -> Floats:
        """(motions, local dofs): a basis that is orthonormal in M."""
        return self._orthonormal[0]

    @property
    def inertia(self) -> Floats:
        """(motions, local dofs): M times the `motions`."""
        return self._orthonormal[1]

    @cached_property
    def _orthonormal(self) -> tuple[Floats, Floats]:
        motions = self._null_space
        if len(motions) == 0:
            return motions, motions
        loads = np.array([self._mass(motion) for motion in motions])
        factor = np.linalg.cholesky(products(self._layout, motions, loads.T))
        return np.linalg.solve(factor, motions), np.linalg.solve(factor, loads)

    def balanced(self, load: Floats) -> Floats:
        """`load` with the uniform sink, or the inertia, that takes up what it leaves unbalanced."""
        if len(self) == 0:
            return load
        return load - products(self._layout, self.motions, load) @ self.inertia

    def centre(self, vector: Floats) -> None:
        """Take its mean or its rigid motion off `vector`, in place."""
        if len(self):
            vector -= products(self._layout, self.inertia, vector) @ self.motions

    def check(self, load: Floats, interpolation_error: Callable[[], Floats]) -> None:
        """Only rounding, or the interpolation of a callable, may leave a `load` unbalanced."""
        if len(self) == 0:
            return
        layout = self._layout
        net = products(layout, self._null_space, load)
        worst = np.abs(net).max()
        size = layout.comm.allreduce(np.abs(self._null_space).max(initial=0), max)
        gross = layout.total(np.abs(load)) * size
        if worst <= _ROUNDING * gross:
            return
        what, loads, sums = self._words(load, net, gross)
        allowed = 2 * np.abs(products(layout, self._null_space, interpolation_error())).max()
        if worst > min(_ROUNDING * gross + allowed, gross / 2):
            raise ValueError(f"{what}, so {loads} must balance, but {sums}")
        if worst > _UNBALANCED * gross:
            warn(
                f"{what}, and on the fine mesh {loads} do not balance: {sums}. The rest is spread "
                "over the domain; a finer mesh would resolve the source"
            )

    def _words(self, load: Floats, net: Floats, gross: float) -> tuple[str, str, str]:
        """For a message: why loads must balance, what they are called, and how these fail to."""
        worst = net[np.abs(net).argmax()]
        if self._slides.all() and not self.turns:
            sums = f"they sum to {worst:.6g} (their absolute values to {gross:.6g})"
            return "the domain is closed", "its sources and boundary fluxes", sums
        forces = self._layout.totals(load) * self._slides + 0.0
        sums = f"their forces sum to {point_text(forces)}"
        if np.abs(forces).max() < abs(worst) / 10:
            sums = "their moments do not sum to zero"
        if self._slides.all():
            return "the body has no support", "its loads", sums
        what = f"the supports leave the body free to {self.freedom}"
        return what, "the loads that would move it", sums
