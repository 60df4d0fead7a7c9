# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Pins, rollers, planes of symmetry and pressure
#
# Three bodies are held as a textbook or a testing machine holds them. Lengths are in millimetres,
# and stresses in megapascals.

# %%
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter, label

import dolfinx_slgfem as slg

comm = MPI.COMM_WORLD
STEEL = 210e3


def rectangle(low: tuple[float, float], high: tuple[float, float], cells: list[int]) -> mesh.Mesh:
    return mesh.create_rectangle(comm, np.array([low, high]), cells, mesh.CellType.quadrilateral)


# %% [markdown]
# ## A beam on a pin and a roller
#
# A pin holds both components of a point, and a roller only one. The beam is thin, so it gets
# elements of degree 2. Beam theory gives it a sag of 5 q L⁴ / (384 E I).

# %%
grids = slg.TwoLevelMesh.overlay(rectangle((0, 0), (200, 10), [80, 8]))
pin = slg.Dirichlet((0, 0))
roller = slg.Dirichlet((200, 0), components=1)
load = slg.Pressure("ymax", 0.5)
beam = slg.Problem.elasticity(
    grids, STEEL, 0.3, [pin, roller, load], plane="stress", element_degree=2
)
bent = beam.solve_fine(0)
sag = -beam.probe(bent, [(100, 5)])[0, 1]
textbook_sag = 5 * 0.5 * 200**4 / (384 * STEEL * 10**3 / 12)
reactions = [beam.flux(bent, support.where) for support in (pin, roller)]

# %% [markdown]
# ## A quarter of a pipe
#
# On a plane of symmetry the body slides, so only the component across it is held. The pressure acts
# along the normal of the curved bore. Lamé's solution says how much that widens.

# %%
ring = rectangle((10, 0), (20, np.pi / 2), [24, 48])
radius, angle, _ = ring.geometry.x.T.copy()
ring.geometry.x[:, 0] = radius * np.cos(angle)
ring.geometry.x[:, 1] = radius * np.sin(angle)
planes = [slg.Dirichlet("xmin", components=0), slg.Dirichlet("ymin", components=1)]
bore = slg.Pressure(lambda x: np.isclose(np.hypot(x[0], x[1]), 10), 100)
pipe = slg.Problem.elasticity(slg.TwoLevelMesh.overlay(ring), STEEL, 0.3, [*planes, bore])
swollen = pipe.solve_fine(0)
widening = pipe.probe(swollen, [(10, 0)])[0, 0]
textbook_widening = 100 * 10 * 1.3 / STEEL * (0.4 * 10**2 + 20**2) / (20**2 - 10**2)

# %% [markdown]
# ## Spongy bone between two plates
#
# Plates without friction hold only the vertical component. They leave the bone free to slide
# sideways, and the solution has no part in that motion. Plates that are glued on make it stiffer.

# %%
noise = gaussian_filter(np.random.default_rng(1).standard_normal((160, 160)), 5)
pieces = label(abs(noise) < 0.75 * noise.std())[0]
is_bone = pieces == np.bincount(pieces[pieces > 0]).argmax()
tissue = slg.GridField(10e3 * is_bone, [(0, 5), (0, 5)])
grids = slg.TwoLevelMesh.from_field(tissue)

sliding = [slg.Dirichlet("ymin", components=1), slg.Dirichlet("ymax", -0.005, components=1)]
bone = slg.Problem.elasticity(grids, tissue, 0.3, sliding)
pressed = bone.solve_fine(0)
modulus = bone.flux(pressed, "ymax")[1] / 0.005  # force over width, over the strain

stuck = [slg.Dirichlet("ymin"), slg.Dirichlet("ymax", (0, -0.005))]
glued = slg.Problem.elasticity(grids, tissue, 0.3, stuck)
glued_modulus = glued.flux(glued.solve_fine(0), "ymax")[1] / 0.005


# %%
def draw(axes: Any, problem: slg.Problem, u: Any, gain: float, title: str) -> None:
    """The von Mises stress on the body, with its displacement `gain` times as large."""
    V = problem.function_space
    count = V.mesh.topology.index_map(2).size_local
    moved = V.tabulate_dof_coordinates()[:, :2] + gain * u.x.array.reshape(-1, 2)
    outlines = moved[V.dofmap.list[:count, [0, 1, 3, 2]]]
    stress = problem.von_mises_stress(u).x.array[:count]
    outlines = np.concatenate(comm.allgather(outlines[stress > 0]))
    stress = np.concatenate(comm.allgather(stress[stress > 0]))
    cells = PolyCollection(list(outlines), array=stress, edgecolors="face", linewidths=0.3)
    cells.set_clim(0, np.quantile(stress, 0.99))
    axes.add_collection(cells)
    axes.autoscale()
    axes.set(title=f"{title} (displacement × {gain})", aspect="equal")
    axes.axis("off")
    axes.figure.colorbar(cells, ax=axes, label="von Mises, MPa", shrink=0.8, extend="max")


figure = Figure(figsize=(10, 6.2), layout="constrained")
panels = figure.subplot_mosaic([["beam", "beam"], ["pipe", "bone"]], height_ratios=[1, 2.4])
draw(panels["beam"], beam, bent, 20, "A beam on a pin and a roller")
panels["beam"].plot(0, -3, "k^", ms=14)
panels["beam"].plot(200 + 20 * beam.probe(bent, [(200, 0)])[0, 0], -3, "ko", ms=14, mfc="white")
draw(panels["pipe"], pipe, swollen, 200, "A pipe under pressure")
panels["pipe"].plot([0, 0, 23], [23, 0, 0], "k-.", lw=1)
draw(panels["bone"], bone, pressed, 50, "Bone between plates")
panels["bone"].hlines([-0.04, 4.79], -0.3, 5.3, color="black", lw=4)

if comm.rank == 0:
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/supports.png", dpi=110)
    print(f"the beam sags by {sag:.4f} mm, and by beam theory {textbook_sag:.4f} mm")
    print(f"its pin carries {-reactions[0][1]:.2f} N/mm, and its roller {-reactions[1][1]:.2f}")
    print(f"the bore widens by {widening:.6f} mm, and by Lamé {textbook_widening:.6f} mm")
    print(f"the bone's modulus is {modulus:.0f} MPa, and with glued plates {glued_modulus:.0f} MPa")
    print("wrote results/supports.png")
