"""Families of coefficients, stated in each of the package's ways."""

from functools import cache

import numpy as np
import ufl
from dolfinx import fem

import dolfinx_slgfem as slg
from support.builders import SELF, WORLD, unit_box
from support.hard_media import DROP
from support.scripts import dofs_on, graded, left, right

KINDS = ["lattice", "overlay", "elasticity", "script", "convection"]
POINTS = np.array([(0.23, 0.71), (0.52, 0.18), (0.76, 0.47)])


def quarters(x):
    return (x[0] > 0.5) + 2 * (x[1] > 0.5)


def rough(x):
    return 2 + np.sin(90 * x[0]) * np.cos(70 * x[1])


def smooth_factor(random, sigma=0.5):
    """A log-normal factor of a few long waves, as a callable of x."""
    numbers = 3 * random.standard_normal((6, 2))
    phases = 2 * np.pi * random.random((6, 1))
    return lambda x: np.exp(sigma * np.cos(numbers @ x[:2] + phases).sum(axis=0) / np.sqrt(3))


def zone_factor(factors):
    return lambda x: np.asarray(factors)[quarters(x)]


def wells(kind):
    rate = (1.0, -2.0) if kind == "elasticity" else 3.0
    return [slg.PointSource(x, rate) for x in POINTS]


@cache
def maker(kind, alone=False):
    """A function from a factor, a callable of x, to the problem with the rough medium times it."""
    comm = SELF if alone else WORLD
    if kind in ("script", "convection"):
        return _script(kind, comm)
    if kind == "overlay":
        grids = slg.TwoLevelMesh.overlay(graded(16, comm=comm), 3)
        return lambda factor: slg.Problem(
            grids, lambda x: rough(x) * factor(x), DROP, reaction=0.5, element_degree=2
        )
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 3, comm), 12)
    if kind == "lattice":
        return lambda factor: slg.Problem(grids, lambda x: rough(x) * factor(x), DROP)
    pulled = [slg.Dirichlet("xmin"), slg.Dirichlet("xmax", (1, 0))]
    return lambda factor: slg.Problem.elasticity(grids, lambda x: rough(x) * factor(x), 0.3, pulled)


def _script(kind, comm):
    """As users do it: one `Function` takes each coefficient in turn."""
    V = fem.functionspace(graded(16, comm=comm), ("Lagrange", 2))
    k = fem.Function(fem.functionspace(V.mesh, ("DG", 0)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = (k * ufl.inner(ufl.grad(u), ufl.grad(v)) + 0.5 * u * v) * ufl.dx
    if kind == "convection":
        a += 10 * u.dx(0) * v * ufl.dx
    bcs = [fem.dirichletbc(g, dofs_on(V, side), V) for g, side in ((1.0, left), (0.0, right))]

    def make(factor):
        k.interpolate(lambda x: rough(x) * factor(x))
        return slg.Problem.from_dolfinx(a, bcs, cells=3)

    return make
