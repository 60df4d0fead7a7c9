"""The lines of a summary that show an effective tensor."""

import math
from collections.abc import Iterator
from typing import Any

from dolfinx_slgfem.effective.tensor.law import VOIGT

__all__ = ["tensor_rows"]

_MODULI = {"young": "Young's moduli", "shear": "shear moduli"}
_BOUNDS = "    Reuss to Voigt"


def tensor_rows(tensor: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The labels and texts for the summary's `effective_tensor`."""
    conditions = f"with {tensor['boundary']} conditions"
    if "conductivity" in tensor:
        yield "effective tensor", f"the conductivity, {conditions}"
        yield from _matrix(tensor["conductivity"], list("xyz"))
        yield from _principal_rows(tensor)
        return
    plane = f" in plane {tensor['plane']}" if "plane" in tensor else ""
    yield "effective tensor", f"the stiffness{plane}, {conditions}"
    names = ["xyz"[i] + "xyz"[j] for i, j in VOIGT[2 if plane else 3]]
    yield from _matrix(tensor["stiffness"], names)
    yield from _engineering_rows(tensor)


def _matrix(rows: list[list[float]], names: list[str]) -> Iterator[tuple[str, str]]:
    texts = [[f"{value:.6g}" for value in row] for row in rows]
    width = max(len(text) for row in texts for text in row)
    for name, row in zip(names, texts, strict=False):
        yield f"  {name}", "  ".join(text.rjust(width) for text in row)


def _principal_rows(tensor: dict[str, Any]) -> Iterator[tuple[str, str]]:
    bounds = tensor["reuss"]["principal_values"], tensor["voigt"]["principal_values"]
    axes = zip(tensor["principal_values"], tensor["principal_directions"], *bounds, strict=True)
    for number, (value, direction, low, high) in enumerate(axes, 1):
        along = ", ".join(f"{round(cosine, 4) + 0:g}" for cosine in direction)
        yield f"  principal value {number}", f"{value:.6g} along ({along})"
        yield _BOUNDS, f"{low:.6g} to {high:.6g}"


def _engineering_rows(tensor: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The materials are isotropic, so their bounds are the same along all axes."""
    bounds = tensor["reuss"], tensor["voigt"]
    for key, label in _MODULI.items():
        yield f"  {label}", _by_axes(tensor[key])
        yield _BOUNDS, " to ".join(f"{max(bound[key].values()):.6g}" for bound in bounds)
    yield "  bulk modulus", f"{tensor['bulk']:.6g}"
    yield _BOUNDS, " to ".join(f"{bound['bulk']:.6g}" for bound in bounds)
    yield "  Poisson's ratios", _by_axes(tensor["poisson"])


def _by_axes(values: dict[str, float]) -> str:
    texts = {axes: "none" if math.isnan(v) else f"{v:.6g}" for axes, v in values.items()}
    return ", ".join(f"{axes}: {text}" for axes, text in texts.items())
