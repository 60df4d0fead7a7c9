"""Plain DOLFINx scripts on graded meshes, with the solutions of `LinearProblem`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import ds, dx, grad, inner

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.parallel import lasting
from support.builders import WORLD, unit_box

EQUATIONS = ["diffusion", "convection", "helmholtz", "elasticity"]
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


@dataclass
class Script:
    V: fem.FunctionSpace
    a: ufl.Form
    L: ufl.Form
    bcs: list
    norm: ufl.Form | None = None

    def problem(self, **options):
        return slg.Problem.from_dolfinx(self.a, self.bcs, norm=self.norm, **options)

    def solve(self, L=None):
        options = {"petsc_options": LU, "petsc_options_prefix": "plain_"}
        return LinearProblem(self.a, self.L if L is None else L, bcs=self.bcs, **options).solve()

    @cached_property
    def exact(self):
        return self.solve()

    def error(self, u, exact=None):
        """The relative error in H¹."""
        exact = self.exact if exact is None else exact
        difference = fem.Function(self.V)
        difference.x.array[:] = u.x.array - exact.x.array
        return np.sqrt(squared_norm(difference) / squared_norm(exact))


def squared_norm(u):
    return integral((inner(grad(u), grad(u)) + inner(u, u)) * dx, u.function_space.mesh)


def integral(form, domain):
    comm = lasting(domain.comm)
    return comm.allreduce(fem.assemble_scalar(fem.form(form, jit_comm=comm)))


def graded(n, cell_type="triangle", power=1.6, comm=WORLD):
    """The unit box, with its smallest cells at the origin."""
    domain = unit_box(cell_type, n, comm)
    domain.geometry.x[:] **= power
    return domain


def rough(domain, contrast=100):
    """Between 1 and `contrast`, and constant on each cell. It does not depend on the ranks."""
    k = fem.Function(fem.functionspace(domain, ("DG", 0)))
    k.interpolate(lambda x: contrast ** (0.5 + np.sin(1e3 * x.T @ [1.3, 2.1, 0.7]) / 2))
    return k


def dofs_on(V, where):
    domain = V.mesh
    dim = domain.topology.dim - 1
    return fem.locate_dofs_topological(V, dim, mesh.locate_entities_boundary(domain, dim, where))


def left(x):
    return np.isclose(x[0], 0)


def right(x):
    return np.isclose(x[0], 1)


def script(equation, n=24, degree=2, cell_type="triangle", comm=WORLD):
    """With boundary values that are not zero, a smooth source, and a flux."""
    domain = graded(n, cell_type, comm=comm)
    d = domain.topology.dim
    V = fem.functionspace(domain, ("Lagrange", degree, (d,) if equation == "elasticity" else None))
    u = ufl.TrialFunction(V)
    v = ufl.TestFunction(V)
    x = ufl.SpatialCoordinate(domain)
    k = rough(domain)
    f = 50 * ufl.sin(3 * x[0] + 1) * ufl.cos(2 * x[1])
    given = fem.Function(V)
    if equation == "elasticity":
        given.interpolate(lambda x: 0.01 * np.sin(3 * x[d - 1 :: -1]))
        stress = k * (2 * ufl.sym(grad(u)) + ufl.div(u) * ufl.Identity(d))
        L = f * v[1] * dx + x[0] * v[0] * ds
        bcs = [fem.dirichletbc(given, dofs_on(V, left))]
        return Script(V, inner(stress, ufl.sym(grad(v))) * dx, L, bcs)

    given.interpolate(lambda x: (1 - x[0]) * np.cos(2 * x[1]))
    bcs = [fem.dirichletbc(given, dofs_on(V, lambda x: left(x) | right(x)))]
    a = k * inner(grad(u), grad(v)) * dx
    L = f * v * dx + 2 * x[0] * v * ds
    if equation == "convection":  # Péclet's number is 300 where k = 1
        return Script(V, a + fem.Constant(domain, 300.0) * u.dx(0) * v * dx, L, bcs)
    if equation == "helmholtz":
        mass = fem.Constant(domain, 46.0**2) * u * v * dx
        return Script(V, a - mass, L, bcs, a + mass)
    return Script(V, a, L, bcs)
