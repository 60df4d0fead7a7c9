"""The table of 100 wells on a faulted deck, by a space and by the fine solver."""

import tempfile
from dataclasses import replace
from math import ceil, inf
from pathlib import Path
from typing import Any

import numpy as np
from cases import sized
from decks import write_faulted_deck
from timing import main, peak_gb, timed

import dolfinx_slgfem as slg

ERROR = 1e-2


def compared(shape: tuple[int, int, int], count: int) -> dict[str, Any]:
    """Each way has a problem of its own, and so sets up its own solvers."""
    with tempfile.TemporaryDirectory() as folder:
        write_faulted_deck(Path(folder, "FIELD.DATA"), shape, count)
        deck = slg.read_deck(Path(folder, "FIELD.DATA"))
    wells = list(deck.wells.values())
    rates = np.resize([1e-3, -1e-3], count)
    controls = [replace(well, rate=rate) for well, rate in zip(wells, rates, strict=True)]

    problem = slg.Problem.two_point(deck, [], viscosity=1e-3)
    (exact, _), fine = timed(problem.well_matrix, wells, wells, rtol=ERROR / 10)
    again = timed(problem.well_matrix, wells[:1], wells, rtol=ERROR / 10)[1]
    problem = slg.Problem.two_point(deck, [], viscosity=1e-3)
    space, offline = timed(slg.build_sampled_space, problem, sources=wells, error=ERROR)
    (table, _), online = timed(space.well_matrix, wells, wells)
    later = timed(space.solve, controls)[1]
    return {
        "The fine solver": {"Offline, s": 0, "The table, s": fine, "Other rates, s": again},
        "A sampled space": {
            "Offline, s": offline,
            "The table, s": online,
            "Other rates, s": later,
            "Difference": abs(table - exact).max() / abs(exact).max(),
            "Other rates, times as fast": again / later,
            "Break-even": ceil(offline / (again - later)) if again > later else inf,
            "Peak, GB": peak_gb(),
        },
    }


def wells() -> dict[str, Any]:
    compared(sized((48, 48, 10), (24, 24, 4)), 4)  # which compiles the kernels
    return compared(sized((100, 100, 30), (30, 24, 8)), sized(100, 10))


if __name__ == "__main__":
    main(wells)
