"""One small, sound file of each text format."""

import numpy as np

CASE = """# Perméabilité in µm²
[mesh]
size = [2, 1]
cells = [4, 2]
subdivisions = 4

[coefficient]
file = "data/k.png"
phases = { 0 = 1e-13, 255 = [2, 3.5] }

[[boundary]]
where = "entrée"
dirichlet = "1 - y"

[[boundary]]
where = 3
robin = { alpha = 2 }

[[source]]
point = [0.5, 0.5]
rate = 1

[method]
num_modes = 10
"""
GRID = "DIMENS\n2 3 2 /\n"
PERMX = "PERMX\n1 2 3 4 5 6\n7 8 9 10 11 12 /\n"
DECK = f"""-- it's a deck / with comments
RUNSPEC
TITLE
PERMX of the field
{GRID}OIL
START
 1 'JAN' 2000 /
GRID ======
INIT
DX
12*20 /
DYV
3*1.0D1 / feet
DZ
12*2.5/
TOPS
6*1000 /
PORO
12*0.3 /
ACTNUM
12*1 /
{PERMX}
COPY
 'PERMX' 'PERMY' /
 PERMX PERMZ /  -- vertical
/
MULTIPLY
 PERMZ 0.1 /
/
PROPS
INCLUDE
 'absent.pvt' /
"""
VALUES = np.random.default_rng(0).integers(1, 99, (4, 3)) + 0.5
LISTED = "".join(f"{value}\n" for value in VALUES.ravel(order="F"))
GSLIB = "Realizations\n1 4 3 1 10.5 21 0.5 1 2 1 1\nPERMX\n" + LISTED
RASTER = (
    "ncols 3\nnrows 2\nxllcorner 10\nyllcorner 20\ncellsize 2\nNODATA_value -1\n1 2 -1\n4 5 6\n"
)


def points(row, values=VALUES):
    """A line for each cell, in no order."""
    lines = [row(*index, value) for index, value in np.ndenumerate(values)]
    return "\n".join(np.random.default_rng(0).permutation(lines))


POINTS = "x,y,k\n" + points(lambda i, j, v: f"{10.5 + i},{21 + 2 * j},{v}")
VOXELS = 300 + np.arange(24, dtype="<u2").reshape(2, 3, 4)
LISTED_VOXELS = " ".join(map(str, VOXELS.ravel(order="F")))
NRRD = "NRRD0004\n# note: none\ntype: unsigned short\ndimension: 3\nsizes: 2 3 4\n"
