"""How soon another node or mode is drawn, on the paper's million-unknown space.

Each time runs from the choice to the rendered pixels. The target is 0.5 s.
The output is one JSON object of labels and seconds.
"""

import json
import time

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import dolfinx_slgfem as slg
from dolfinx_slgfem.problem.paper import random_coefficient
from dolfinx_slgfem.view.scene import Scene
from dolfinx_slgfem.view.state import State

CHANGES = 30


def main() -> None:
    coarse = mesh.create_unit_square(MPI.COMM_SELF, 32, 32, mesh.CellType.quadrilateral)
    problem = slg.Problem(slg.TwoLevelMesh(coarse, 32), random_coefficient())
    space = slg.build_space(problem, oversampling=2, num_modes=30)

    start = time.perf_counter()
    state = State(space, 1.0, None)
    scene = Scene(state)
    scene.frame()
    results = {"first picture": time.perf_counter() - start}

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
        results[f"{name}, median"] = float(np.median(values))
        results[f"{name}, slowest of {CHANGES}"] = max(values)
    scene.close()
    print(json.dumps(results))


if __name__ == "__main__":
    main()
