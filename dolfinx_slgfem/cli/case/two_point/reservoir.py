"""A deck's cells, fluid and wells, as a case asks for them."""

import warnings
from dataclasses import replace

import numpy as np

from dolfinx_slgfem.cli.case.inputs import mapped
from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.cli.case.tables.data import Data
from dolfinx_slgfem.cli.case.tables.deck import Control, DeckTable, Reservoir
from dolfinx_slgfem.io.decks.conversion import System
from dolfinx_slgfem.io.decks.deck import Deck, controls_of, fluid_of, left_out, volumes_of
from dolfinx_slgfem.io.decks.read import read_deck
from dolfinx_slgfem.io.fields.eclipse.facts import DeckFacts
from dolfinx_slgfem.io.fields.eclipse.units import MILLIDARCY
from dolfinx_slgfem.io.files import located
from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.changes import flattened, in_units, with_permeabilities
from dolfinx_slgfem.mesh.volumes.geometry import bulk_volumes
from dolfinx_slgfem.problem.two_point.well import Well
from dolfinx_slgfem.runtime.faces import core
from dolfinx_slgfem.runtime.names import spelled_as

__all__ = ["deck_controls", "read_reservoir", "system_of", "with_defaults"]


def read_reservoir(case: Case) -> Reservoir:
    """That of the coefficient's file."""
    assert case.medium.file is not None
    with located("[coefficient]"), warnings.catch_warnings():
        if case.deck is None:
            warnings.filterwarnings("ignore", ".*: (it has no PORO|PORO is above 1)")
        deck = read_deck(case.medium.file)
    reservoir = _as_stored(case, deck) if case.deck is None else _with_fluid(case, case.deck, deck)
    if case.medium.expression is None:
        return reservoir
    unit = reservoir.system.millidarcy if reservoir.system else 1.0
    with located("[coefficient] expression"):
        return replace(reservoir, volumes=_mapped(reservoir.volumes, case.medium.expression, unit))


def with_defaults(case: Case) -> Case:
    """An opened case, in which a `[deck]` gives the capacity and the initial value it lacks."""
    reservoir = case.reservoir
    if reservoir is None or reservoir.system is None:
        return case
    fluid = reservoir.fluid
    unit = reservoir.system.pressure
    defaults = {
        "capacity": (fluid.compressibility and fluid.compressibility * unit, "compressibility"),
        "initial": (fluid.pressure and fluid.pressure / unit, "initial pressure"),
    }
    for name in ("time", "eigenvalues"):
        table = getattr(case, name)
        for key, (value, meaning) in defaults.items():
            if not hasattr(table, key) or key in table.model_fields_set:
                continue
            if not value:
                raise ValueError(f"[{name}] needs the key {key}, since the deck has no {meaning}")
            table = table.model_copy(update={key: Data(value=value)})
        case = case.model_copy(update={name: table})
    return case


def system_of(deck: Deck) -> System:
    """The deck's own units."""
    return System.named(core(deck).frame.system or "METRIC")


def deck_controls(deck: Deck, system: System) -> dict[str, Control]:
    """What the deck first holds its wells at."""
    controls = dict.fromkeys(deck.wells, Control())
    for name, given in controls_of(deck).items():
        if given.rate is not None:
            controls[name] = Control.model_construct(rate=given.rate / system.rate)
        elif given.pressure is not None:
            controls[name] = Control.model_construct(pressure=given.pressure / system.pressure)
    return controls


def _as_stored(case: Case, deck: Deck) -> Reservoir:
    """With the lengths, the millidarcies and the axes that the deck has as a field."""
    frame = core(deck).frame
    length = frame.length
    volumes = in_units(volumes_of(deck), length, 1.0, MILLIDARCY * length)
    corners = volumes.corners - [0, 0, frame.top / length]
    volumes = replace(volumes, corners=corners, pore_volumes=bulk_volumes(corners))
    faulted = core(deck).faulted
    thickness = None
    if deck.shape[2] == 1 and not _has_depths(case):
        volumes, thickness = flattened(volumes)
        faulted = faulted[:, :4]
    inactive = frame.inactive_volume / length**3 / (thickness or 1)
    return Reservoir(volumes, _facts(deck, thickness), faulted, inactive)


def _has_depths(case: Case) -> bool:
    """Whether any place in the case has three coordinates."""
    places = [table.point or (table.line or [[]])[0] for table in case.source]
    places += [well.start for well in (case.wells.rows if case.wells else [])]
    return any(len(x) == 3 for x in places + case.output.probes)


def _facts(deck: Deck, thickness: float | None = None) -> DeckFacts:
    frame = core(deck).frame
    return DeckFacts(
        system=frame.system,
        length_unit=frame.length_unit,
        is_permeability=True,
        has_map_axes=frame.has_map_axes,
        thickness=thickness,
        thickness_varies=False,  # or else all follows it
    )


def _with_fluid(case: Case, table: DeckTable, deck: Deck) -> Reservoir:
    system = system_of(deck) if table.units is None else System.named(table.units)
    unit = case.time and case.time.clock.unit
    if unit and unit != system.words["time"]:
        raise ValueError(
            f"[time] unit is {unit}, but the rates in {system.name} units are per "
            f"{system.words['time']}: change it, or units in [deck]"
        )
    viscosity = table.viscosity or (fluid_of(deck).viscosity or 0) / system.viscosity
    if not viscosity:
        raise ValueError(
            f"[deck] needs a viscosity in {system.words['viscosity']}, since the deck has none in "
            "PVTW, PVCDO or PVDO"
        )
    wells = _wells(table, deck, system)
    omitted = left_out(deck)
    unused = [name for name in deck.wells if name not in wells]
    if unused:
        omitted.append(f"the wells that [deck.wells] does not list ({', '.join(unused):.200})")
    return Reservoir(
        volumes=system.volumes(deck),
        facts=_facts(deck),
        faulted=core(deck).faulted,
        inactive_volume=core(deck).frame.inactive_volume / system.length**3,
        system=system,
        viscosity=viscosity,
        fluid=fluid_of(deck),
        wells=wells,
        left_out=omitted,
    )


def _wells(table: DeckTable, deck: Deck, system: System) -> dict[str, tuple[Well, Control]]:
    """Those that the table lists, or all. Where it gives no control, the deck's holds."""
    controls = deck_controls(deck, system)
    wells = {}
    for key, control in (controls if table.wells is None else table.wells).items():
        name = spelled_as(key, deck.wells)
        if name is None:
            known = f"only {', '.join(deck.wells):.300}" if deck.wells else "nor any other"
            raise ValueError(f"[deck.wells]: the deck has no well {key!r:.60}, {known}")
        if name in wells:
            raise ValueError(f"[deck.wells] gives {name!r} twice, the second time as {key!r}")
        well = system.well(deck.wells[name])
        well = replace(well, radius=control.radius or well.radius, skin=control.skin)
        is_given = control.rate is not None or control.pressure is not None
        wells[name] = well, control if is_given else controls[name]
    return wells


def _mapped(volumes: Volumes, expression: str | list[str], millidarcy: float) -> Volumes:
    dim = len(volumes.shape)
    values = mapped(volumes.permeabilities / millidarcy, expression, 1, dim)
    is_wrong = ~np.isfinite(values) | (values < 0)
    if is_wrong.any():
        raise ValueError(f"it gives a permeability of {values[is_wrong][0]:g}")
    return with_permeabilities(volumes, millidarcy * values)
