"""Whether a case takes two-point volumes, and whether those are a deck's own or a field's."""

import warnings

from mpi4py import MPI

from dolfinx_slgfem.cli.case.inputs import table_field
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.tables.data import FILE_KEYS
from dolfinx_slgfem.cli.case.two_point.reservoir import read_reservoir, with_defaults
from dolfinx_slgfem.io.decks.results import is_result
from dolfinx_slgfem.io.fields.eclipse.keywords import READ_DECK
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.runtime.notices import Message, warn
from dolfinx_slgfem.runtime.parallel import on_root

__all__ = ["needs_connections", "opened"]

_BROKEN = "whose faults, pinched cells or other connections no mesh can follow"


def opened(case: Case, comm: MPI.Intracomm) -> Case:
    """The case with its discretization settled, and with its deck if it needs one. Collective."""
    if case.reservoir is not None:
        return case
    cause = _cause(case)
    if cause:
        _refuse(case, cause)
    if case.deck is not None:
        return _with_deck(case, comm, "[deck]")
    if not case.mesh.from_field or case.medium.file is None:
        return case.as_two_point() if cause else case
    if is_result(case.medium.file):
        return _with_deck(case, comm, "a simulator's result file")

    # What the field's reader warns of does not hold for the deck's own connections.
    try:
        recording = warnings.catch_warnings(record=True, action="always")
        with recording as caught, located(case.medium_place):
            table_field(case.medium, comm)
    except ValueError as error:
        if not needs_connections(error):
            raise
        return _with_deck(case, comm, f"{case.medium.file.name}, {_BROKEN},")
    if cause and _is_whole_deck(case):
        return _with_deck(case, comm, cause)
    for warning in caught or ():
        warn(warning.message, category=warning.category)
    return case.as_two_point() if cause else case


def needs_connections(error: ValueError) -> bool:
    """Whether a deck was refused as a field for something that `read_deck` takes."""
    return READ_DECK in Message(error).remedies


def _cause(case: Case) -> str | None:
    """What in the case file asks for two-point volumes."""
    if case.mesh.is_two_point:
        return 'discretization = "two-point"'
    if case.deck is not None:
        return "[deck]"
    if any(table.radius for table in case.source) or (case.wells and case.wells.radius):
        return "a well's radius"
    return None


def _obstacle(case: Case) -> str | None:
    """The first thing in the case that only finite elements do."""
    mesh = case.mesh
    given = {
        'discretization = "elements"': mesh.discretization == "elements",
        "a file in [mesh]": mesh.file,
        f'cell_type = "{mesh.cell_type}"': mesh.cell_type in ("triangle", "tetrahedron"),
        "element_degree": mesh.element_degree > 1,
        'check = "degree"': mesh.check == "degree",
        "[elasticity]": case.elasticity,
        "[reaction]": case.reaction,
        "[ensemble]": case.ensemble,
        "periodic sides": case.is_periodic,
        "effective_tensor": case.output.effective_tensor,
        'patches: in [method], set name = "sampled" or "fine"': case.method.named == "patches",
    }
    return next((name for name, is_given in given.items() if is_given), None)


def _refuse(case: Case, cause: str) -> None:
    obstacle = _obstacle(case)
    if obstacle is not None:
        raise ValueError(f"{cause} takes two-point volumes, which do not go with {obstacle}")


def _field_key(case: Case) -> str | None:
    """The first key that treats the coefficient's file as a field of values."""
    keys = [f"{key} in [coefficient]" for key in FILE_KEYS if getattr(case.medium, key) is not None]
    mesh = case.mesh
    given = {"a size": mesh.size, "refine": (mesh.refine or 1) > 1, "check": mesh.check}
    keys += [f"{key} in [mesh]" for key, is_given in given.items() if is_given]
    return keys[0] if keys else None


def _is_whole_deck(case: Case) -> bool:
    """Whether the field that has been read is all the rock of a deck, and no vertical section."""
    reading = case.medium.readings[0]
    facts = reading.deck
    if facts is None or _field_key(case):
        return False
    return facts.is_permeability and reading.placed and not facts.is_section


def _with_deck(case: Case, comm: MPI.Intracomm, cause: str) -> Case:
    _refuse(case, cause)
    if case.medium.file is None:
        raise ValueError("[deck] is for a reservoir deck: give that as file in [coefficient]")
    key = _field_key(case)
    if key:
        raise ValueError(f"{cause} takes all of the deck's cells, and does not go with {key}")
    case.medium.readings.clear()
    return with_defaults(case.as_two_point(on_root(comm, lambda: read_reservoir(case))))
