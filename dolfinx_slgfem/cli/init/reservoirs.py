"""The text of a first case for a deck that has wells, faults or other connections."""

import re
import textwrap

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dolfinx_slgfem.cli.case.two_point.reservoir import deck_controls, system_of
from dolfinx_slgfem.cli.init.text import quoted
from dolfinx_slgfem.io.decks.conversion import System
from dolfinx_slgfem.io.decks.deck import Deck, controls_of, fluid_of
from dolfinx_slgfem.io.fields.grid import shape_text
from dolfinx_slgfem.mesh.volumes.cells import Volumes
from dolfinx_slgfem.mesh.volumes.changes import indices_of
from dolfinx_slgfem.runtime.arrays import Floats

__all__ = ["reservoir_text"]

# What stands in where the deck says nothing, in SI units.
_VISCOSITY = 1e-3
_COMPRESSIBILITY = 1e-9
_PRESSURE = 2e7
_RADIUS = 0.1
_MONTH = 30 * 86400.0
_GUESS = "a guess, since the deck has none"
_APART = 0.15  # of the cells: those beyond each of two made-up wells
_NARROW = 0.02  # of its cell's width: the largest radius of such a well


def reservoir_text(deck: Deck, name: str) -> str:
    """A case for the `deck` in the file whose `name` is in quotes."""
    system = system_of(deck)
    volumes = system.volumes(deck)
    fluid = fluid_of(deck)
    words = system.words
    viscosity = (fluid.viscosity or _VISCOSITY) / system.viscosity
    origin = f"that of the deck's {fluid.phase}" if fluid.viscosity else _GUESS
    wells = _deck_wells(deck, system) if deck.wells else _made_up_wells(volumes, system)
    return f"""\
# A case for slgfem solve: single-phase flow through a reservoir deck, without gravity.
# To use a line that is commented out, remove its "# ". The manual's case-file page has all keys.

# {shape_text(deck.shape)} cells, of which {len(volumes.numbers)} are active.
[coefficient]
file = {name}

# Lengths are in {words["length"]}, pressures in {words["pressure"]}, and rates in \
{words["rate"]} in the reservoir.
[deck]
units = "{system.name}"  # the deck's own; with "SI", convert all numbers below
viscosity = {viscosity:.4g}  # in {words["viscosity"]}: {origin}
{wells}
{_time(deck, system)}
# With no [[boundary]], the reservoir is closed. This one stands for an aquifer.
# [[boundary]]
# where = "xmin"
# dirichlet = {(fluid.pressure or _PRESSURE) / system.pressure:.6g}

# [output]
# probes = [{_point(volumes.corners[len(volumes.corners) // 2].mean(axis=0))}]  # x, y and depth
"""


def _deck_wells(deck: Deck, system: System) -> str:
    origins = {name: control.origin for name, control in controls_of(deck).items()}
    text = """
# Each well is held at a rate, which injects if it is positive, or at a pressure. These are the
# deck's first controls. Either may vary in time, as in rate = [[0, -500], [10, 0]].
[deck.wells]
"""
    for name, control in deck_controls(deck, system).items():
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else quoted(name)
        if control.pressure is not None:
            text += f"{key} = {{ pressure = {control.pressure:.7g} }}  # {origins[name]}\n"
        elif control.rate is not None:
            text += f"{key} = {{ rate = {control.rate:.7g} }}  # {origins[name]}\n"
        else:
            text += f"{key} = {{}}  # the deck has no rate or pressure for it, so it observes\n"
    return text


def _made_up_wells(volumes: Volumes, system: System) -> str:
    """Two through whole columns, far apart in the largest compartment."""
    graph = coo_array((volumes.transmissibilities, volumes.pairs.T), [len(volumes.numbers)] * 2)
    _, labels = connected_components(graph, directed=False)
    is_open = volumes.permeabilities[:, :2].all(axis=1) & (labels == np.bincount(labels).argmax())
    rows = np.flatnonzero(is_open) if is_open.any() else np.arange(len(labels))
    columns = indices_of(volumes)[:, :2]
    order = rows[np.argsort(columns[rows].sum(axis=1), kind="stable")]
    text = "\n# No wells were read, so these two are made up. A rate may replace a pressure.\n"
    for share, pressure in ((_APART, 1.25 * _PRESSURE), (1 - _APART, 0.75 * _PRESSURE)):
        row = order[int(share * len(order))]
        corners = volumes.corners[(columns == columns[row]).all(axis=1)]
        ends = corners[0, :4].mean(axis=0), corners[-1, 4:].mean(axis=0)
        width = np.linalg.norm(corners[:, [1, 2]] - corners[:, :1], axis=2).min()
        radius = min(_RADIUS / system.length, _NARROW * width or np.inf)
        text += f"""[[source]]
line = [{_point(ends[0])}, {_point(ends[1])}]
radius = {radius:.2g}
pressure = {pressure / system.pressure:.4g}

"""
    return text.removesuffix("\n")


def _time(deck: Deck, system: System) -> str:
    """The table `[time]`, which a deck without wells has in comments."""
    fluid = fluid_of(deck)
    words = system.words
    compressibility = (fluid.compressibility or _COMPRESSIBILITY) * system.pressure
    stored = "of the fluid and the rock" if fluid.compressibility else _GUESS
    initial = (fluid.pressure or _PRESSURE) / system.pressure
    start = "that at the datum of EQUIL" if fluid.pressure else _GUESS
    table = f"""[time]
end = {_MONTH / system.time:g}  # in {words["time"]}s
steps = 15
capacity = {compressibility:.4g}  # the compressibility per {words["pressure"]}: {stored}
initial = {initial:.6g}  # the pressure: {start}
snapshots = 3  # files for ParaView, besides the first
"""
    head = "# Without [time] the flow is steady, and a closed reservoir's rates must balance.\n"
    return head + (table if deck.wells else textwrap.indent(table, "# "))


def _point(x: Floats) -> str:
    return f"[{', '.join(f'{value:.10g}' for value in x)}]"
