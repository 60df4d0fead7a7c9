"""From the samples to each node's modes."""

from dataclasses import dataclass

import numpy as np

from dolfinx_slgfem.local.modes import graded_directions
from dolfinx_slgfem.problem.operator import Operator
from dolfinx_slgfem.runtime.arrays import Floats, Integers, Mask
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
    is accurate down to `tolerance`². The hat is left out where it meets a Dirichlet node.
    """
    layout, size = operator.layout, samples.shape[1]
    unit = max(size - 1, 1) / len(layout.coarse.nodes)
    has_hat, at_node = _hats_and_values(operator, samples, nodes)

    # Subtract each sample's value at the node, against cancellation, and then all of the hat.
    weights = np.tile(np.eye(size), (len(nodes), 1, 1))
    weights[:, 0, 1:] = -at_node[:, 1:]
    weights[:, 0] *= has_hat[:, None]
    grams = _grams(operator, samples, nodes, weights)
    rounding = _GRAM_ROUNDING * grams[:, 1:, 1:].max(axis=(1, 2), initial=0)
    _project_out_hat(weights, grams)

    # Where that Gram matrix is too coarse, as at a channel, it only sorts the directions by size.
    if (again := rounding > tolerance**2 * unit).any():
        rotations = np.linalg.eigh(grams[again, 1:, 1:])[1][..., ::-1]
        turned = weights[again]
        turned[..., 1:] = turned[..., 1:] @ rotations
        finer = _grams(operator, samples, nodes[again], turned)
        _project_out_hat(turned, finer)
        weights[again], grams[again] = turned, finer

    result, eigenvalues = np.zeros_like(weights), np.zeros((len(nodes), size))
    has_hat &= grams[:, 0, 0] > 0
    with together(layout.comm):
        for i in range(layout.comm.rank, len(nodes), layout.comm.size):
            widths, rotation = graded_directions(grams[i, 1:, 1:])
            modes = weights[i, :, 1:] @ rotation
            modes *= np.where(modes[1:].sum(axis=0) < 0, -1, 1)  # so that rounding does not decide
            if has_hat[i]:
                modes = np.hstack([weights[i, :, :1] / np.sqrt(grams[i, 0, 0]), modes])
            result[i, :, : modes.shape[1]], eigenvalues[i, 1:] = modes, widths**2 / unit
    eigenvalues = summed(layout.comm, eigenvalues)
    eigenvalues[:, 0] = np.inf
    spectra = [values[int(not hat) :] for values, hat in zip(eigenvalues, has_hat, strict=True)]
    return Directions(spectra, summed(layout.comm, result))


def _hats_and_values(operator: Operator, samples: Floats, nodes: Integers) -> tuple[Mask, Floats]:
    """(nodes,): whose hat meets no Dirichlet node; and (nodes, samples), the values there."""
    layout, lattice = operator.layout, operator.layout.lattice
    corners, count = layout.coarse.cells[layout.cells], len(layout.coarse.nodes)
    held = (operator.fixed & operator.live)[layout.dofs] @ (lattice.weights > 0)
    values = np.zeros((count, 1 + samples.shape[1]))
    np.add.at(values, corners, np.dstack([held, samples[:, :, lattice.vertices].mT]))
    values = summed(layout.comm, values[nodes])
    return values[:, 0] == 0, values[:, 1:] / layout.coarse.valence[nodes, None]


def _grams(operator: Operator, samples: Floats, nodes: Integers, weights: Floats) -> Floats:
    """(nodes, n, n): the energy products of each node's hat times its n weighted samples."""
    layout, hats = operator.layout, operator.layout.lattice.hats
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


def _project_out_hat(weights: Floats, grams: Floats) -> None:
    """Make the other functions orthogonal to the first, in place."""
    hat = grams[:, :1, :1]
    shares = np.divide(grams[:, :1, 1:], hat, out=np.zeros_like(grams[:, :1, 1:]), where=hat > 0)
    weights[..., 1:] -= weights[..., :1] * shares
    grams[:, 1:, 1:] -= grams[:, 1:, :1] * shares
