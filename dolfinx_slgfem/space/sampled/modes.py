"""From the samples to each node's modes.

This is a proper orthogonal decomposition on each star, by the method of snapshots (Sirovich, Quart.
Appl. Math. 45, 1987).
"""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from dolfinx_slgfem.local.modes import graded_directions
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.equations.motions import null_directions
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import summed, together
from dolfinx_slgfem.runtime.progress import progress

__all__ = ["Directions", "principal_directions", "sorted_directions"]

_GRAM_ROUNDING = 1e-11  # an eigenvalue below this share of a Gram matrix's largest is not known
_DEPENDENT_MOTION = 1e-12  # one with only this share of its energy left depends on those before it


@dataclass(frozen=True, eq=False)
class Directions:
    """The candidates for the modes of some nodes, orthonormal in energy and the best first."""

    spectra: list[Floats]  # each node's λ, descending; a hat's is infinite
    weights: Floats  # (nodes, samples, samples): a column for each λ, as `SampledBasis` has them


def principal_directions(
    operator: Operator, samples: Floats, nodes: Integers, tolerance: float
) -> Directions:
    """For each of `nodes`: its hat Λ, and the principal directions of Λ × the samples. Collective.

    λ is a direction's energy, relative to what the samples have for each node of the mesh. It
    is accurate down to `tolerance`². For a vector, Λ times each rigid motion stands for the hat.
    Those that move a Dirichlet node under the hat are left out.
    """
    layout = operator.layout
    size = samples.shape[1]
    k = len(operator.equation.motions)
    unit = max(size - k, 1) / len(layout.coarse.nodes)
    weights = _first_weights(operator, samples, nodes)

    def grams(chosen: Integers, weights: Floats) -> Floats:
        return _grams(operator, samples, nodes[chosen], weights)

    return sorted_directions(layout.comm, grams, weights, k, unit, tolerance)


def sorted_directions(
    comm: MPI.Intracomm,
    grams_of: Callable[[Integers, Floats], Floats],
    weights: Floats,
    k: int,
    unit: float,
    tolerance: float,
) -> Directions:
    """The directions of some nodes, whose `weights` (nodes, n, n) make `k` motions and the rest.

    `grams_of` gives the Gram matrices of some of the nodes, for their weights. Eigenvalues count in
    this `unit`. Collective.
    """
    count, size, _ = weights.shape
    grams = grams_of(np.arange(count), weights)
    rounding = _GRAM_ROUNDING * grams[:, k:, k:].max(axis=(1, 2), initial=0)
    _project_out_hats(weights, grams, k)

    # Where that Gram matrix is too coarse, as at a channel, it only sorts the directions by size.
    again = rounding > tolerance**2 * unit
    if again.any():
        rotations = np.linalg.eigh(grams[again, k:, k:])[1][..., ::-1]
        turned = weights[again]
        turned[..., k:] = turned[..., k:] @ rotations
        finer = grams_of(np.flatnonzero(again), turned)
        _project_out_hats(turned, finer, k)
        weights[again] = turned
        grams[again] = finer

    result = np.zeros_like(weights)
    eigenvalues = np.zeros((count, size - k))
    hats = weights[..., :k].any(axis=1)
    with together(comm):
        for i in range(comm.rank, count, comm.size):
            widths, rotation = graded_directions(grams[i, k:, k:])
            modes = weights[i, :, k:] @ rotation
            modes *= np.where(modes[k:].sum(axis=0) < 0, -1, 1)  # so that rounding does not decide
            modes = np.hstack([weights[i, :, :k][:, hats[i]], modes])
            result[i, :, : modes.shape[1]] = modes
            eigenvalues[i] = widths**2 / unit
    pairs = zip(hats.sum(axis=1), summed(comm, eigenvalues), strict=True)
    spectra = [np.append(np.full(first, np.inf), values) for first, values in pairs]
    return Directions(spectra, summed(comm, result))


def _first_weights(operator: Operator, samples: Floats, nodes: Integers) -> Floats:
    """(nodes, n, n): each node's admissible motions, and the samples less their values there.

    Those values go only against cancellation, and only where the constant is admissible.
    """
    layout = operator.layout
    coarse = layout.coarse
    motions = operator.equation.motions
    corners = coarse.cells[layout.cells]
    size = samples.shape[1]
    b = layout.components
    k = len(motions)
    values = np.zeros((len(coarse.nodes), b, size))  # at the nodes, once from each cell
    at_corners = samples[:, :, layout.unknowns.spread(layout.lattice.vertices)].mT
    np.add.at(values, corners, at_corners.reshape(*corners.shape, b, size))

    # The motions' Gram matrices on the Dirichlet nodes under each hat.
    moved = np.zeros((len(coarse.nodes), k, k))
    under = layout.unknowns.hats > 0
    held = (operator.fixed & operator.live)[layout.dofs]
    for row in np.flatnonzero(held.any(axis=1)):
        x = coarse.coordinates(layout.cells[row])
        r = motions.at(coarse, x).reshape(-1, k)[held[row]]
        moved[corners[row]] += np.einsum("pv,pi,pj->vij", under[held[row]], r, r)
    values = summed(layout.comm, values[nodes])
    moved = summed(layout.comm, moved[nodes])
    free = moved[:, range(b), range(b)] == 0
    values *= free[..., None] / coarse.valence[nodes, None, None]

    weights = np.tile(np.eye(size), (len(nodes), 1, 1))
    weights[:, :b, b:] = -values[..., b:]
    for i in np.flatnonzero(moved.any(axis=(1, 2))):
        admissible = null_directions(moved[i])
        weights[i, :, :k] = 0
        weights[i, :k, : admissible.shape[1]] = admissible
    return weights


def _grams(operator: Operator, samples: Floats, nodes: Integers, weights: Floats) -> Floats:
    """(nodes, n, n): the energy products of each node's hat times its n weighted samples."""
    layout = operator.layout
    hats = layout.unknowns.hats
    index = np.full(len(layout.coarse.nodes), -1)
    index[nodes] = np.arange(len(nodes))
    places = index[layout.coarse.cells[layout.cells]]
    matrices = operator.matrix.cells
    grams = np.zeros_like(weights)
    with together(layout.comm), layout.threads(small=True):
        for row, vertex in progress(np.argwhere(places >= 0).tolist(), "modes", layout.comm):
            functions = samples[row].T @ weights[places[row, vertex]]
            functions *= hats[:, vertex, None]
            grams[places[row, vertex]] += matrices[row].energy(functions, functions)
    return summed(layout.comm, grams)


def _project_out_hats(weights: Floats, grams: Floats, k: int) -> None:
    """Make the first `k` functions orthonormal or zero, and the rest orthogonal to them."""
    sizes = grams[:, range(k), range(k)].copy()
    for i in range(k):
        square = grams[:, i, i]
        independent = square > _DEPENDENT_MOTION * np.abs(sizes[:, i])
        scale = np.where(independent, square, np.inf)[:, None, None] ** -0.5
        weights[..., i : i + 1] *= scale
        shares = grams[:, i : i + 1, i + 1 :] * scale
        weights[..., i + 1 :] -= weights[..., i : i + 1] * shares
        grams[:, i + 1 :, i + 1 :] -= shares.mT * shares
