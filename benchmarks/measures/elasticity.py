"""Many load cases on a composite, beside a direct solver and GAMG: `python elasticity.py`."""

import json
from math import ceil, inf
from typing import Any

import cases
import numpy as np
import plain
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy.spatial import KDTree
from timing import timed

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core

POISSON = 0.3


def composite(cells: int, dim: int) -> slg.GridField:
    """Balls of Young's modulus 1e4 in a matrix of 1, near the points of a grid."""
    rng = np.random.default_rng(0)
    across = max(2, cells // (32 if dim == 2 else 10))
    centres = np.indices([across] * dim).reshape(dim, -1).T + 0.5
    centres += rng.uniform(-0.1, 0.1, centres.shape)
    x = (np.indices([cells] * dim).reshape(dim, -1).T + 0.5) * across / cells
    inside = KDTree(centres).query(x)[0].reshape([cells] * dim) < 0.3
    return slg.GridField(np.where(inside, 1e4, 1.0), [(0, 1)] * dim)


def clamped(grids: slg.TwoLevelMesh, young: Any) -> slg.Problem:
    return slg.Problem.elasticity(grids, young, POISSON, [slg.Dirichlet("xmin")])


def body_forces(problem: slg.Problem, count: int) -> list[fem.Function]:
    """Those of a body that falls and spins, each in its own way."""
    d = problem.grids.nodes.shape[1]
    rng = np.random.default_rng(1)
    return [
        cases.function(problem, lambda x, a=a: a[:, :1] + 0.2 * a[:, 1:] @ x[:d])
        for a in rng.standard_normal((count, d, 1 + d))
    ]


def stiffness(problem: slg.Problem) -> ufl.Form:
    u = ufl.TrialFunction(problem.function_space)
    v = ufl.TestFunction(problem.function_space)
    strain = ufl.inner(ufl.sym(ufl.grad(u)), ufl.sym(ufl.grad(v)))
    strain += POISSON / (1 - 2 * POISSON) * ufl.div(u) * ufl.div(v)
    return problem.coefficient / (1 + POISSON) * strain * ufl.dx(degree=2)


def rigid_motions(problem: slg.Problem) -> PETSc.NullSpace:
    motions = core(problem).operator.matrix.soft_motions()
    basis = np.linalg.qr(motions.T)[0].T
    return PETSc.NullSpace().create(vectors=[PETSc.Vec().createWithArray(v.copy()) for v in basis])


def load_cases(grids: slg.TwoLevelMesh, cells: int, error: float) -> dict[str, Any]:
    d = grids.nodes.shape[1]
    count = cases.sized(cases.BATCH, 4)
    young = composite(cells, d)
    small = clamped((cases.squares if d == 2 else cases.cubes)(2, 2), 1.0)
    slg.build_sampled_space(small, error=0.1).solve_many(body_forces(small, 20))  # compiles

    space, offline = timed(lambda: slg.build_sampled_space(clamped(grids, young), error=error))
    problem = space.problem
    forces = body_forces(space.problem, count)
    solutions, ours = timed(space.solve_many, forces)
    first = solutions[0].x.array.copy()
    del solutions, space

    system = plain.System(problem, stiffness(problem))
    mass = plain.assemble(plain.mass(problem))

    def loads() -> Any:
        return np.array([(mass @ f.x.petsc_vec).array_r for f in forces]).T

    def direct() -> list[fem.Function]:
        return [core(problem).layout.function(x) for x in system.block_solve(solver, loads()).T]

    solver, factor = timed(system.direct, "AMD" if d == 2 else "METIS")
    solutions, theirs = timed(direct)
    exact = solutions[0].x.array.copy()
    load = loads()[:, 0].copy()
    del solutions
    solver.destroy()
    load[system.fixed] = 0
    reached = system.norm(first - exact) / system.norm(exact)
    system.matrix.setNearNullSpace(rigid_motions(problem))
    gamg, setup = timed(system.gamg)
    peers = {
        "Direct": (system.seconds + factor, theirs / count),
        "GAMG": (system.seconds + setup, system.race(gamg, load, exact, reached)["solve"]),
    }
    row: dict[str, Any] = {"Error": reached, "Build, s": offline, "A load, s": ours / count}
    for name, (before, each) in peers.items():
        saved = each - ours / count
        row[f"{name}: set-up, s"] = before
        row[f"{name} ÷ ours, a load"] = each * count / ours
        row[f"{name}: break-even"] = max(1, ceil((offline - before) / saved)) if saved > 0 else inf
    return row


if __name__ == "__main__":
    (n, s), (m, t) = cases.sized(((16, 32), (4, 8)), ((4, 8), (2, 4)))
    rows = {
        f"{n * s}², error=1e-3": load_cases(cases.squares(n, s), n * s, 1e-3),
        f"{m * t}³, error=3e-2": load_cases(cases.cubes(m, t), m * t, 3e-2),
    }
    print(json.dumps(rows))
