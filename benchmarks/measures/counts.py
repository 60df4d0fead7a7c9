"""What each rank holds and sends, counted on a small case: `mpiexec -n N python counts.py`."""

import json
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from cases import WORLD, random_field, sized, squares

import dolfinx_slgfem as slg
from dolfinx_slgfem.local.problems import NodeProblems, node_patches
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.parallel import deliver
from dolfinx_slgfem.space.cells.assembly import assemble

sent = {"halo": 0, "collect": 0, "assembly": 0}  # bytes, by the module that sends them


def size(parcel: Any) -> int:
    return sum(map(size, parcel)) if isinstance(parcel, tuple) else np.asarray(parcel).nbytes


def counting(name: str) -> Any:
    def counted(parcels: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
        for rank, parcel in parcels:
            sent[name] += size(parcel) * int(rank != WORLD.rank)
            yield rank, parcel

    return lambda comm, parcels: deliver(comm, counted(parcels))


def main() -> None:
    problem = slg.Problem(squares(sized(32, 8), 8), random_field(256, 2))
    layout = core(problem).layout
    operator = core(problem).operator
    halo = NodeProblems(operator, node_patches(operator, layout.nodes, 2)).halo.cells
    for module in ("mesh.halo", "space.patches.collect", "space.cells.assembly"):
        sys.modules[f"dolfinx_slgfem.{module}"].deliver = counting(module.split(".")[-1])
    space = slg.build_space(problem, oversampling=2, num_modes=15)
    assemble(core(space).basis, core(space).galerkin.stiffness.parts)
    counts = {
        "cells": len(layout.cells),
        "nodes": len(layout.nodes),
        "halo cells": len(halo) - len(np.intersect1d(halo, layout.cells)),
        "basis, kB": sum(block.nbytes for block in core(space).basis.blocks) // 1000,
        "coefficient sent, kB": sent["halo"] // 1000,
        "modes sent, kB": sent["collect"] // 1000,
        "coarse matrix sent, kB": sent["assembly"] // 1000,
    }
    sampled = core(slg.build_sampled_space(problem, error=1e-2)).basis
    counts["samples"] = sampled.samples.shape[1] - 1
    counts["samples, kB"] = sampled.samples.nbytes // 1000
    counts["weights, kB"] = sampled.weights.nbytes // 1000
    ranks = WORLD.gather(counts)
    if ranks:
        print(json.dumps({name: [rank[name] for rank in ranks] for name in counts}))


if __name__ == "__main__":
    main()
