"""What a deck's units and thickness mean for a case."""

import re

from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.io.fields.eclipse.facts import DeckFacts
from dolfinx_slgfem.runtime.notices import warn

__all__ = ["check_units", "deck_of", "thickness_of"]

# A darcy or a millidarcy in square metres, as it stands in an expression.
_DARCY = re.compile(r"(?<![\d.])(9\.[89]\d*e-1[36]|(0\.9[89]\d*|1(\.0*)?)e-1[25])\b", re.IGNORECASE)
_MILLIDARCY = {"feet": "1.0623e-14", "centimetres": "9.869e-12"}  # in that unit, squared


def deck_of(case: Case) -> DeckFacts | None:
    """The facts of the deck that gives the case's medium, once that has been read."""
    if case.reservoir is not None:
        return case.reservoir.facts
    readings = case.medium.readings
    return readings[0].deck if readings else None


def thickness_of(case: Case) -> float:
    """The thickness for which a 2D case's rates and fluxes count, and else 1.

    A deck that is one cell thick is a whole reservoir, so its own thickness is the default.
    """
    if case.mesh.thickness is not None:
        return case.mesh.thickness
    deck = deck_of(case)
    is_whole = case.mesh.from_field and case.medium.layer is None and not _is_resized(case)
    if deck is None or deck.thickness is None or not is_whole or case.elasticity:
        return 1.0
    return deck.thickness


def check_units(case: Case, dimension: int) -> None:
    """Refuse a thickness that has no meaning, and warn of data that do not fit the deck."""
    if case.mesh.thickness is not None and (dimension == 3 or case.elasticity):
        raise ValueError("[mesh] thickness is for diffusion in 2D")
    deck = deck_of(case)
    if deck is None or not case.has_solves:
        return
    if case.deck and _DARCY.search(str(case.medium.expression)):
        warn("with [deck], the expression in [coefficient] gives millidarcies, and needs no factor")
        return
    unit = deck.length_unit
    if unit in _MILLIDARCY and not _is_resized(case) and _DARCY.search(str(case.medium.expression)):
        warn(
            f"{case.medium_place} expression seems to give the permeability in square metres, but "
            f"the deck's lengths are in {unit}. A millidarcy is {_MILLIDARCY[unit]} square {unit}: "
            f"use that factor, and give places in {unit} and rates in cubic {unit}"
        )
    densities = any(not (table.point or table.line) for table in case.source)
    inflows = any(table.robin or table.neumann for table in case.boundary or [])
    stores = [table.capacity for table in (case.time, case.eigenvalues) if table]
    uniform_store = any(capacity.value is not None for capacity in stores)
    if deck.thickness_varies and (densities or inflows or uniform_store or case.reaction):
        warn(
            "the deck's thickness varies, and only the coefficient follows it. A capacity, a "
            "reaction, a source's density and a Neumann or Robin value count for the mean "
            f"thickness, {deck.thickness:.6g}, everywhere. For the true ones, solve in 3D, "
            "with a deck that is at least two cells thick"
        )


def _is_resized(case: Case) -> bool:
    return case.medium.bounds is not None or case.medium.voxel_size is not None
