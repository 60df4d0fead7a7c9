"""What single-phase flow leaves out of a deck, told from its keywords."""

from collections.abc import Collection

__all__ = ["omissions"]

_CAUSES = {
    "relative permeabilities and capillary pressures": (
        "SWOF SGOF SLGOF SWFN SGFN SOF2 SOF3 SWOFLET SGOFLET"
    ),
    "the fluids' change with pressure, and their volumes at the surface": (
        "PVTW PVCDO PVDO PVTO PVCO PVDG PVTG"
    ),
    "the rock's compaction": "ROCKTAB",
    "aquifers": "AQUANCON AQUCT AQUFETP AQUFLUX AQUCHWAT",
    "flow through the grid's sides": "BC BCCON BCPROP",
    "sources in cells": "SOURCE",
    "threshold pressures": "THPRES THPRESFT",
    "heat": "THERMAL TEMP",
    "tracers, polymer, solvent and salt": "TRACER POLYMER SOLVENT BRINE",
    "the state of an earlier run": "RESTART",
    "the schedule, but for each well's first completions and control": "DATES TSTEP TIME",
    "the controls of groups": "GCONPROD GCONINJE",
    "the wells' other targets and limits": "WELTARG WECON WEFAC WTMULT WCONINJ",
    "changes to the wells' indices": "WELPI CSKIN WDFAC WPIMULTL",
    "the flow along the bores": "WELSEGS VFPPROD VFPINJ WFRICTN",
    "actions that depend on the run": "ACTIONX ACTION ACTIONW ACTIONG ACTIONR PYACTION",
    "the grid's place on a map": "MAPAXES",
}


def omissions(keywords: Collection[str]) -> list[str]:
    """Phrases for what these keywords stand for, and which we leave out."""
    phases = [name.lower() for name in ("OIL", "WATER", "GAS") if name in keywords]
    found = []
    if len(phases) > 1:
        found.append(f"the differences between {', '.join(phases[:-1])} and {phases[-1]}")
    if "RUNSPEC" in keywords and "NOGRAV" not in keywords:
        found.append("gravity")
    for cause, names in _CAUSES.items():
        given = [name for name in names.split() if name in keywords]
        if given:
            found.append(f"{cause} ({', '.join(given)})")
    return found
