"""Affine functions that cost a form no energy, such as constants and rigid motions."""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
import scipy.linalg

from dolfinx_slgfem.mesh.coarse import CoarseMesh
from dolfinx_slgfem.runtime.arrays import Floats
from dolfinx_slgfem.runtime.checks import point_text

__all__ = ["Motions", "null_directions"]

_LEVEL = 1e-8  # a motion with no larger slope is a translation
_NULL = 1e-11  # a smaller eigenvalue of a Gram matrix with a unit diagonal is zero


@dataclass(frozen=True, eq=False)
class Motions:
    """Motion i is `affine[i] @ (1, ξ)`, with ξ measured from the mesh's centre in its size."""

    affine: Floats  # (motions, components, 1 + dim)

    @classmethod
    def constants(cls, components: int, dim: int) -> Self:
        return cls(np.eye(components)[..., None] * np.eye(1 + dim)[0])

    @classmethod
    def rigid(cls, dim: int) -> Self:
        """The translations, and then the rotations."""
        turns = np.zeros((dim * (dim - 1) // 2, dim, 1 + dim))
        for turn, (i, j) in zip(turns, combinations(range(dim), 2), strict=True):
            turn[i, 1 + j] = -1
            turn[j, 1 + i] = 1
        return cls(np.concatenate([cls.constants(dim, dim).affine, turns]))

    def __len__(self) -> int:
        return len(self.affine)

    @property
    def turn(self) -> bool:
        """Whether any is not constant, so that a piece can hinge on a vertex or an edge."""
        return bool((np.abs(self.affine[..., 1:]) > _LEVEL).any())

    def combined(self, weights: Floats) -> Self:
        """The motions with these `weights` (motions, n)."""
        return type(self)(np.einsum("kn,kcj->ncj", weights, self.affine))

    def at(self, coarse: CoarseMesh, x: Floats) -> Floats:
        """(..., components, motions): their values at the points (..., dim)."""
        slopes = self.affine[..., 1:].T / coarse.size
        return self.affine[..., 0].T + np.tensordot(x - coarse.box.mean(axis=0), slopes, 1)

    def describe(self) -> str:
        """What the body can do, for a message; a translation first, if there is one."""
        count, components, columns = self.affine.shape
        slopes = self.affine[..., 1:].reshape(count, -1)
        level = np.eye(count)
        if abs(slopes).max() > _LEVEL:
            level = scipy.linalg.null_space(slopes.T, _LEVEL)
        if level.size == 0:
            return "turn"
        direction = level[:, 0] @ self.affine[..., 0]
        direction = (direction / direction[np.abs(direction).argmax()]).round(6) + 0.0
        if components != columns - 1:
            return f"shift by any multiple of {point_text(direction)}"
        along = "xyz"[direction.argmax()] if np.count_nonzero(direction) == 1 else None
        return f"slide along {along or point_text(direction)}"


def null_directions(gram: Floats, tolerance: float = _NULL) -> Floats:
    """(n, nullity): the combinations that a Gram matrix (n, n) leaves without weight."""
    if not gram.any():
        return np.eye(len(gram))
    scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    null = np.linalg.qr(vectors[:, values < tolerance] / scale[:, None])[0]
    # The basis is taken from the projector, so that rounding does not decide it.
    projector = (null @ null.T).round(9)
    chosen = np.sort(scipy.linalg.qr(projector, pivoting=True)[2][: null.shape[1]])
    return (null @ null.T)[:, chosen]
