"""Draw `micrograph.png`, a made-up section of short fibres and round pores in a resin."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

PORE = 0
RESIN = 128
FIBRE = 255


def micrograph(width: int = 160, height: int = 120) -> NDArray[np.uint8]:
    """The pixels `[row, column]`. The fibres lie mostly along the rows."""
    random = np.random.RandomState(0)
    row, column = np.mgrid[:height, :width]
    pixels = np.full((height, width), RESIN, dtype=np.uint8)
    for grey, count, half_length, half_width in ((FIBRE, 60, 14, 1.8), (PORE, 25, 3.5, 3.5)):
        for _ in range(count):
            offset = column - random.uniform(0, width) + 1j * (row - random.uniform(0, height))
            turned = offset * np.exp(1j * random.normal(0, 0.35))
            pixels[np.hypot(turned.real / half_length, turned.imag / half_width) < 1] = grey
    return pixels


if __name__ == "__main__":
    Image.fromarray(micrograph()).save(Path(__file__).with_name("micrograph.png"))
