"""A medium's law, which turns the gradient of u into a flux or a stress, in one form for all."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.problem.discretization import Discretization
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["VOIGT", "Law"]

# By dimension: the axes of each strain, in Voigt's order.
VOIGT = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}

_CHUNK = 2**16  # cells whose tensors are in memory together


@dataclass(frozen=True, eq=False)
class Law:
    """In each fine cell, the tensor Σ `fields[m]` × `terms[m]`. The figures are of all ranks."""

    comm: MPI.Intracomm
    fields: list[Floats]  # (this rank's fine cells,) each
    terms: Floats  # (fields, components, dim, components, dim)
    gradients: Floats  # (load cases, components, dim): the mean gradient of u in each
    active: Mask  # (this rank's fine cells,): those that are no voids
    weakest: float  # the smallest eigenvalue in any of these
    contrast: float  # how far the cells' smallest eigenvalues are apart

    @classmethod
    def of(cls, problem: Discretization) -> Self:
        """That of diffusion or elasticity, with the islands that conditions remove. Collective."""
        data = problem.given_fields or problem.fields
        comm = problem.layout.comm
        dim = problem.layout.dim
        if problem.kind == "diffusion":
            fields, terms, least = _conducting(data["coefficient"], dim)
            gradients = np.eye(dim)[:, None]
        else:
            fields, terms, least = _elastic(data["young"], data["poisson"], problem.kind, dim)
            gradients = _unit_strains(dim)
        active = least > 0
        weakest = comm.allreduce(least.min(initial=np.inf, where=active), min)
        contrast = comm.allreduce(least.max(initial=0), max) / weakest
        return cls(comm, fields, terms, gradients, active, float(weakest), float(contrast))

    def between_cases(self, tensors: Floats) -> Floats:
        """(..., cases, cases): `tensors` in the form in which users get theirs."""
        return np.einsum("ick,...ckel,jel->...ij", self.gradients, tensors, self.gradients)

    def bounds(self, shares: Floats) -> tuple[Floats, Floats]:
        """The bounds of Reuss and of Voigt, for cells with these `shares` of the box. Collective.

        They are the harmonic and the arithmetic mean of the tensors. Any pore makes the first zero.
        """
        terms = self.between_cases(self.terms)
        means = self.comm.allreduce(np.array([shares @ field for field in self.fields]))
        upper = np.tensordot(means, terms, 1)
        is_full = np.isclose(self.comm.allreduce(shares.sum()), 1, rtol=1e-9, atol=0)
        if not (is_full and self.comm.allreduce(bool(self.active.all()), min)):
            return np.zeros_like(upper), upper
        compliance = np.zeros_like(upper)
        for first in range(0, len(shares), _CHUNK):
            cells = slice(first, first + _CHUNK)
            tensors = np.tensordot(np.column_stack([f[cells] for f in self.fields]), terms, 1)
            compliance += np.tensordot(shares[cells], np.linalg.inv(tensors), 1)
        return np.linalg.inv(self.comm.allreduce(compliance)), upper


def _conducting(coefficient: Floats, dim: int) -> tuple[list[Floats], Floats, Floats]:
    """The fields, the terms, and each cell's smallest eigenvalue."""
    values = coefficient.reshape(-1, *coefficient.shape[2:])
    if values.ndim == 1:
        return [values], np.eye(dim)[None, None, :, None], values
    if values.ndim == 2:
        entries = [(k, k) for k in range(dim)]
        fields = list(values.T)
        least = values.min(axis=1)
    else:
        entries = list(combinations_with_replacement(range(dim), 2))
        fields = [values[:, i, j] for i, j in entries]
        least = np.linalg.eigvalsh(values)[:, 0]
    terms = np.zeros((len(entries), 1, dim, 1, dim))
    for term, (i, j) in zip(terms, entries, strict=True):
        term[0, i, 0, j] = term[0, j, 0, i] = 1
    return fields, terms, least


def _elastic(
    young: Floats, poisson: Floats, kind: str, dim: int
) -> tuple[list[Floats], Floats, Floats]:
    """The same with Lamé's two moduli as the fields."""
    shear = (young / (2 + 2 * poisson)).ravel()
    lame = 2 * shear * (poisson / (1 - (1 if kind == "plane stress" else 2) * poisson)).ravel()
    one = np.eye(dim)
    of_lame = np.einsum("ck,el->ckel", one, one)
    of_shear = np.einsum("ce,kl->ckel", one, one) + np.einsum("cl,ke->ckel", one, one)
    return [lame, shear], np.array([of_lame, of_shear]), 2 * shear + dim * lame.clip(max=0)


def _unit_strains(dim: int) -> Floats:
    """(strains, dim, dim), each shear with an engineering strain of 1."""
    strains = np.zeros((len(VOIGT[dim]), dim, dim))
    for strain, (i, j) in zip(strains, VOIGT[dim], strict=True):
        strain[i, j] += 0.5
        strain[j, i] += 0.5
    return strains
