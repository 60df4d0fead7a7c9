"""What `Problem.from_dolfinx` does not support is refused by name, on every rank."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from support.builders import WORLD, from_arrays, unit_box
from support.scripts import dofs_on, left, script
from ufl import dx, grad, inner

import dolfinx_slgfem as slg

pytestmark = pytest.mark.mpi
LAGRANGE = basix.ufl.element("Lagrange", "triangle", 1)


def parts(element=LAGRANGE, domain=None):
    V = fem.functionspace(domain or unit_box("triangle", 4), element)
    return V, ufl.TrialFunction(V), ufl.TestFunction(V)


def laplace(u, v):
    return inner(grad(u), grad(v)) * dx


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda V, u, v: v * dx, "not bilinear"),
        (lambda V, u, v: laplace(fem.Function(V), v), "not bilinear.*derivative"),
        (lambda V, u, v: laplace(u, v) - v * dx, "not bilinear.*ufl.lhs"),
        (lambda V, u, v: u**2 * v * dx, "not bilinear"),
        (lambda V, u, v: u * v, "multiply it by ufl.dx"),
        (lambda V, u, v: [[laplace(u, v)]], "blocks"),
        (lambda V, u, v: laplace(parts(("Lagrange", 2), V.mesh)[1], v), "different trial and test"),
        (lambda V, u, v: laplace(u, v), "singular.*any constant"),
        (lambda V, u, v: laplace(u, v) + u.dx(0) * v * dx, "singular|not positive definite"),
        (lambda V, u, v: laplace(u, v) - 50 * u * v * dx, "not positive definite.*norm"),
        (lambda V, u, v: fem.Constant(V.mesh, np.nan) * u * v * dx, "a is not finite"),
    ],
)
def test_bad_forms(make, words):
    with pytest.raises(ValueError, match=words):
        slg.Problem.from_dolfinx(make(*parts()))


@pytest.mark.parametrize(
    ("element", "words"),
    [
        (basix.ufl.mixed_element([LAGRANGE, LAGRANGE]), "mixed element"),
        (basix.ufl.element("N1curl", "triangle", 1), "N1E.*HCurl"),
        (basix.ufl.element("DG", "triangle", 1), "discontinuous"),
        (basix.ufl.element("Lagrange", "triangle", 1, shape=(2, 2)), r"shape \(2, 2\)"),
    ],
)
def test_other_elements(element, words):
    _, u, v = parts(element)
    with pytest.raises(ValueError, match=f"{words}.*not supported"):
        slg.Problem.from_dolfinx(inner(u, v) * dx)


def test_bad_conditions_and_norms():
    V, u, v = parts()
    W, w, z = parts(("Lagrange", 2), V.mesh)
    a = laplace(u, v)
    bc = fem.dirichletbc(0.0, dofs_on(V, left), V)
    for options, words in [
        ({"bcs": [bc, fem.dirichletbc(0.0, dofs_on(W, left), W)]}, r"bcs\[1\].*another function"),
        ({"bcs": [slg.Dirichlet("xmin")]}, "must be a fem.dirichletbc"),
        ({"norm": laplace(w, z)}, "same space"),
        ({"norm": a + u.dx(0) * v * dx}, "symmetric"),
        ({"norm": a - 50 * u * v * dx}, "norm must be positive"),
        ({"cells": (2, 2, 2)}, "cells must be one count, or 2"),
        ({"cells": 0}, "each count in cells"),
    ]:
        with pytest.raises(ValueError, match=words):
            slg.Problem.from_dolfinx(a, **({"bcs": [bc]} | options))
    problem = slg.Problem.from_dolfinx(a - 0.5 * u * v * dx, [bc])  # which is definite still
    for source, words in [(a, "must be linear"), (z * dx, "on problem.function_space")]:
        with pytest.raises(ValueError, match=words):
            problem.solve_fine(source)
    with pytest.raises(ValueError, match="holds other unknowns"):
        problem.solve_fine(1, boundary=[])
    with pytest.raises(ValueError, match="'hats' needs"):
        slg.build_sampled_space(problem, partition="hats")
    with pytest.raises(ValueError, match="condensed local solver needs"):
        slg.build_space(problem, local_solver="condensed")
    with pytest.raises(ValueError, match="lies outside the mesh"):
        problem.probe(problem.solve_fine(1), [(1.001, 0.5)])
    with pytest.raises(ValueError, match="need a symmetric form"):
        slg.Problem.from_dolfinx(a + u.dx(0) * v * dx, [bc]).eigenpairs(1)


def test_parts_that_nothing_holds():
    x = np.array([(0, 0), (1, 0), (0, 1), (2, 0), (3, 0), (2, 1.0)])
    V, u, v = parts(domain=from_arrays("triangle", x, [(0, 1, 2), (3, 4, 5)]))
    with pytest.raises(ValueError, match=r"singular.*part of the mesh at \(2, 0\)"):
        slg.Problem.from_dolfinx(laplace(u, v), fem.dirichletbc(0.0, dofs_on(V, left), V))

    V, u, v = parts(("Lagrange", 1, (2,)))
    roller = fem.dirichletbc(0.0, dofs_on(V.sub(0), left), V.sub(0))
    with pytest.raises(ValueError, match=r"singular.*moving rigidly"):
        slg.Problem.from_dolfinx(inner(ufl.sym(grad(u)), ufl.sym(grad(v))) * dx, [roller])

    V, u, v = parts()
    half = ufl.conditional(ufl.SpatialCoordinate(V.mesh)[0] < 0.5, 1, 0)
    with pytest.raises(ValueError, match="singular: a is zero around"):
        slg.Problem.from_dolfinx(half * u * v * dx)


def test_other_meshes():
    line = mesh.create_unit_interval(WORLD, 8)
    with pytest.raises(ValueError, match="interval cells"):
        slg.TwoLevelMesh.overlay(line)
    x = np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 1.0)])
    with pytest.raises(ValueError, match="surface in space"):
        slg.TwoLevelMesh.overlay(from_arrays("triangle", x, [(0, 1, 2), (1, 2, 3)]))


def test_a_file_of_another_problem(common_path):
    own = script("diffusion", n=6)
    path = common_path / "space.h5"
    slg.build_space(own.problem(cells=2), num_modes=3).save(path)
    with pytest.raises(ValueError, match=r"load_space\(path, problem=problem\)"):
        slg.load_space(path)
    others = [
        (script("diffusion", n=7).problem(), "fine nodes"),
        (script("convection", n=6).problem(), "its form, data or Dirichlet nodes differ"),
        (script("elasticity", n=6).problem(), "another shape"),
    ]
    with pytest.raises(ValueError, match=r"another problem.*other cells"):
        slg.load_space(path, problem=own.problem(cells=3))
    k = own.a.coefficients()[0]
    k.x.array[:1] *= 1.001
    others.append((own.problem(cells=2), "differ near"))
    own.V.mesh.geometry.x[:] **= 1.01
    others.append((own.problem(cells=2), "its mesh differs"))
    for problem, words in others:
        with pytest.raises(ValueError, match=f"another problem.*{words}"):
            slg.load_space(path, problem=problem)
