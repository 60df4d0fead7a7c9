"""From the samples to each node's modes."""

from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.local.modes import graded_directions
from dolfinx_slgfem.problem.discrete.operator import Operator
from dolfinx_slgfem.problem.equations.motions import null_directions
from dolfinx_slgfem.runtime.arrays import Floats, Integers
from dolfinx_slgfem.runtime.parallel import summed, together
from dolfinx_slgfem.runtime.progress import progress

__all__ = ["Directions", "principal_directions"]

_GRAM_ROUNDING = 1e-11  # an eigenvalue below this share of a Gram matrix's largest is not known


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
    layout, size, k = operator.layout, samples.shape[1], len(operator.equation.motions)
    unit = max(size - k, 1) / len(layout.coarse.nodes)
    weights = _first_weights(operator, samples, nodes)
    grams = _grams(operator, samples, nodes, weights)
    rounding = _GRAM_ROUNDING * grams[:, k:, k:].max(axis=(1, 2), initial=0)
    _project_out_hats(weights, grams, k)

    # Where that Gram matrix is too coarse, as at a channel, it only sorts the directions by size.
    if (again := rounding > tolerance**2 * unit).any():
        rotations = np.linalg.eigh(grams[again, k:, k:])[1][..., ::-1]
        turned = weights[again]
        turned[..., k:] = turned[..., k:] @ rotations
        finer = _grams(operator, samples, nodes[again], turned)
        _project_out_hats(turned, finer, k)
        weights[again], grams[again] = turned, finer

    result, eigenvalues = np.zeros_like(weights), np.zeros((len(nodes), size - k))
    hats = weights[..., :k].any(axis=1)
    with together(layout.comm):
        for i in range(layout.comm.rank, len(nodes), layout.comm.size):
            widths, rotation = graded_directions(grams[i, k:, k:])
            modes = weights[i, :, k:] @ rotation
            modes *= np.where(modes[k:].sum(axis=0) < 0, -1, 1)  # so that rounding does not decide
            modes = np.hstack([weights[i, :, :k][:, hats[i]], modes])
            result[i, :, : modes.shape[1]], eigenvalues[i] = modes, widths**2 / unit
    pairs = zip(hats.sum(axis=1), summed(layout.comm, eigenvalues), strict=True)
    spectra = [np.append(np.full(count, np.inf), values) for count, values in pairs]
    return Directions(spectra, summed(layout.comm, result))


def _first_weights(operator: Operator, samples: Floats, nodes: Integers) -> Floats:
    """(nodes, n, n): each node's admissible motions, and the samples less their values there.

    Those values go only against cancellation, and only where the constant is admissible.
    """
    layout, lattice, motions = operator.layout, operator.layout.lattice, operator.equation.motions
    corners, count = layout.coarse.cells[layout.cells], len(layout.coarse.nodes)
    size, b, k = samples.shape[1], layout.components, len(motions)
    values, moved = np.zeros((count, b, size)), np.zeros((count, k, k))
    at_corners = samples[:, :, layout.unknowns.spread(lattice.vertices)].mT
    np.add.at(values, corners, at_corners.reshape(*corners.shape, b, size))
    held = (operator.fixed & operator.live)[layout.dofs]
    for row in np.flatnonzero(held.any(axis=1)):
        x = layout.coarse.coordinates(layout.cells[row])
        r, under = motions.at(layout.coarse, x).reshape(-1, k)[held[row]], layout.unknowns.hats > 0
        moved[corners[row]] += np.einsum("pv,pi,pj->vij", under[held[row]], r, r)
    values, moved = summed(layout.comm, values[nodes]), summed(layout.comm, moved[nodes])
    values *= (moved[:, range(b), range(b)] == 0)[..., None] / layout.coarse.valence[
        nodes, None, None
    ]

    weights = np.tile(np.eye(size), (len(nodes), 1, 1))
    weights[:, :b, b:] = -values[..., b:]
    for i in np.flatnonzero(moved.any(axis=(1, 2))):
        admissible, weights[i, :, :k] = null_directions(moved[i]), 0
        weights[i, :k, : admissible.shape[1]] = admissible
    return weights


def _grams(operator: Operator, samples: Floats, nodes: Integers, weights: Floats) -> Floats:
    """(nodes, n, n): the energy products of each node's hat times its n weighted samples."""
    layout, hats = operator.layout, operator.layout.unknowns.hats
    index = np.full(len(layout.coarse.nodes), -1)
    index[nodes] = np.arange(len(nodes))
    places = index[layout.coarse.cells[layout.cells]]
    grams, matrices = np.zeros_like(weights), operator.matrix.cells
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
        scale = (
            np.where(square > 1e-12 * np.abs(sizes[:, i]), square, np.inf)[:, None, None] ** -0.5
        )
        weights[..., i : i + 1] *= scale
        shares = grams[:, i : i + 1, i + 1 :] * scale
        weights[..., i + 1 :] -= weights[..., i : i + 1] * shares
        grams[:, i + 1 :, i + 1 :] -= shares.mT * shares
