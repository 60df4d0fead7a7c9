"""Which keywords of Eclipse are read, which leave the field as it is, and which are refused."""

__all__ = [
    "ARRAYS",
    "FACTORS",
    "GEOMETRY",
    "LATER_SECTIONS",
    "RELEVANT",
    "UNUSED",
    "UNUSED_LISTS",
    "VECTORS",
    "factor_refusal",
    "refusal",
]


def _set(names: str) -> set[str]:
    return set(names.split())


GEOMETRY = _set("DX DY DZ TOPS")
VECTORS = _set("DXV DYV DZV")
# These change nothing as long as they are 1.
FACTORS = _set("ACTNUM NTG MULTX MULTY MULTZ MULTX- MULTY- MULTZ-")
ARRAYS = _set("PERMX PERMY PERMZ") | GEOMETRY | FACTORS
LATER_SECTIONS = _set("PROPS REGIONS SOLUTION SUMMARY SCHEDULE END")

# Keywords with one record, and with a list of records, that do not bear on permeability.
UNUSED = _set(
    "PORO PORV MULTPV FIPNUM SATNUM EQLNUM PVTNUM IMBNUM ROCKNUM FLUXNUM MULTNUM OPERNUM SWATINIT "
    "THCONR THCROCK HEATCR GRIDFILE GRIDUNIT MAPAXES MAPUNITS GDORIENT RPTGRID RPTGRIDL RPTINIT "
    "MESSAGES PINCH JFUNC"
)
UNUSED_LISTS = _set("FAULTS")
_FLAGS = _set("INIT ECHO NOECHO NEWTRAN OLDTRAN NOGGF NONNC FIELD METRIC LAB WARN NOWARN ENDSKIP")
_COMMANDS = _set("BOX ENDBOX EQUALS COPY ADD MULTIPLY")

_CAUSES = {
    "corner-point geometry": "COORD ZCORN GDFILE COORDSYS",
    "layers that are not flat": "DEPTH DEPTHZ",
    "a radial grid": "RADIAL SPIDER INRAD OUTRAD DR DRV DTHETA DTHETAV PERMR PERMTHT",
    "local grid refinement": "CARFIN RADFIN RADFIN4 REFINE COARSEN",
    "inactive cells": "MINPV MINPORV MINPVV",
    "dual porosity": "DUALPORO DUALPERM",
    "an off-diagonal permeability": "PERMXY PERMYZ PERMZX PERMXZ",
    "a change of transmissibilities": "TRANX TRANY TRANZ MULTFLT MULTREGT NNC EDITNNC",
}
_REFUSED = {name: cause for cause, names in _CAUSES.items() for name in names.split()}
RELEVANT = ARRAYS | VECTORS | _COMMANDS | _REFUSED.keys() | {"INCLUDE"}
_ACCEPTED = ARRAYS | VECTORS | UNUSED | UNUSED_LISTS | _FLAGS | _COMMANDS


def refusal(keyword: str, section: str) -> str | None:
    """Why a deck with this keyword cannot be read, if it cannot."""
    if keyword in _REFUSED:
        return f"{keyword} stands for {_REFUSED[keyword]}, which is not supported"
    if section == "RUNSPEC":
        return f"{keyword} stands in RUNSPEC: put GRID before it" if keyword in RELEVANT else None
    if keyword in _ACCEPTED:
        return None
    if not keyword[0].isalpha():
        return f"{keyword[:40]!r} stands where a keyword should"
    return (
        f"{keyword[:40]!r} is not a supported keyword, and may change the field. "
        "If it does not, remove it or put -- before its lines"
    )


def factor_refusal(name: str) -> str:
    """Why one of `FACTORS` must be 1."""
    what = "inactive cells" if name == "ACTNUM" else "factors on transmissibilities"
    return f"{what} are not supported"
