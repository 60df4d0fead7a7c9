"""The format is what the manual says, and a file of version 1 keeps its meaning."""

import json
import zlib
from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.builders import CELL_TYPES, WORLD
from support.saved_spaces import (
    FACETS,
    conditions,
    documented_lattice,
    rich_space,
    rough,
    tagged_grids,
)

import dolfinx_slgfem as slg

# Written once, from `frozen_problem(tagged_grids(comm, "triangle", 4))` with oversampling 2 and
# 4 modes. Never write it again: every release must open this very file.
FROZEN = Path(__file__).parents[2] / "data" / "space_v1.h5"
POINTS = [(0.13, 0.71), (0.52, 0.08), (0.66, 0.47), (0.97, 0.9)]
SOLUTION = [1.948833747702819, 1.9343249466307666, 1.7027880652593832, 1.5315284388506836]


def frozen_problem(grids):
    tensor = np.array([[1.3, 0.3], [0.3, 2.3]])[..., None]
    return slg.Problem(grids, lambda x: tensor * rough(x), conditions(), rough)


@pytest.mark.mpi
def test_version_1_keeps_its_meaning():
    space = slg.load_space(FROZEN)
    problem, u = space.problem, space.solve(1)
    assert (space.dimension, space.oversampling, space.degree) == (80, 2, 0)
    assert space.widths.max() == pytest.approx(0.4317376945243083, rel=1e-12)
    np.testing.assert_allclose(problem.probe(u, POINTS), SOLUTION, rtol=1e-10)

    fresh = frozen_problem(tagged_grids(WORLD, "triangle", 4))
    fine, saved_fine = fresh.solve_fine(1), problem.solve_fine(1)
    np.testing.assert_allclose(problem.probe(saved_fine, POINTS), fresh.probe(fine, POINTS), 1e-10)
    assert problem.relative_error(u, saved_fine) == pytest.approx(0.08488720789, rel=1e-6)
    assert problem.relative_error(space.solve(1, rtol=1e-9), saved_fine) < 1e-9
    assert problem.flux(saved_fine, "inlet", 1) == pytest.approx(fresh.flux(fine, 7, 1), rel=1e-10)
    np.testing.assert_array_equal(problem.grids.cell_tags.values, fresh.grids.cell_tags.values)


def rough_at(x):
    """`rough` at the points (..., d)."""
    return rough([*np.moveaxis(x, -1, 0), 0])


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_the_file_can_be_read_from_its_description(cell_type, tmp_path):
    space = rich_space(WORLD, cell_type)
    space.save(tmp_path / "space.h5")
    with h5py.File(tmp_path / "space.h5") as file:
        assert dict(file.attrs) == {"format": b"dolfinx-slgfem space", "version": 2}
        settings = json.loads(bytes(file["settings"][...]))
        mesh, problem, saved = (
            {name: array[...] for name, array in file[group].items()}
            for group in ("mesh", "problem", "space")
        )
        checksums = file["checksums/space/modes"][...]
    nodes, cells = mesh["nodes"], mesh["cells"]
    d, facets = nodes.shape[1], [list(map(int, facet)) for facet in FACETS[cell_type]]
    points, fine = documented_lattice(settings["cell_type"], d, settings["subdivisions"])

    assert nodes.round(8).tolist() == sorted(nodes.round(8).tolist())
    assert np.sort(cells).tolist() == sorted(np.sort(cells).tolist())
    assert (cells.argmin(axis=1) == 0).all()
    if len(facets) == d + 1:
        assert (np.diff(cells) > 0).all()
    else:
        assert (np.diff(cells[:, [1, 2, 4][:d]]) < 0).all()
    on_inlet = (nodes[cells[:, facets], 0] == 0).all(axis=-1)
    np.testing.assert_array_equal(mesh["facet_tags"] == settings["tag_names"]["inlet"][1], on_inlet)

    in_cells = rough_at(fine.mean(axis=1) @ nodes[cells])
    np.testing.assert_allclose(problem["reaction"], in_cells, 1e-12)
    np.testing.assert_allclose(problem["coefficient"][..., 1, 1], 2.3 * in_cells, 1e-12)

    sides = [frozenset(cell[facet]) for cell in cells for facet in facets]
    x = np.array(
        [
            hats[local] @ nodes[cell]
            for cell, hats, local, facet in product(cells, fine, facets, facets)
            if not np.delete(hats[local], facet, 1).any() and sides.count(set(cell[facet])) == 1
        ]
    )
    inlet, robin, neumann = (np.isclose(x[..., i], at).all(1) for i, at in [(0, 0), (0, 1), (1, 0)])
    np.testing.assert_array_equal(problem["dirichlet"], inlet)
    np.testing.assert_allclose(problem["alpha"], robin * rough_at(x.mean(axis=1)), 1e-12)
    given = (inlet | robin | neumann)[:, None]
    np.testing.assert_allclose(problem["boundary_values"], given * rough_at(x), 1e-12)

    counts = saved["mode_counts"]
    columns = counts[cells].sum(axis=1)
    blocks = np.split(saved["modes"], (len(points) * columns).cumsum()[:-1])
    assert checksums.tolist() == [zlib.crc32(block) for block in blocks]
    energies = np.split(saved["energies"], (columns**2).cumsum()[:-1])
    node, energy = len(nodes) // 2, 0
    mode = space.basis_function(node, 1)
    for c, vertex in np.argwhere(cells == node):
        column = counts[cells[c, :vertex]].sum() + 1
        values = space.problem.probe(mode, points @ nodes[cells[c]])
        np.testing.assert_allclose(blocks[c].reshape(len(points), -1)[:, column], values, 0, 1e-10)
        energy += energies[c].reshape(columns[c], -1)[column, column]
    assert energy == pytest.approx(1, rel=1e-10)
    spectra = np.split(saved["eigenvalues"], saved["eigenvalue_counts"].cumsum())
    np.testing.assert_array_equal(spectra[node], space.eigenvalues(node))
