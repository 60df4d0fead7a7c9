"""The two local solvers of patches against each other: `python local_solvers.py solvers`."""

from typing import Any

import numpy as np
from cases import WORLD, cubes, sized, squares, warm_up
from timing import main, timed

import dolfinx_slgfem as slg
from dolfinx_slgfem.local.modes import Cut
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.space.patches.build import compute_modes
from dolfinx_slgfem.space.patches.cost import choose_solver
from dolfinx_slgfem.space.patches.options import Options


def patch_seconds(problem: slg.Problem, name: str, nodes: Any, oversampling: int) -> float:
    """The seconds that a local solver takes for the modes of `nodes`."""
    options = Options(oversampling, 0, Cut(20, None), name)
    return timed(lambda: compute_modes(core(problem).operator, options, nodes))[1]


def submesh_seconds(problem: slg.Problem, oversampling: int, samples: int) -> float:
    """Those of all nodes on the submesh solver, scaled by cells from patches of every size."""
    coarse = core(problem).layout.coarse
    sizes = np.array([len(coarse.grow(star, oversampling)) for star in coarse.stars])
    nodes = sizes.argsort()[((np.arange(samples) + 0.5) * len(sizes) / samples).astype(int)]
    return patch_seconds(problem, "submesh", nodes, oversampling) * sizes.sum() / sizes[nodes].sum()


def solvers() -> dict[str, Any]:
    """Both local solvers on all patches of a small mesh, by subdivisions."""
    out = {}
    for make, cells, sizes in ((squares, 4, (2, 8, 32, 128)), (cubes, 3, (2, 4, 8))):
        warm_up(make(2, 2), kinds=[{}, {"local_solver": "submesh"}])
        for subdivisions in sized(sizes, sizes[:1]):
            problem = slg.Problem(
                make(cells, subdivisions),
                lambda x: 2 + np.sin(99 * x[0] * x[1]),
            )
            chosen = choose_solver(
                core(problem).layout.coarse, WORLD, Options(1, 0, Cut(20, None), "auto")
            )
            nodes = np.arange(len(problem.grids.nodes))
            out[f"{problem.grids.nodes.shape[1]}D, {subdivisions}"] = {
                "auto": chosen,
                "condensed": patch_seconds(problem, "condensed", nodes, 1),
                "submesh": submesh_seconds(problem, 1, 3),
            }
    return out


if __name__ == "__main__":
    main(solvers)
