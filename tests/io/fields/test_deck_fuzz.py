"""A damaged deck gives a field that can be meshed, or a message that names the file."""

import numpy as np
import pytest
from support.deck_writing import corner_points, dome
from support.mutants import mutants

from dolfinx_slgfem import read_field

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")

ROCK = """PERMX
1 2 3,4 2*5 2* /
EQUALS
PERMX 7 1 2 2 2 2 2 /
MULTZ 0 1 1 1 1 1 1 /
/
ACTNUM
0 7*1 /
PORO
8*0.2 /
Sand
nan 7*1 /
NTG
4*0.5 4* /
MULTNUM
4*1 4*2 /
MULTIREG
PERMX 2 1 M /
/
OPERATE
PERMX 6* POLY PORO 2 3 /
/
MINPV
0.1 /
PINCH
0.1 NOGAP /
FAULTS
F 1 1 1 2 1 2 X /
/
MULTFLT
F 0.1 /
/
EDIT
MULTIPLY
TRANY 2 /
/
"""
BLOCKS = "FIELD\nDXV\n1 2 /\nDY\n4*3 /\nDZ\n1 2 1 2 4*3 /\nTOPS\n10 11 10 11 /\n"
CORNERS = "GRIDUNIT\nFEET /\n" + corner_points(dome((2, 2, 2)).round())
SECTION = "SPECGRID\n4 1 2 1 F /\n" + corner_points(dome((4, 1, 2)).round())


@pytest.mark.parametrize("options", [{}, {"layer": 2}, {"array": "sand"}], ids=str)
@pytest.mark.parametrize(
    "text",
    [f"DIMENS\n2 2 2 /\n{grid}{ROCK}" for grid in (BLOCKS, CORNERS)]
    + [SECTION + "PERMX\n8*1 /\nSAND\n8*2 /\nACTNUM\n0 7*1 /\n"],
    ids=["blocks", "corners", "section"],
)
def test_damaged_decks_are_read_or_named(tmp_path, text, options):
    path, refused = tmp_path / "a.DATA", 0
    path.write_text(text)
    read_field(path, **options)
    for mutant in mutants(text, 150):
        path.write_text(mutant)
        try:
            assert np.isfinite(np.ma.filled(read_field(path, **options).values, 0)).all(), mutant
        except ValueError as error:
            assert path.name in str(error), mutant
            refused += 1
    assert 0 < refused < 150
