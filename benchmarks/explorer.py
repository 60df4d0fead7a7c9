"""How soon another node or mode is drawn, on the paper's million-unknown space.

Each time runs from the choice to the rendered pixels. The exit status is 1 if any exceeds 0.5 s.
"""

import sys
import time

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.paper import random_coefficient
from dolfinx_slgfem.view.scene import Scene
from dolfinx_slgfem.view.state import State

LIMIT = 0.5
CHANGES = 30


def main() -> int:
    coarse = mesh.create_unit_square(MPI.COMM_SELF, 32, 32, mesh.CellType.quadrilateral)
    problem = slg.Problem(slg.TwoLevelMesh(coarse, 32), random_coefficient())
    space = slg.build_space(problem, oversampling=2, num_modes=30)

    start = time.perf_counter()
    state = State(space, 1.0, None)
    scene = Scene(state)
    scene.frame()
    print(f"first picture: {time.perf_counter() - start:.2f} s")

    def seconds(node: int | None, mode: int | None) -> float:
        start = time.perf_counter()
        state.select(node, mode)
        scene.frame()
        return time.perf_counter() - start

    nodes = np.random.default_rng(0).permutation(len(problem.grids.nodes))[:CHANGES].tolist()
    times = {
        "another mode": [seconds(None, mode) for mode in reversed(range(CHANGES))],
        "another node": [seconds(node, None) for node in nodes],
    }
    for name, values in times.items():
        print(f"{name}: median {np.median(values):.3f} s, slowest of {CHANGES} {max(values):.3f} s")
    scene.close()
    return int(max(map(max, times.values())) > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
