"""Both spaces under a user's script, beside the direct solvers: degree 2 on graded triangles."""

import gc
from collections.abc import Callable
from importlib.util import find_spec
from math import ceil, inf
from typing import Any

import numpy as np
import plain
import ufl
from cases import WORLD, sized
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from timing import main, peak_gb, timed, typical

import dolfinx_slgfem as slg
from dolfinx_slgfem.solvers.libraries import has_library

Solve = Callable[[PETSc.Vec], fem.Function]
Rows = dict[str, dict[str, float]]


class Script:
    """−div(A∇u) = f with u = 0 on the boundary, and A random from 1 to 100 on each cell."""

    def __init__(self, cells: int) -> None:
        domain = mesh.create_unit_square(WORLD, cells, cells)
        domain.geometry.x[:] **= 1.5
        self.V = fem.functionspace(domain, ("Lagrange", 2))
        k = fem.Function(fem.functionspace(domain, ("DG", 0)))
        k.x.array[:] = np.random.default_rng(0).uniform(1, 100, len(k.x.array))
        u = ufl.TrialFunction(self.V)
        v = ufl.TestFunction(self.V)
        self.a = k * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
        facets = mesh.locate_entities_boundary(domain, 1, lambda x: np.isfinite(x[0]))
        self.bc = fem.dirichletbc(0.0, fem.locate_dofs_topological(self.V, 1, facets), self.V)
        x = ufl.SpatialCoordinate(domain)
        self.load = petsc.assemble_vector(fem.form((1 + ufl.cos(3 * x[0]) + x[1]) * v * ufl.dx))
        self.load.array[self.bc.dof_indices()[0]] = 0

    def direct(self, library: str) -> Solve:
        matrix = plain.assemble(self.a, self.bc)
        solve = plain.factored(matrix, library, "AMD")

        def solution(load: PETSc.Vec) -> fem.Function:
            u = fem.Function(self.V)
            u.x.array[:] = solve(load.array_r)
            return u

        return solution

    def space(self, build: Any, **options: Any) -> Solve:
        return build(slg.Problem.from_dolfinx(self.a, [self.bc]), **options).solve


def measured(script: Script, set_up: Callable[[Script], Solve]) -> tuple[list[float], Any]:
    """The seconds up to the first solution and for the next one, and that solution."""
    solve, seconds = timed(set_up, script)
    u, first = timed(solve, script.load)
    return [seconds + first, typical(solve, script.load)], u


def compared(name: str, space: Callable[[Script], Solve], cells: int) -> Rows:
    """The figures of a space, and their ratios to the best direct solver's."""
    libraries = ["mumps", *["cholmod"] * has_library("cholmod")]
    libraries += ["pardiso"] * bool(find_spec("pypardiso"))
    ways = {name: space} | {k: lambda script, k=k: script.direct(k) for k in libraries}
    for set_up in ways.values():
        measured(Script(24), set_up)
    script = Script(sized(cells, 24))
    (offline, source), u = measured(script, ways.pop(name))
    peak = peak_gb()
    peers = []
    for set_up in ways.values():
        gc.collect()
        seconds, exact = measured(script, set_up)
        peers.append(seconds)
    first, later = np.min(peers, axis=0)
    row = {
        "Unknowns": script.V.dofmap.index_map.size_global,
        "Error": slg.Problem.from_dolfinx(script.a, [script.bc]).relative_error(u, exact),
        "Offline, s": offline,
        "One source, s": source,
        "Offline ÷ a direct solve": offline / first,
        "One source, times as fast": later / source,
        "Break-even": 1 + ceil((offline - first) / (later - source)) if later > source else inf,
        "Peak, GB": peak,
    }
    return {name: row}


def blocks() -> Rows:
    return compared("Samples on blocks", lambda s: s.space(slg.build_sampled_space), 500)


def patches() -> Rows:
    return compared("Patches, 30 modes", lambda s: s.space(slg.build_space, num_modes=30), 250)


if __name__ == "__main__":
    main(blocks, patches)
