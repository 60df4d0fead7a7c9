"""The compiled part of a sampled basis, against its definition."""

import numpy as np
from builders import unit_box

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.space.sampled.basis import SampledBasis


def test_a_block_is_hats_times_weighted_samples():
    layout, rng = (
        core(slg.TwoLevelMesh(unit_box("triangle", 2), 4)).layout,
        np.random.default_rng(0),
    )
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
