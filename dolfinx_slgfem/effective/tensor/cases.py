"""The load cases of a box, and the tensor that their solutions give.

In each case u is an affine function, plus a part that is periodic or zero on the sides. The tensor
is the matrix of the solutions' energies over the volume, so its error is the square of theirs.
"""

from abc import ABC, abstractmethod

import numpy as np

from dolfinx_slgfem.effective.conductivity import RTOL
from dolfinx_slgfem.effective.tensor.law import Law
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["LoadCases"]

_SOFT = 1e-4  # of the weakest material: a softer box is solved to an absolute tolerance
_NOTHING = 100  # times its error: an energy that is no larger is that of a box which falls apart
_SKEWED = 1e-2  # the share of their energies that a mix of the cases must have, to be known well


class LoadCases(ABC):
    """The cases of `law` in a box of this `volume`. All methods are collective."""

    solutions: Floats  # (cases, unknowns): at first the affine functions

    def __init__(self, law: Law, volume: float) -> None:
        self._volume = volume
        self._soft_energy = _SOFT * law.weakest * volume

    @abstractmethod
    def relax(self) -> Floats | None:
        """Lower the solutions' energies. Return (cases,) bounds on their errors, or give up."""

    @abstractmethod
    def energies(self) -> Floats:
        """(cases, cases): a(u, v) between the `solutions`."""

    @abstractmethod
    def vector(self, case: int) -> Floats:
        """One of the solutions as a vector of the problem."""

    def allowed(self, energies: Floats) -> Floats:
        """The energy norms of the errors that solutions with these `energies` may have."""
        return RTOL * np.sqrt(np.maximum(energies, self._soft_energy))

    def tensor(self) -> Floats | None:
        """(cases, cases), or None if `relax` gives up.

        A slanted laminate is far softer in one mix of the cases than in any single one, and errors
        that are small for those would drown that. Then the principal mixes are solved for too.
        """
        energies = self._solved()
        if energies is None or not _is_skewed(energies):
            return None if energies is None else energies / self._volume
        mixes = np.linalg.eigh(energies)[1]
        self.solutions = mixes.T @ self.solutions
        energies = self._solved()
        self.solutions = mixes @ self.solutions
        return None if energies is None else _symmetric(mixes @ energies @ mixes.T) / self._volume

    def _solved(self) -> Floats | None:
        """The `energies` after `relax`, with zeros for those that their errors explain."""
        errors = self.relax()
        if errors is None:
            return None
        energies = _symmetric(self.energies())
        resists = energies.diagonal() > _NOTHING * errors**2
        is_known = np.outer(resists, resists) & (np.abs(energies) > np.outer(errors, errors))
        return np.where(is_known, energies, 0.0)


def _symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2


def _is_skewed(energies: Floats) -> bool:
    resists = energies.diagonal() > 0
    sizes = np.sqrt(energies.diagonal()[resists])
    cosines = energies[resists][:, resists] / np.outer(sizes, sizes)
    return bool((np.linalg.eigvalsh(cosines) < _SKEWED).any())
