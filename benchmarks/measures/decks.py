"""Reading a faulted deck, beside the dry run of OPM Flow: `python decks.py deck`."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from cases import sized
from scipy.ndimage import gaussian_filter
from timing import main

import dolfinx_slgfem as slg

CELL = (50.0, 50.0, 2.0)  # in metres
FLUIDS = """PROPS
PVTW
  200 1.02 4e-5 0.5 0 /
PVCDO
  200 1.1 1e-4 2 0 /
ROCK
  200 5e-5 /
DENSITY
  800 1000 1 /
SWOF
  0.1 0 1 0
  1 1 0 0 /
SOLUTION
EQUIL
  2000 200 3000 0 /
"""


def write_faulted_deck(path: Path, shape: tuple[int, int, int], wells: int = 100) -> None:
    """A dome on slanted pillars with four faults, a layer that pinches out, and vertical wells.

    The permeability is log-normal. The wells W1, W2, ... produce and inject in turn.
    """
    nx, ny, nz = shape
    rng = np.random.default_rng(0)
    noise = gaussian_filter(rng.standard_normal(shape), (4, 4, 1), mode="wrap")
    noise /= noise.std()
    pillars, depths = geometry(shape)
    with path.open("w") as file:
        file.write(f"RUNSPEC\nDIMENS\n{nx} {ny} {nz} /\nMETRIC\nOIL\nWATER\nFAULTDIM\n4 /\n")
        file.write(f"WELLDIMS\n{wells} {nz} 1 {wells} /\nSTART\n1 JAN 2000 /\n")
        file.write("GRID\nINIT\nPINCH\n0.01 /\nMINPV\n1 /\n")
        write_array(file, "COORD", pillars)
        write_array(file, "ZCORN", depths)
        write_array(file, "PORO", (0.2 + 0.04 * noise).clip(0.02))
        write_array(file, "PERMX", 100 * np.exp(1.5 * noise))
        file.write("COPY\nPERMX PERMY /\nPERMX PERMZ /\n/\nMULTIPLY\nPERMZ 0.1 /\n/\nFAULTS\n")
        for n in (1, 2):
            file.write(f"X{n} {n * nx // 3} {n * nx // 3} 1 {ny} 1 {nz} X /\n")
            file.write(f"Y{n} 1 {nx} {n * ny // 3} {n * ny // 3} 1 {nz} Y /\n")
        file.write(f"/\nMULTFLT\nX1 0.01 /\nY2 0.1 /\n/\n{FLUIDS}SCHEDULE\nWELSPECS\n")
        for n, column in enumerate(rng.choice(nx * ny, wells, replace=False), 1):
            file.write(f"W{n} G {column % nx + 1} {column // nx + 1} 1* OIL /\n")
        file.write(f"/\nCOMPDAT\n'W*' 2* 1 {nz} OPEN 2* 0.2 /\n/\nWCONPROD\n")
        file.writelines(f"W{n} OPEN LRAT 3* 500 /\n" for n in range(1, wells + 1, 2))
        file.write("/\nWCONINJE\n")
        file.writelines(f"W{n} WATER OPEN RATE 500 /\n" for n in range(2, wells + 1, 2))
        file.write("/\nTSTEP\n1 /\n")


def geometry(shape: tuple[int, int, int]) -> tuple[Any, Any]:
    """The arrays of COORD and ZCORN."""
    nx, ny, nz = shape
    u, v = np.meshgrid(np.linspace(-1, 1, nx + 1), np.linspace(-1, 1, ny + 1), indexing="ij")
    x = (u + 1) * nx * CELL[0] / 2
    y = (v + 1) * ny * CELL[1] / 2
    pillars = np.array([[x, x + 60 + 20 * v], [y, y + 30 * u], [0 * x + 1900, 0 * x + 2300]])
    layers = np.full((nx + 1, ny + 1, nz), CELL[2])
    layers[..., nz // 2] *= (2 * u).clip(0, 1)
    tops = 2000 + 0.2 * nx * (u**2 + v**2)
    nodes = tops[..., None] + np.pad(layers.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    depths = nodes.repeat(2, 0).repeat(2, 1).repeat(2, 2)[1:-1, 1:-1, 1:-1]
    along_i = u[:, 0].repeat(2)[1:-1, None, None]
    along_j = v[0].repeat(2)[1:-1, None]
    for n in (1, 2):
        depths[2 * (n * nx // 3) :] += nz * CELL[2] * (0.1 + 0.15 * np.sin(2 * n * along_j))
        depths[:, 2 * (n * ny // 3) :] -= nz * CELL[2] * (0.05 + 0.1 * np.cos(2 * n * along_i))
    return pillars, depths


def write_array(file: TextIO, name: str, values: Any) -> None:
    flat = values.ravel("F")
    whole = len(flat) - len(flat) % 8
    file.write(f"{name}\n")
    np.savetxt(file, flat[:whole].reshape(-1, 8), "%.7g")
    np.savetxt(file, flat[whole:], "%.7g")
    file.write("/\n")


def run(command: list[str], **options: Any) -> tuple[float, float]:
    """The seconds and the peak gigabytes of a new process, from its start to its end.

    The peak is at least that of this process so far, which is lower at the full size.
    """
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, **options) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command[0]} failed")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def deck() -> dict[str, Any]:
    """Both programs start anew, and read the same file. Flow also writes what it finds."""
    flow = shutil.which("flow")
    if flow is None:
        sys.exit("this benchmark needs OPM Flow, which Debian has as libopm-simulators-bin")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "FIELD.DATA")
        reading = [sys.executable, "-c", "import dolfinx_slgfem as s; s.read_deck('FIELD.DATA')"]
        write_faulted_deck(path, (12, 12, 4), 2)
        run(reading, cwd=folder)  # which compiles the kernels
        write_faulted_deck(path, sized((160, 160, 40), (30, 24, 8)), sized(100, 10))
        seconds, memory = run(reading, cwd=folder)
        # Flow has an MPI library of its own, which must see nothing of ours.
        alone = {"PATH": "/usr/bin:/bin", "HOME": folder, "OMP_NUM_THREADS": "1"}
        theirs = run([flow, path.name, "--enable-dry-run=true"], cwd=folder, env=alone)
        found = slg.read_deck(path)
        written = slg.read_deck(path.with_suffix(".EGRID"))
    return {
        "A faulted deck": {
            "Active cells": int(np.count_nonzero(found.pore_volumes)),
            "`read_deck`, s": seconds,
            "Its peak, GB": memory,
            "OPM Flow, s": theirs[0],
            "Flow's peak, GB": theirs[1],
            "Ours ÷ Flow": seconds / theirs[0],
            "Difference": difference(found, written),
        }
    }


def difference(ours: slg.Deck, theirs: slg.Deck) -> float:
    """The sum of the absolute differences of the transmissibilities, over their sum."""
    pairs = np.concatenate([ours.connections, theirs.connections])
    places = np.unique(pairs @ [np.prod(ours.shape), 1], return_inverse=True)[1]
    signed = np.concatenate([ours.transmissibilities, -theirs.transmissibilities])
    return float(np.abs(np.bincount(places, signed)).sum() / theirs.transmissibilities.sum())


if __name__ == "__main__":
    main(deck)
