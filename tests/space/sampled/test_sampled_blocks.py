"""The compiled parts of a sampled basis, against their definitions."""

import numpy as np
import pytest
from support.builders import unit_box

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.space.sampled.basis import SampledBasis
from dolfinx_slgfem.space.sampled.streaming import mix, moments


def test_a_block_is_hats_times_weighted_samples():
    layout = core(slg.TwoLevelMesh(unit_box("triangle", 2), 4)).layout
    rng = np.random.default_rng(0)
    cells, points = layout.dofs.shape
    counts, groups = np.arange(9) % 4, list(layout.coarse.cells[layout.cells])
    samples, weights = rng.random((cells, 5, points)), rng.random((9, 5, 3))
    basis = SampledBasis(layout, counts, groups, samples, weights)
    for row, nodes in enumerate(groups):
        modes = [
            hat[:, None] * (samples[row].T @ weights[z, :, : counts[z]])
            for z, hat in zip(nodes, layout.lattice.hats.T, strict=True)
        ]
        np.testing.assert_allclose(basis.block(row), np.hstack(modes), rtol=1e-13)


@pytest.mark.parametrize("vertices", [3, 4, 8])
@pytest.mark.parametrize("count", [1, 9, 20])
@pytest.mark.parametrize("points", [6, 37, 256, 561])
def test_one_vector_streams_through_the_samples(vertices, count, points):
    rng = np.random.default_rng(0)
    samples, hats = rng.random((count, 2, points)).swapaxes(0, 1), rng.random((vertices, points))
    loads, shares = rng.random((2, points)), np.full((2, vertices, count), np.nan)
    moments(samples, hats, loads, shares)
    np.testing.assert_allclose(shares, np.einsum("vp,csp,cp->cvs", hats, samples, loads), 1e-13)
    mix(samples, hats, shares, loads)
    np.testing.assert_allclose(loads, np.einsum("vp,csp,cvs->cp", hats, samples, shares), 1e-13)


def test_samples_with_gaps_between_their_points_are_refused():
    samples = np.ones((2, 3, 32))[..., ::2]
    with pytest.raises(TypeError, match="contiguous rows"):
        moments(samples, np.ones((4, 16)), np.ones((2, 16)), np.empty((2, 4, 3)))
