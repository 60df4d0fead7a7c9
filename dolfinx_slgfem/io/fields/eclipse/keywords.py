"""Which keywords of Eclipse are read, which leave the field as it is, and which are refused."""

from dolfinx_slgfem.runtime.notices import Message, Remedy

__all__ = [
    "ARRAYS",
    "FACTORS",
    "FILLED_DOWN",
    "FLAGS",
    "FLOW",
    "GEOMETRY",
    "KNOWN",
    "LAST_SECTIONS",
    "LATER_SECTIONS",
    "LEFT_OUT",
    "LOCAL_GRIDS",
    "MULTIPLIERS",
    "ONES",
    "PERMEABILITIES",
    "PORES",
    "READ_DECK",
    "RELEVANT",
    "SETTINGS",
    "SHAPED",
    "TRANSMISSIBILITIES",
    "UNITS",
    "UNUSED",
    "UNUSED_LISTS",
    "refusal",
]


def _set(names: str) -> set[str]:
    return set(names.split())


def _causes(table: dict[str, str]) -> dict[str, str]:
    return {name: cause for cause, names in table.items() for name in names.split()}


LATER_SECTIONS = _set("PROPS REGIONS SOLUTION")
LAST_SECTIONS = _set("SUMMARY SCHEDULE END")

# Arrays with a value for each cell.
PERMEABILITIES = ("PERMX", "PERMY", "PERMZ")
GEOMETRY = _set("DX DY DZ TOPS")
MULTIPLIERS = _set("MULTX MULTY MULTZ MULTX- MULTY- MULTZ-")
TRANSMISSIBILITIES = _set("TRANX TRANY TRANZ")  # only factors on them are known
FACTORS = _set("ACTNUM NTG MULTPV") | MULTIPLIERS | TRANSMISSIBILITIES  # 1 by default
# Arrays that are 1 where the deck gives no value.
ONES = FACTORS | _set("MULTNUM ISOLNUM FIPNUM SATNUM EQLNUM PVTNUM IMBNUM ENDNUM MISCNUM")
PORES = _set("PORO PORV MINPVV")
FLOW = {*PERMEABILITIES} | GEOMETRY | FACTORS
FILLED_DOWN = {*PERMEABILITIES, "PORO"}
ARRAYS = (FLOW | PORES) | _set(
    "FIPNUM SATNUM EQLNUM PVTNUM IMBNUM ROCKNUM FLUXNUM MULTNUM OPERNUM PINCHNUM ENDNUM MISCNUM "
    "ISOLNUM EOSNUM SWATINIT SWL SWCR SWU SGL SGCR SGU SOWCR SOGCR PCW PCG DEPTH MIDS THCONR "
    "THCROCK THCOIL THCGAS THCWATER THCONSF HEATCR HEATCRT DISPERC DIFFMX DIFFMY DIFFMZ YMODULE "
    "PRATIO BIOTCOEF POELCOEF THELCOEF THERMEXR"
)
# Arrays of other lengths, and single records that are kept.
SHAPED = _set("DXV DYV DZV COORD ZCORN DEPTHZ")
SETTINGS = _set("MINPV MINPORV PINCH PINCHOUT GRIDUNIT GRIDOPTS MAPAXES FILEUNIT")
UNITS = _set("FIELD METRIC LAB PVT-M")

# Keywords with no data, with one record, and with a list of them, that do not bear on the field.
FLAGS = _set(
    "INIT ECHO NOECHO NEWTRAN OLDTRAN OLDTRANR NOGGF NONNC WARN NOWARN ENDSKIP SKIP300 ENDFIN OIL "
    "WATER GAS DISGAS VAPOIL UNIFIN UNIFOUT FMTIN FMTOUT NOSIM NOGRAV CART"
)
UNUSED = _set(
    "GRIDFILE MAPUNITS GDORIENT COORDSYS RPTGRID RPTGRIDL RPTINIT RPTISOL DEBUG "
    "MESSAGES JFUNC JFUNCR PINCHXY MULTIN EXTRAPMS FORMFEED START TABDIMS EQLDIMS REGDIMS WELLDIMS "
    "FAULTDIM NSTACK NUMRES BOUNDARY COLUMNS SOLVDIRS"
)
UNUSED_LISTS = _set("BCCON BC MULTREGD MULTREGH")
LOCAL_GRIDS = _set("CARFIN RADFIN RADFIN4 REFINE")

# Lists that are passed over with a warning.
LEFT_OUT = _causes(
    {
        "an aquifer": "AQUNUM AQUCON AQUANCON AQUCT AQUFETP",
        "threshold pressures": "THPRESFT",
        "merged cells": "COARSEN",
        "merged local grids": "AMALGAM",
        "factors on pore volumes": "MULTREGP",
    }
)
_REFUSED = _causes(
    {
        "a grid or arrays in a binary file": "GDFILE IMPORT",
        "a change of the corners' depths": "ADDZCORN EQLZCORN",
        "a radial grid": "RADIAL SPIDER INRAD OUTRAD DR DRV DTHETA DTHETAV PERMR PERMTHT",
        "dual porosity": "DUALPORO DUALPERM",
        "a full tensor": "PERMXX PERMYY PERMZZ PERMXY PERMYX PERMYZ PERMZY PERMZX PERMXZ",
        "connections between cells that are not neighbours": "NNC EDITNNC EDITNNCR PINCHREG",
        "a change of transmissibilities": "TRANX TRANY TRANZ TRANR TRANTHT MULTR MULTTHT MULTREGT",
    }
)
READ_DECK = Remedy("connections", words="read_deck")
# Those of them that `read_deck` takes, since it needs no mesh of the cells.
_FOR_CONNECTIONS = _set("GDFILE IMPORT NNC EDITNNC EDITNNCR MULTREGT") | TRANSMISSIBILITIES
_COMMANDS = _set(
    "INCLUDE BOX ENDBOX EQUALS COPY ADD MULTIPLY MINVALUE MAXVALUE OPERATE EQUALREG COPYREG ADDREG "
    "MULTIREG OPERATER FAULTS MULTFLT"
)
RELEVANT = FLOW | PORES | SHAPED | _COMMANDS | _REFUSED.keys() | _set("MINPV MINPORV PINCH")
KNOWN = RELEVANT | ARRAYS | SETTINGS | UNITS | FLAGS | UNUSED | UNUSED_LISTS | LEFT_OUT.keys()
KNOWN |= _set("RUNSPEC GRID EDIT DIMENS SPECGRID")


def refusal(keyword: str) -> str | None:
    """Why a deck with this keyword cannot be read, if it is one of those that we refuse."""
    cause = _REFUSED.get(keyword)
    advice = Message(" in a field: use ", READ_DECK) if keyword in _FOR_CONNECTIONS else ""
    return cause and Message(f"{keyword} stands for {cause}, which is not supported", advice)
