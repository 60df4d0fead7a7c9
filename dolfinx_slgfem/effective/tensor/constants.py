"""The numbers by which engineers know a conductivity or a stiffness."""

from typing import Any

import numpy as np

from dolfinx_slgfem.effective.tensor.law import VOIGT
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["engineering_constants", "principal_axes"]

_ZERO = 1e-13  # of the largest eigenvalue: a smaller one is rounding
_ACROSS = 1e-6  # the sine of an angle that counts as none


def principal_axes(conductivity: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues (d,), the largest first, and their unit directions (d, d) as rows."""
    values, vectors = np.linalg.eigh(conductivity)
    values[values < _ZERO * values[-1]] = 0
    directions = vectors.T[::-1]
    longest = np.abs(directions).round(6).argmax(axis=1)
    signs = np.sign(directions[range(len(values)), longest])
    return values[::-1], directions * signs[:, None] + 0.0


def engineering_constants(stiffness: Floats) -> dict[str, Any]:
    """Young's and the shear moduli and Poisson's ratios, each by its axes, and the bulk modulus.

    They are read from the compliance. The ratio "xy" is the contraction along y under a pull along
    x. A modulus is 0 where the box gives way, and a ratio is NaN where either of its axes does.
    """
    dim = 2 if len(stiffness) == len(VOIGT[2]) else 3
    values, vectors = np.linalg.eigh(stiffness)
    resists = values > _ZERO * values[-1]
    compliance = vectors[:, resists] / values[resists] @ vectors[:, resists].T

    def modulus(stress: Floats) -> float:
        gives_way = np.linalg.norm(stress @ vectors[:, ~resists]) > _ACROSS
        return 0.0 if gives_way else float(1 / (stress @ compliance @ stress))

    units = np.eye(len(stiffness))
    moduli = [modulus(stress) for stress in units]
    shears = zip(VOIGT[dim][dim:], moduli[dim:], strict=True)
    ratios = {
        _named(i, j): float(-compliance[j, i] * moduli[i] + 0) if moduli[i] * moduli[j] else np.nan
        for i, j in sorted(VOIGT[dim][dim:])
    }
    return {
        "young": {_named(i): moduli[i] for i in range(dim)},
        "shear": {_named(*axes): value for axes, value in shears},
        "poisson": ratios,
        "bulk": modulus(units[:dim].sum(axis=0)),
    }


def _named(*axes: int) -> str:
    return "".join("xyz"[axis] for axis in axes)
