"""The stiffness of an image, beside muGrid's FFT solver: `python tensors.py NAME`."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import muGrid
import numpy as np
from cases import sized
from muGrid import Preconditioners, Solvers
from scipy.ndimage import gaussian_filter
from timing import main, peak_gb, timed

import dolfinx_slgfem as slg
from dolfinx_slgfem.effective.tensor.law import VOIGT

POISSON = 0.3
ROUNDING = 1e-12  # of an energy


class Reached(Exception):
    """muGrid's solution is as good as ours."""


def two_phases(voxels: int, other: float, share: float = 0.3) -> np.ndarray:
    """Young's modulus: 1, and `other` in periodic blobs that take this `share` of the cube."""
    noise = np.random.default_rng(0).standard_normal([voxels] * 3, dtype=np.float32)
    noise = gaussian_filter(noise, sized(3, 1), mode="wrap")
    return np.where(noise < np.quantile(noise, share), other, 1.0)


def ours(young: np.ndarray) -> np.ndarray:
    """All that a user does from the array on."""
    field = slg.GridField(young, [(0, 1)] * 3)
    grids = slg.TwoLevelMesh.from_field(field)
    return slg.effective_tensor(slg.Problem.elasticity(grids, field, POISSON))


def theirs(young: np.ndarray, known: np.ndarray, jacobi: bool, cases: int = 6) -> dict[str, Any]:
    """muGrid with the same elements, until each case's energy has fallen to our `known` one.

    The two then have the same error. The time for watching that energy is not counted.
    """
    start = time.perf_counter()
    spacing = [1 / count for count in young.shape]
    stiffness = muGrid.IsotropicStiffnessOperator(3, spacing)
    engine = muGrid.FFTEngine(young.shape, ghosts=1)
    lame, shear = (engine.real_space_field(name) for name in ("lame", "shear"))
    shear.p[...] = young / (2 + 2 * POISSON)
    lame.p[...] = 2 * shear.p * POISSON / (1 - 2 * POISSON)
    engine.communicate_ghosts(lame)
    engine.communicate_ghosts(shear)
    u, load = (engine.real_space_field(name, components=(3,)) for name in ("u", "load"))
    element = {"element": muGrid.FEMElement.q1, "grid_spacing": spacing}
    if jacobi:
        preconditioner = Preconditioners.make_green_jacobi_preconditioner(
            engine, stiffness, lame, shear, 3, **element
        )
    else:
        preconditioner = Preconditioners.make_reference_stiffness_preconditioner(
            engine, lambda_ref=lame.p.mean(), mu_ref=shear.p.mean(), **element
        )

    def times(x: Any, out: Any) -> None:
        engine.communicate_ghosts(x)
        stiffness.apply(x, lame, shear, out)

    watching = []

    def watcher(affine: float, goal: float) -> Callable[[int, dict[str, Any]], None]:
        def watch(_: int, state: dict[str, Any]) -> None:
            begun = time.perf_counter()
            energy = affine - np.vdot(state["x"].p, load.p + state["r"].p)
            watching.append(time.perf_counter() - begun)
            if energy <= goal * (1 + ROUNDING):
                raise Reached

        return watch

    columns = []
    for case, (i, j) in enumerate(VOIGT[3][:cases]):
        strain = np.zeros((3, 3))
        strain[i, j] += 0.5
        strain[j, i] += 0.5
        stiffness.apply_macro_rhs(lame._cpp, shear._cpp, strain.ravel().tolist(), load._cpp)
        load.p[...] *= -1
        u.p[...] = 0
        affine = lame.p.mean() * strain.trace() ** 2 + 2 * shear.p.mean() * (strain**2).sum()
        watch = watcher(affine, known[case, case])
        with suppress(Reached):
            Solvers.conjugate_gradients(
                engine.communicator,
                engine.real_space_collection,
                load,
                u,
                times,
                preconditioner,
                maxiter=5000,
                callback=watch,
                rtol=1e-12,
            )
        engine.communicate_ghosts(u)
        stress = stiffness.average_stress(u._cpp, lame._cpp, shear._cpp, strain.ravel().tolist())
        columns.append([np.reshape(stress, (3, 3))[axes] for axes in VOIGT[3]])
    return {
        "seconds": time.perf_counter() - start - sum(watching),
        "iterations": len(watching) / cases - 1,
        "difference": np.abs(np.array(columns) - known[:cases]).max() / known.max(),
    }


def race(other: float, share: float) -> dict[str, Any]:
    """muGrid takes that of its two preconditioners which needs fewer steps on a small image."""
    small = two_phases(sized(32, 12), other, share)
    known = ours(small)
    jacobi = min((False, True), key=lambda jacobi: theirs(small, known, jacobi, 1)["iterations"])
    young = two_phases(sized(64, 16), other, share)
    known, seconds = timed(ours, young)
    peer = theirs(young, known, jacobi)
    return {
        "Ours, s": seconds,
        "muGrid, s": peer["seconds"],
        "muGrid ÷ ours": peer["seconds"] / seconds,
        "Its preconditioner": "Green–Jacobi" if jacobi else "Green",
        "Its iterations a case": peer["iterations"],
        "Largest difference": peer["difference"],
    }


def stiffness() -> dict[str, Any]:
    return {"Contrast 10": race(10.0, 0.3), "30% pores": race(0.0, 0.3)}


def largest() -> dict[str, Any]:
    ours(two_phases(16, 10.0))  # which loads the kernels
    voxels = sized(208, 32)
    seconds = timed(ours, two_phases(voxels, 10.0))[1]
    row = {"Seconds": seconds, "Peak, GB": peak_gb(), "Bytes a voxel": 1e9 * peak_gb() / voxels**3}
    return {f"{voxels}³, contrast 10": row}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* pieces with .* are removed")  # the tensor has them
    main(stiffness, largest)
