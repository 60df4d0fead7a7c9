"""One space for many coefficients, beside solvers that take each member on the fine mesh."""

from collections.abc import Callable
from math import ceil, inf
from typing import Any

import numpy as np
import plain
import ufl
from cases import cubes, random_field, sized, squares
from dolfinx import fem
from dolfinx.fem import petsc
from scipy.ndimage import gaussian_filter
from timing import ROUNDS, main, peak_gb, timed

import dolfinx_slgfem as slg
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.solvers.libraries import has_library

Rows = dict[str, dict[str, Any]]

DROP = [slg.Dirichlet("xmin", 1.0), slg.Dirichlet("xmax", 0.0)]
HELD = [slg.Dirichlet("xmin"), slg.Dirichlet("xmax")]
LENGTH = 0.3  # at which the logarithms' correlation has fallen to 1/e
ERROR = 1e-2


class Refactored:
    """Plain DOLFINx for the members of a family: one matrix, and one analysis of its pattern."""

    def __init__(self, problem: slg.Problem) -> None:
        self.system = plain.System(problem)
        V = problem.function_space
        self.coefficient = problem.coefficient.copy()
        slopes = ufl.inner(ufl.grad(ufl.TrialFunction(V)), ufl.grad(ufl.TestFunction(V)))
        self.form = fem.form(self.coefficient * slopes * ufl.dx(degree=2))
        self.bc = fem.dirichletbc(0.0, self.system.fixed, V)
        self.ksp = self.system.direct()

    def assemble(self, member: slg.Problem) -> float:
        """Take the member's coefficient, and return the seconds of the assembly."""
        self.coefficient.x.array[:] = member.coefficient.x.array
        matrix = self.system.matrix
        _, seconds = timed(
            lambda: (matrix.zeroEntries(), petsc.assemble_matrix(matrix, self.form, [self.bc]))
        )
        return seconds + timed(matrix.assemble)[1]

    def direct(self, loads: Any) -> tuple[Any, float]:
        return timed(self.system.block_solve, self.ksp, loads)

    def multigrid(self, loads: Any, exact: Any, error: float) -> float:
        """The seconds of the set-up, and of solves that stop at this true `error` of `exact`."""
        ksp, seconds = timed(self.system.boomeramg if has_library("hypre") else self.system.gamg)
        seconds += loads.shape[1] * self.system.race(ksp, loads[:, 0], exact[:, 0], error)["solve"]
        ksp.destroy()
        return seconds


def meshes(dim: int) -> tuple[slg.TwoLevelMesh, int]:
    """Those of 1024² or 64³ fine cells, and that count."""
    cells, subdivisions = sized((16, 64), (2, 16)) if dim == 2 else sized((4, 16), (2, 4))
    return (squares if dim == 2 else cubes)(cells, subdivisions), cells * subdivisions


def log_normal(random: np.random.Generator, n: int, dim: int) -> slg.GridField:
    """With σ = 1 and a Gaussian covariance. It is drawn on a coarser grid, and interpolated."""
    m = 32
    width = LENGTH * m / 2
    margin = int(3 * width)
    noise = gaussian_filter(random.standard_normal([m + 1 + 2 * margin] * dim), width)
    values = noise[(slice(margin, -margin),) * dim] * (2 * np.sqrt(np.pi) * width) ** (dim / 2)
    hats = (1 - abs((np.arange(n)[:, None] + 0.5) * m / n - np.arange(m + 1))).clip(0)
    for _ in range(dim):
        values = np.tensordot(values, hats, (0, 1))
    return slg.GridField(np.exp(values), [(0, 1)] * dim)


def row(space: slg.Space, offline: float, run: list[float]) -> dict[str, Any]:
    """From a member's seconds in the space, by the direct solver and by multigrid, and error."""
    ours, direct, multigrid, error = run
    best = min(direct, multigrid)
    return {
        "Modes a block": space.mode_counts.mean(),
        "Offline, s": offline,
        "Ours, s": ours,
        "Direct, s": direct,
        "Multigrid, s": multigrid,
        "Times as fast": best / ours,
        "Error": error,
        "Break-even": ceil(offline / (best - ours)) if best > ours else inf,
        "Peak, GB": peak_gb(),
    }


def members(dim: int) -> list[dict[str, Any]]:
    """A new log-normal member with its outflow, from its field on."""
    grids, n = meshes(dim)

    def family(random: np.random.Generator) -> slg.Problem:
        return slg.Problem(grids, log_normal(random, n, dim), DROP)

    def answer(field: slg.GridField) -> tuple[slg.Space, fem.Function]:
        member = space.reused(slg.Problem(grids, field, DROP))
        u = member.solve(0)
        member.flux(u, "xmax")
        return member, u

    def on_fine_mesh(field: slg.GridField, error: float) -> None:
        slg.Problem(grids, field, DROP).solve_fine(0, rtol=error)

    base = slg.Problem(grids, 1.0, DROP)
    space, offline = timed(slg.build_sampled_space, base, family=family, sources=[], error=ERROR)
    random = np.random.default_rng(1)
    offline += timed(answer, log_normal(random, n, dim))[1]  # which solves for the flux's dual
    peer = Refactored(base)
    runs = []
    for _ in range(ROUNDS):
        field = log_normal(random, n, dim)
        (member, u), ours = timed(answer, field)
        fine = core(member.problem)
        assembly = peer.assemble(member.problem)
        load = -fine.operator.apply(fine.data.lifting)[:, None] * ~fine.operator.fixed[:, None]
        exact, direct = peer.direct(load)
        whole = fine.layout.function(exact[:, 0] + fine.data.lifting)
        error = member.problem.relative_error(u, whole)
        share = np.sqrt(member.problem.energy(whole)) / peer.system.norm(exact[:, 0])
        multigrid = peer.multigrid(load, exact, error * share)
        own = timed(on_fine_mesh, field, error)[1]
        runs.append([ours, assembly + direct, min(assembly + multigrid, own), error])
    return [row(space, offline, run) for run in runs]


def misfits(dim: int) -> list[dict[str, Any]]:
    """A misfit and its gradient, for 16 wells that read each other and 64 zones."""
    grids, n = meshes(dim)
    side = round(64 ** (1 / dim))
    zones = slg.GridField(np.arange(64).reshape([side] * dim), [(0, 1)] * dim)
    rough = random_field(min(n, 256), dim).values
    points = np.random.default_rng(0).uniform(0.1, 0.9, (16, dim))
    wells = [slg.PointSource(x, 1.0) for x in points]

    def problem(factors: Any) -> slg.Problem:
        each = np.kron(factors.reshape([side] * dim), np.ones([len(rough) // side] * dim))
        return slg.Problem(grids, slg.GridField(rough * each, [(0, 1)] * dim), HELD)

    def draw(random: np.random.Generator) -> Any:
        return np.exp(0.5 * random.standard_normal(64))

    def answer(factors: Any) -> Any:
        scaled = space.scaled(zones, factors)
        misfit = scaled.responses(wells, points) - data
        return scaled.sensitivities(wells, points, zones, weights=misfit)

    base = problem(np.ones(64))
    options = {"family": lambda random: problem(draw(random)), "sources": wells, "error": ERROR}
    space, offline = timed(slg.build_sampled_space, base, **options)
    data = space.responses(wells, points)
    random = np.random.default_rng(1)
    offline += timed(answer, draw(random))[1]  # which prepares the zones
    peer = Refactored(base)
    loads = np.column_stack([core(base).assemble(well)[0] for well in wells])
    runs = []
    for _ in range(ROUNDS):
        factors = draw(random)
        ours = timed(answer, factors)[1]
        member = problem(factors)
        assembly = peer.assemble(member)
        exact, direct = peer.direct(loads)  # the wells' solutions are the dual ones too
        u = space.scaled(zones, factors).solve(wells[0])
        error = member.relative_error(u, core(member).layout.function(exact[:, 0]))
        multigrid = assembly + peer.multigrid(loads, exact, error)
        own = timed(problem(factors).well_matrix, wells, points, rtol=error)[1]
        runs.append([ours, assembly + direct, min(multigrid, own), error])
    return [row(space, offline, run) for run in runs]


def job(title: str, work: Callable[[int], list[Any]], dim: int) -> Callable[[], list[Rows]]:
    def run() -> list[Rows]:
        return [{f"{title}, {'1024²' if dim == 2 else '64³'}": member} for member in work(dim)]

    run.__name__ = f"{work.__name__}_{dim}d"
    return run


if __name__ == "__main__":
    jobs = {"A new member with its outflow": members, "A misfit and its gradient": misfits}
    main(*(job(title, work, dim) for title, work in jobs.items() for dim in (2, 3)))
