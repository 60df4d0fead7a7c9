"""A grid whose nodes are moved."""

import numpy as np


def grid(*lines):
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).astype(float)


def bent(shape, seed=0):
    """The nodes of a grid with uneven spacing and folded layers, whose last axis runs down."""
    rng = np.random.default_rng(seed)
    nodes = grid(*(np.append(0, rng.uniform(0.5, 2, n).cumsum()) for n in shape))
    nodes[..., -1] = 2 * np.sin(nodes[..., 0] / 2) - nodes[..., -1]
    return nodes
