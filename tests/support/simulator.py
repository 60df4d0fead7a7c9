"""Whole decks, and what OPM Flow makes of them."""

import shutil
import subprocess

import numpy as np
import pytest
import resfo

from support.deck_writing import corner_points, dimens, dome, keyword, zcorn

MILLIDARCY = 9.869232667e-16
BARREL = 0.158987294928
# The units of length, pore volume and transmissibility, in SI units.
UNITS = {
    "METRIC": (1, 1, 1e-3 / (86400 * 1e5)),
    "FIELD": (0.3048, BARREL, 1e-3 * BARREL / (86400 * 6894.757293)),
    "LAB": (0.01, 1e-6, 1e-9 / (3600 * 101325)),
    "PVT-M": (1, 1, 1e-3 / (86400 * 101325)),
}
FLUIDS = """PROPS
PVTW
  200 1.02 4e-5 0.4 0 /
PVCDO
  200 1.1 1e-4 2 0 /
ROCK
  200 3e-5 /
DENSITY
  800 1000 1 /
SWOF
  0.1 0 1 0
  1 1 0 0 /
SOLUTION
EQUIL
  2000 250 3000 0 /
"""


def whole_deck(shape, grid, schedule="", units="METRIC"):
    """The text of a deck that a simulator runs. `grid` may end with an EDIT section."""
    return (
        f"RUNSPEC\n{dimens(shape)}{units}\nOIL\nWATER\nGRIDOPTS\nYES 9 /\nWELLDIMS\n9 99 9 9 /\n"
        "TABDIMS\n/\nEQLDIMS\n/\n"
        f"START\n1 JAN 2000 /\nGRID\nINIT\n{grid}\n{FLUIDS}SCHEDULE\n{schedule}\nTSTEP\n1 /\n"
    )


def random_rock(shape, seed=0):
    rng = np.random.default_rng(seed)
    perms = [keyword(f"PERM{x}", rng.uniform(20, 900, shape)) for x in "XYZ"]
    return "".join(
        perms + [keyword(name, rng.uniform(0.1, 0.4, shape)) for name in ("PORO", "NTG")]
    )


def faulted_grid(shape, seed=0, pinched=None, mirrored=False):
    """Curved layers on slanted pillars, cut by two faults whose throws change sign along them.

    `pinched` is a layer, and the factor `[i, j]` on its thickness at each pillar.
    """
    nodes = dome(shape, seed)
    if mirrored:
        nodes[..., 1] *= -1
    depths = zcorn(nodes)
    if pinched:
        k, factors = pinched
        thinner = nodes.copy()
        lost = (nodes[:, :, k + 1, 2] - nodes[:, :, k, 2]) * (1 - factors)
        thinner[:, :, k + 1 :, 2] -= lost[..., None]
        thinner[:, :, k + 1, 2][factors == 0] = thinner[:, :, k, 2][factors == 0]
        depths = zcorn(thinner)
    along_i, along_j = (np.linspace(-1, 1, n + 1).repeat(2)[1:-1] for n in shape[:2])
    depths[2 * (shape[0] // 2) :] += (7 + 19 * along_j)[:, None]
    depths[:, 2 * (shape[1] // 2) :] += (3 - 11 * along_i)[:, None, None]
    return corner_points(nodes, depths)


def run_flow(path):
    """Write the EGRID and INIT files of a deck beside it."""
    flow = shutil.which("flow")
    if flow is None:
        pytest.skip("OPM Flow is not installed: Debian has it as libopm-simulators-bin")
    # It has an MPI library of its own, which must see nothing of ours and start no daemon.
    environment = {"PATH": "/usr/bin:/bin", "HOME": str(path.parent), "OMP_NUM_THREADS": "1"}
    environment |= {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1"}
    environment |= {"OMPI_MCA_btl": "self"}
    command = [flow, path.name, "--enable-dry-run=true"]
    done = subprocess.run(
        command, cwd=path.parent, env=environment, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]


def simulated(path, units="METRIC"):
    """OPM Flow's pore volumes `[i, j, k]`, and its transmissibilities by pair of cells."""
    run_flow(path)
    files = (resfo.read(path.with_suffix(suffix)) for suffix in (".EGRID", ".INIT"))
    arrays = {name.strip(): values for file in files for name, values in file}
    nx, ny, nz = arrays["GRIDHEAD"][1:4].tolist()
    pores = arrays["PORV"].astype(float)
    active = np.flatnonzero(pores).tolist()
    found = {}
    for name, stride in (("TRANX", 1), ("TRANY", nx), ("TRANZ", nx * ny)):
        for cell, value in zip(active, arrays[name].tolist(), strict=True):
            if value:  # across pinched cells, TRANZ leads to the next active one
                other = next(n for n in range(cell + stride, len(pores), stride) if pores[n])
                found[cell, other] = value
    listed = (arrays.get(name, []) for name in ("NNC1", "NNC2", "TRANNNC"))
    for one, other, value in zip(*listed, strict=True):
        pair = tuple(sorted((int(one) - 1, int(other) - 1)))
        found[pair] = found.get(pair, 0) + float(value)
    _, volume, unit = UNITS[units]
    connections = {pair: unit * value for pair, value in found.items() if value}
    return volume * pores.reshape(nx, ny, nz, order="F"), connections


def by_pair(deck):
    pairs = map(tuple, deck.connections.tolist())
    return dict(zip(pairs, deck.transmissibilities.tolist(), strict=True))
