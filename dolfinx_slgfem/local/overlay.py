"""The patches of an overlay: parts of the fine matrix, chosen by the unknowns' coordinates."""

from functools import cached_property, partial

import numpy as np

from dolfinx_slgfem.local.modes import Cut, Modes, make_modes
from dolfinx_slgfem.local.overlay_halo import OverlayHalo
from dolfinx_slgfem.local.rims import Noise, first_draws, hat_energies, open_modes
from dolfinx_slgfem.local.sparse_patch import Places, SparsePatch
from dolfinx_slgfem.problem.discrete.assembly import Stiffness
from dolfinx_slgfem.problem.equations.motions import null_directions
from dolfinx_slgfem.runtime.arrays import Floats, Integers

__all__ = ["OverlayPatch"]

_KEYS = 2**30 / np.pi  # a grid of places for each coarse cell, on whose planes no usual node lies


class OverlayPatch:
    """The patch of `node`, among the unknowns of `halo`. Nothing is collective."""

    def __init__(self, halo: OverlayHalo, node: int) -> None:
        self._halo = halo
        self._node = node
        centre = halo.boxes.node_positions[node]
        inside, self._cells = halo.around(centre)
        hat = (1 - abs(halo.positions[inside] - centre)).clip(0).prod(axis=1)
        is_free = ~halo.fixed[inside]
        self._held = inside[(hat > 0) & ~is_free & halo.live[inside]]
        self.inner = inside[is_free]  # its unknowns, as rows of the halo
        star = np.flatnonzero(hat[is_free] > 0)
        self._star = star[_by_place(halo.places[self.inner[star]])]  # among the `inner`
        self._hat = hat[is_free][self._star]

    @cached_property
    def dofs(self) -> Integers:
        """The rows of the halo that its snapshots live on: the `inner`, and an open rim."""
        if not self._halo.is_open:
            return self.inner
        return np.append(self.inner, np.setdiff1d(self._halo.neighbours(self.inner), self.inner))

    @cached_property
    def _is_singular(self) -> bool:
        """Whether it is all of a closed domain."""
        halo = self._halo
        return bool(
            halo.kernel.shape[1] > 0 and np.isin(halo.matrix[self.inner].indices, self.inner).all()
        )

    @cached_property
    def posed(self) -> SparsePatch:
        halo = self._halo
        rows = np.arange(len(self.dofs))
        pins = rows[halo.pinned[self.dofs]] if self._is_singular else rows[:0]
        places = Places(pins, rows[len(self.inner) :], self._star[None], self._star[None])
        matrix = halo.matrix[self.dofs][:, self.dofs]
        norm = None
        if halo.is_open:
            norm = halo.free_norm(self.inner, self.dofs)
        elif halo.symmetry != "definite":
            norm = halo.norm[self.dofs][:, self.dofs]
        return SparsePatch(matrix, self._loads(), places, halo.dim, norm, halo.symmetry)

    def _loads(self) -> Floats:
        """(dofs, sources): a basis of the loads of each coarse cell's polynomials."""
        halo = self._halo
        place = np.full(len(halo.numbers), -1)
        place[self.inner] = np.arange(len(self.inner))
        groups = [halo.cell_loads(cell) for cell in self._cells.tolist()]
        loads = np.zeros((len(self.dofs) + 1, sum(basis.shape[1] for _, basis in groups)))
        first = 0
        for rows, basis in groups:
            loads[place[rows], first : first + basis.shape[1]] = basis
            first += basis.shape[1]
        return loads[:-1]

    def modes(self, cut: Cut) -> tuple[Modes, Floats | None]:
        """Its modes on the `star`, and the rim values of its harmonic snapshots."""
        halo = self._halo
        star = self.inner[self._star]
        if len(star) == 0:
            return Modes(np.zeros(0), np.zeros((1, 0, 0))), None
        norm = halo.norm[star][:, star]
        stiffness = Stiffness(norm.indptr, norm.indices, norm.data)
        held = halo.motions[self._held]
        motions = (halo.motions[star] @ null_directions(held.T @ held))[None]
        moments = halo.kernel[self.dofs].T @ self.posed.loads if self._is_singular else None
        modes_of = partial(
            make_modes,
            hat=self._hat[None],
            stiffness=[stiffness],
            cut=cut,
            motions=motions,
            moments=moments,
        )
        if self.posed.size == 0:
            return modes_of(self.posed.snapshots()), None
        # Where the fine cells are as large as the coarse ones, the hat may be 1 on all of the star.
        weights = hat_energies(*stiffness, self._hat) + abs(norm @ self._hat) * self._hat**2
        noise = Noise(self._node, weights[None], motions)
        return open_modes(self.posed, noise, first_draws(cut, halo.dim, halo.components), modes_of)

    @property
    def star(self) -> Integers:
        """The global numbers of the unknowns under its hat."""
        return self._halo.numbers[self.inner[self._star]]


def _by_place(places: Floats) -> Integers:
    """An order of the unknowns at these `places` that does not depend on the ranks."""
    return np.lexsort(np.floor(_KEYS * places + 0.5).T[::-1])
