"""What a run says about its two-point volumes."""

from typing import Any

import numpy as np

from dolfinx_slgfem.cli.case.report import Summary
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.tables.deck import Reservoir
from dolfinx_slgfem.io.decks.conversion import System
from dolfinx_slgfem.mesh.volumes.changes import indices_of
from dolfinx_slgfem.problem.two_point.problem import TwoPointProblem

__all__ = ["describe_reservoir", "describe_volumes"]

_UNMEASURED = "not measured: the deck's cells are taken as they are, as in a simulator"


def describe_volumes(case: Case, problem: TwoPointProblem) -> Summary:
    """The summary's `mesh`."""
    volumes = problem.volumes
    places = indices_of(volumes)[volumes.pairs]
    steps = np.abs(places[:, 0] - places[:, 1]).sum(axis=1)
    return {
        "discretization": "two-point",
        "shape": list(map(int, volumes.shape)),
        "cells": len(volumes.numbers),
        "connections": len(volumes.pairs),
        "other_connections": int((steps > 1).sum()),
        "subdivisions": None if case.mesh.from_field else case.mesh.subdivisions or 1,
        "fine_unknowns": len(volumes.numbers) - problem.islands.cells,
    }


def describe_reservoir(
    case: Case, problem: TwoPointProblem, sources: dict[str, Any], summary: Summary
) -> None:
    """Add to the `summary`'s inputs what the model is, and what it leaves out."""
    notes = summary["inputs"]
    reservoir = case.reservoir
    if reservoir is not None:
        summary["mesh_error"] = _UNMEASURED
        if problem.layout.dim == 3:
            ends = zip("xyz", *problem.cells.box.round(6) + 0, strict=True)
            box = ", ".join(f"{axis} from {low:.7g} to {high:.7g}" for axis, low, high in ends)
            notes["extent"] = f"{box}, where z is the depth"
        if reservoir.system is None:
            notes["model"] = (
                "single-phase flow through the deck's connections, without its porosity, fluids "
                "and wells. For those, add a table [deck]"
            )
        else:
            notes |= _of_fluid(case, reservoir, reservoir.system)
    pockets = problem.islands
    if pockets.count:
        notes["pockets"] = f"{pockets.count} small sealed ones, of {pockets.cells} cells, left out"
    is_free = any(problem.posed(f).kernel for f in sources.values())
    if is_free and case.has_solves and not case.time:
        notes["level"] = (
            "in a closed compartment with no well at a pressure, the mean is taken as 0"
        )


def _of_fluid(case: Case, reservoir: Reservoir, system: System) -> dict[str, str]:
    words = system.words
    units = "lengths in {length}, pressures in {pressure}, rates in {rate} in the reservoir"
    units += ", t in {time}s, capacity as compressibility per {pressure}" * bool(case.time)
    notes = {
        "units": f"{system.name}: {units.format(**words)}",
        "model": (
            f"single-phase flow of one fluid of {reservoir.viscosity:.4g} {words['viscosity']}, "
            "and no forecast of the deck's oil, water or gas"
        ),
    }
    if reservoir.left_out:
        notes["left out"] = "\n".join(reservoir.left_out)
    if case.boundary is None:
        notes["boundary"] = "closed all round, since there is no [[boundary]]"
    return notes
