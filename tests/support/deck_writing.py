"""Arrays and grids as the text of an Eclipse deck."""

import numpy as np


def keyword(name, values):
    """An array `[i, j, k]`, with i fastest."""
    return f"{name}\n{' '.join(map(repr, np.ravel(values, 'F').tolist()))} /\n"


def dimens(shape):
    return keyword("DIMENS", shape)


def lattice(*planes):
    """The nodes of a grid of boxes."""
    return np.stack(np.meshgrid(*planes, indexing="ij"), axis=-1).astype(float)


def zcorn(nodes):
    """`[2 i + a, 2 j + b, 2 k + c]`: the depth of each corner of each cell."""
    return nodes[..., 2].repeat(2, 0).repeat(2, 1).repeat(2, 2)[1:-1, 1:-1, 1:-1].copy()


def corner_points(nodes, depths=None):
    """COORD and ZCORN, for nodes on straight pillars."""
    pillars = nodes[:, :, [0, -1]].transpose(3, 2, 0, 1)
    return keyword("COORD", pillars) + keyword("ZCORN", zcorn(nodes) if depths is None else depths)


def dome(shape, seed=0):
    """The nodes of curved layers on slanted pillars."""
    rng = np.random.default_rng(seed)
    nodes = lattice(*(np.r_[0, rng.uniform(8, 12, n).cumsum()] for n in shape))
    nodes[..., 2] += rng.uniform(-2, 2, nodes.shape[:3]) + 5 * np.sin(nodes[..., 0] / 20)
    nodes[..., :2] += nodes[..., 2:] * rng.uniform(0, 0.03, (*nodes.shape[:2], 1, 2))
    return nodes + np.array([500, 7000, 2000])
