"""Write reservoirs/faulted.DATA: a dome with two faults, a pinch-out and five wells."""

from itertools import groupby
from pathlib import Path
from textwrap import fill

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import gaussian_filter

NX, NY, NZ = 30, 20, 4
WIDTH = 100  # of a cell, in metres
MAIN, SPLAY = 12, 11  # the columns and the rows of cells before each fault

HEAD = f"""-- A synthetic field, written by make_faulted_field.py.
RUNSPEC
DIMENS
  {NX} {NY} {NZ} /
WATER
NOGRAV
METRIC
START
  1 JAN 2020 /
WELLDIMS
  5 {NZ} 1 5 /
FAULTDIM
  2 /
GRID
PINCH
  0.01 /
FAULTS
  MAIN {MAIN} {MAIN} 1 {NY} 1 {NZ} X /
  SPLAY {MAIN + 1} {NX} {SPLAY} {SPLAY} 1 {NZ} Y /
/
MULTFLT
  MAIN 0.2 /
  SPLAY 0.002 /
/
"""
TAIL = f"""COPY
  PERMX PERMY /
  PERMX PERMZ /
/
MULTIPLY
  PERMZ 0.1 /
/
PROPS
PVTW
  200 1 4e-5 0.5 0 /
ROCK
  200 5e-5 /
DENSITY
  800 1000 1 /
SOLUTION
EQUIL
  2000 200 /
SCHEDULE
WELSPECS
  I1 G 5 9 1* WATER /
  I2 G 25 15 1* WATER /
  P1 G 10 14 1* WATER /
  P2 G 16 14 1* WATER /
  P3 G 19 6 1* WATER /
/
COMPDAT
  '*' 2* 1 {NZ} OPEN 2* 0.2 /
/
WCONINJE
  I1 WATER OPEN BHP 2* 230 /
  I2 WATER OPEN RATE 500 1* 1000 /
/
WCONPROD
  P1 OPEN WRAT 1* 600 /
  P2 OPEN WRAT 1* 700 /
  P3 OPEN WRAT 1* 400 /
/
TSTEP
  30*1 /
END
"""


def depths() -> NDArray[np.float64]:
    """[k, top or bottom, j, b, i, a]: those of the corner (a, b) of each cell."""
    j, b, i, a = np.indices((NY, 2, NX, 2))
    x = (i + a) / NX
    y = (j + b) / NY
    top = 2000 + 150 * (x - 0.45) ** 2 + 110 * (y - 0.5) ** 2
    top += (i >= MAIN) * (14 + 12 * y)
    top += (i >= MAIN) * (j < SPLAY) * 30 * (1.05 - x)
    wedge = (20 * (0.7 - x)).clip(0, 6)  # the second layer thins out to the east
    levels = top.round(1) + np.cumsum([0 * x, 8 + 0 * x, wedge.round(1), 10 + 0 * x, 12 + 0 * x], 0)
    return np.stack([levels[:-1], levels[1:]], axis=1).round(1)


def keyword(name: str, values: ArrayLike) -> str:
    runs = [(len(list(same)), value) for value, same in groupby(np.ravel(values).tolist())]
    words = [f"{count}*{value:g}" if count > 1 else f"{value:g}" for count, value in runs]
    return f"{name}\n{fill(' '.join(words), 100)} /\n"


def deck_text() -> str:
    y, x = WIDTH * np.indices((NY + 1, NX + 1))
    pillars = np.stack([x, y, 1900 + 0 * x, x, y, 2300 + 0 * x], axis=-1)
    j, i = np.indices((NY, NX)) + 0.5
    is_inside = (2 * i / NX - 1) ** 4 + (2 * j / NY - 1) ** 4 < 1
    noise = gaussian_filter(np.random.default_rng(3).standard_normal((NZ, NY, NX)), (0, 1.5, 2.5))
    noise /= noise.std()
    permeability = np.array([150, 10, 300, 60])[:, None, None] * np.exp(0.7 * noise)
    arrays = {
        "COORD": pillars,
        "ZCORN": depths(),
        "ACTNUM": np.tile(is_inside, (NZ, 1, 1)).astype(int),
        "PORO": (0.2 + 0.02 * noise).round(2),
        "PERMX": permeability.round(),
    }
    return HEAD + "".join(keyword(*pair) for pair in arrays.items()) + TAIL


if __name__ == "__main__":
    Path(__file__).parent.joinpath("reservoirs/faulted.DATA").write_text(deck_text())
