"""Both bounds on the conductivity of a volume, along three axes: `python images.py NAME`."""

from typing import Any

import cases
import numpy as np
import pyamg
import tifffile
from cases import sized
from timing import main, peak_gb, system_seconds, timed

import dolfinx_slgfem as slg
from dolfinx_slgfem.effective.conductivity import RTOL
from dolfinx_slgfem.solvers.fine import FineSolver
from dolfinx_slgfem.solvers.interpolation import STRONG


def bounds(field: slg.GridField) -> dict[str, Any]:
    slg.conductivity_bounds(cases.pores(sized(36, 12)))  # which loads the kernels and forms
    before = system_seconds()
    values, seconds = timed(slg.conductivity_bounds, field)
    lower, upper = values[:, 0]
    out = {"seconds": seconds, "memory": peak_gb(), "lower": lower, "upper": upper}
    return out | {"voxels": field.values.size, "system": system_seconds() - before}


def pyamg_alone(field: slg.GridField) -> float:
    """The seconds of PyAMG for the six systems, which it gets finished and without their voids."""
    seconds = {}
    solve = FineSolver.solve

    def also_pyamg(solver: FineSolver, loads: Any, goal: Any) -> Any:
        if "raced" not in vars(solver):
            solver.raced = True
            free = np.flatnonzero(solver._matrix.diagonal)
            matrix = solver._matrix.rows(sparser=False).tocsr()[free][:, free]
            seconds[len(seconds)] = timed(with_pyamg, matrix, loads[free, 0])[1]
        return solve(solver, loads, goal)

    FineSolver.solve = also_pyamg
    slg.conductivity_bounds(field)
    assert len(seconds) == 6
    return sum(seconds.values())


def with_pyamg(matrix: Any, load: Any) -> None:
    """Classical multigrid with our settings, until the residual has fallen by our tolerance."""
    levels = pyamg.ruge_stuben_solver(
        matrix,
        strength=("classical", {"theta": STRONG, "norm": "min"}),
        CF=("RS", {"second_pass": True}),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
    )
    levels.solve(load, tol=RTOL, accel="cg")


def scan() -> dict[str, Any]:
    """One phase in 64³ voxels of a public scan."""
    n = sized(64, 40)
    greys = tifffile.imread(cases.public("images/seg_stack.tiff")).T
    field = slg.GridField(1.0 * (greys[:n, :n, :n] == 0), [(0, 1)] * 3)
    return bounds(field) | {"pyamg": pyamg_alone(field)}


def pores() -> dict[str, Any]:
    return bounds(cases.pores(sized(128, 16)))


if __name__ == "__main__":
    main(scan, pores)
