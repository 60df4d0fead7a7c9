"""What a run says about its inputs: their units, its supports, and what of them was not read."""

from collections.abc import Iterator

from dolfinx_slgfem.cli.case.decks import deck_of, thickness_of
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.io.fields.eclipse.facts import DeckFacts
from dolfinx_slgfem.problem.kernel import Kernel

__all__ = ["describe_inputs", "describe_supports"]


def describe_inputs(case: Case) -> dict[str, str]:
    """A sentence under each label, for the summary of a case whose medium has been read."""
    notes = {
        "units": "; ".join(_units(case)),
        "thickness": _thickness(case),
        "not read": "; ".join(_unread(case)),
    }
    return {label: text for label, text in notes.items() if text}


def describe_supports(case: Case, kernel: Kernel) -> dict[str, str]:
    """The like on what holds the solution, where a reader of the case may expect something else."""
    if case.boundary is None and case.has_solves:
        held = "the body is clamped" if case.elasticity else "u = 0"
        goal = "To free it" if case.elasticity else "To close the domain"
        table = 'add one with where = "all" and neumann = 0'
        return {"boundary": f"{held} all round, since there is no [[boundary]]. {goal}, {table}"}
    if case.elasticity and kernel:
        steady = "A steady solution has no part in such a motion"
        return {"boundary": f"the body is free to {kernel.freedom}. {steady}"}
    return {}


def _units(case: Case) -> Iterator[str]:
    deck = deck_of(case)
    if deck is not None:
        yield _deck_units(case, deck)
    if case.time and case.time.clock.unit:
        clock = case.time.clock
        since = "" if clock.origin is None else f" since {clock.origin_text}"
        yield f"t in {clock.unit}s{since}"


def _deck_units(case: Case, deck: DeckFacts) -> str:
    lengths = f"lengths in {deck.length_unit}"
    if case.medium.bounds is not None or case.medium.voxel_size is not None:
        lengths = "lengths as the case gives them"
    elif deck.length_unit is None:
        lengths = "lengths as stored (the deck names no unit)"
    if deck.has_map_axes:
        lengths += ", on the grid's own axes (without MAPAXES)"
    if deck.is_permeability:
        mapped = "" if case.medium.expression is None else " before the expression"
        lengths += f", permeability in mD{mapped}"
    return f"{deck.system}: {lengths}" if deck.system else lengths


def _thickness(case: Case) -> str:
    deck = deck_of(case)
    own = deck.thickness if deck else None
    used = thickness_of(case)
    if not case.has_solves or case.elasticity or (own is None and case.mesh.thickness is None):
        return ""
    if used == own or case.mesh.thickness is not None:
        return f"{used:.6g}, for all of which the wells' rates and the fluxes count"
    return (
        "the wells' rates and the fluxes are per unit of it. For all of it, set "
        f"thickness = {own:.6g} in [mesh], if its lengths are the deck's"
    )


def _unread(case: Case) -> list[str]:
    parts = list(case.wells.unread) if case.wells else []
    parts += [part for schedule in case.schedules for part in schedule.unread]
    return list(dict.fromkeys(parts))
