"""The method against an independent implementation, and against the paper."""

import gzip
from functools import cache

import numpy as np
import pytest
from dolfinx import mesh
from support.builders import WORLD, error, random_problem, unit_box

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.paper import f1, random_coefficient
from dolfinx_slgfem.runtime.faces import core

SMALL = [  # cell type, cells, subdivisions, source, degree, oversampling, modes, error, energy
    ("quadrilateral", 8, 8, 1.0, 0, 1, 10, 2.76578288e-02, 8.181955027850e-04),
    ("quadrilateral", 8, 8, 1.0, 0, 2, 15, 1.19162997e-03, 8.181955027850e-04),
    ("quadrilateral", 8, 8, f1, 0, 2, 20, 4.82576791e-03, 2.545946390555e-05),
    ("quadrilateral", 8, 8, f1, 1, 1, 30, 1.71412248e-03, 2.545946390555e-05),
    ("quadrilateral", 8, 8, f1, 2, 1, 40, 1.16748260e-02, 2.545946390555e-05),
    ("quadrilateral", 6, 7, 1.0, 0, 1, 8, 2.40853191e-02, 8.114614330513e-04),
    ("triangle", 8, 8, 1.0, 0, 1, 10, 7.70164805e-02, 7.957832138307e-04),
    ("triangle", 8, 8, 1.0, 0, 2, 15, 1.09992154e-02, 7.957832138307e-04),
    ("triangle", 8, 8, f1, 1, 1, 20, 6.24723269e-02, 2.477236052143e-05),
    ("hexahedron", 4, 4, 1.0, 0, 1, 10, 8.17272473e-02, 4.180244026728e-04),
    ("hexahedron", 4, 4, f1, 0, 1, 20, 1.65958785e-02, 1.570484848450e-05),
]
SPE10 = [  # layer, problem, oversampling, modes, error, energy
    (1, "source", 1, 16, 1.553840e-02, 1.7530495912e10),
    (1, "source", 2, 20, 5.189549e-04, 1.7530495912e10),
    (1, "source", 2, 30, 5.954802e-05, 1.7530495912e10),
    (1, "source", 3, 30, 1.674097e-06, 1.7530495912e10),
    (1, "flow", 2, 20, 1.553192e-03, 8.0256950747e-01),
    (1, "flow", 3, 40, 4.886936e-07, 8.0256950747e-01),
    (85, "source", 1, 16, 6.158193e-02, 6.5633829486e09),
    (85, "source", 2, 20, 4.921662e-04, 6.5633829486e09),
    (85, "source", 2, 30, 1.192071e-04, 6.5633829486e09),
    (85, "source", 3, 30, 1.367586e-06, 6.5633829486e09),
    (85, "flow", 2, 20, 4.263754e-03, 6.4962800603e01),
    (85, "flow", 3, 40, 1.370074e-06, 6.4962800603e01),
]
FOOT, MILLIDARCY = 0.3048, 9.869233e-16
FLOW = [slg.Dirichlet("ymin", 1), slg.Dirichlet("ymax", 0)]


@pytest.mark.parametrize("solver", [pytest.param("condensed", marks=pytest.mark.mpi), "submesh"])
@pytest.mark.parametrize("row", SMALL, ids=lambda row: "-".join(map(str, row[:1] + row[4:7])))
def test_small_cases(row, solver):
    cell_type, cells, subdivisions, f, degree, oversampling, modes, expected, energy = row
    problem = random_problem(cell_type, cells, subdivisions)
    space = slg.build_space(
        problem, oversampling=oversampling, num_modes=modes, degree=degree, local_solver=solver
    )
    assert problem.energy(problem.solve_fine(f)) == pytest.approx(energy, rel=1e-10)
    assert error(space, f) == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_the_papers_million_unknowns():
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 32), 32)
    space = slg.build_space(slg.Problem(grids, random_coefficient()), oversampling=1, num_modes=10)
    assert error(space, 1.0) == pytest.approx(1.4117078e-1, rel=1e-7)


@cache
def permeability(folder):
    """kx in mD, [ix, iy, layer], read without the package's own reader."""
    with gzip.open(folder / "spe10" / "spe_perm.dat.gz") as file:
        return np.loadtxt(file, max_rows=60 * 220 * 85 // 6).reshape(85, 220, 60).T


def spe10(folder, layer, boundary=None, length=1.0, area=1.0):
    size = length * np.array([1200, 2200])
    coarse = mesh.create_rectangle(WORLD, [0 * size, size], [6, 22], mesh.CellType.quadrilateral)
    field = slg.GridField(area * permeability(folder)[..., layer - 1], [(0, end) for end in size])
    return slg.Problem(slg.TwoLevelMesh(coarse, 10), field, boundary)


@pytest.mark.parametrize(("length", "area"), [(1, 1), (FOOT, MILLIDARCY)], ids=["field", "SI"])
@pytest.mark.parametrize("row", SPE10, ids=lambda row: "-".join(map(str, row[:4])))
def test_spe10(public_data, row, length, area):
    layer, kind, oversampling, modes, expected, energy = row
    f, boundary, unit = (1.0, None, length**4 / area) if kind == "source" else (0.0, FLOW, area)
    problem = spe10(public_data, layer, boundary, length, area)
    assert problem.energy(problem.solve_fine(f)) / unit == pytest.approx(energy, rel=1e-8)
    space = slg.build_space(problem, oversampling=oversampling, num_modes=modes)
    assert error(space, f) <= 1.01 * expected
    assert error(space, f) >= 0.99 * expected or expected < 2e-6


@pytest.mark.parametrize("layer", [1, 85])
def test_two_wells_in_a_closed_spe10_layer(public_data, layer):
    space = slg.build_space(spe10(public_data, layer, []), oversampling=3, num_modes=30)
    wells = [slg.PointSource((130, 255), 1.0), slg.PointSource((1010, 1905), -1.0)]
    assert error(space, wells) < 2e-5


@pytest.mark.parametrize("boundary", [None, FLOW])
def test_spe10_is_estimated_and_solved_to_a_tolerance(public_data, boundary):
    problem, f = spe10(public_data, 85, boundary), 1.0 if boundary is None else 0.0
    space = slg.build_space(problem, oversampling=2, num_modes=20)
    assert 0.5 < space.estimate_error(space.solve(f), f) / error(space, f) < 3
    u = space.solve(f, rtol=1e-8)
    assert problem.relative_error(u, problem.solve_fine(f)) < 1e-8
    assert core(space).iterate(f, 1e-8, None).iterations <= 20
