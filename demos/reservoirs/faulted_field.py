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
# # Injection in a faulted field
#
# Three producers draw fixed rates from a closed field with two faults, and two injectors make up
# for them. How should these share the injection, so that the higher of their two pressures is as
# low as it can be? The flow is steady and has one phase. `demos/make_faulted_field.py`
# wrote the deck, and `read_deck` gives it in SI units.

# %%
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_slgfem as slg
from dolfinx_slgfem import view

BAR = 1e5
DAY = 86400

here = Path(__file__).parent if "__file__" in globals() else Path.cwd()  # a notebook has no file
deck = slg.read_deck(here / "faulted.DATA")
problem = slg.Problem.two_point(deck, [], viscosity=0.5e-3)
wells = [deck.wells[name] for name in ("I1", "I2", "P1", "P2", "P3")]

# %% [markdown]
# A space that is built for these wells answers any rates with no fine solve. `effect[i, j]` is the
# pressure in the bore of well j, above the field's mean, for a unit rate in well i.

# %%
space = slg.build_sampled_space(problem, sources=wells)
effect, error = space.well_matrix(wells, wells)

produced = np.array([600, 700, 400]) / DAY
shares = np.linspace(0, 1, 101)  # of I1
injected = produced.sum() * np.column_stack([shares, 1 - shares])
rates = np.column_stack([injected, np.tile(-produced, (len(shares), 1))])
highest = (rates @ effect)[:, :2].max(axis=1)
best = highest.argmin()

# %% [markdown]
# As a check, the fine solver takes the best rates.

# %%
held = [replace(well, rate=rate) for well, rate in zip(wells, rates[best], strict=True)]
u = problem.solve_fine(held)
checked = max(problem.well_readings(u, well).pressure for well in held[:2])

view.save_picture("results/faulted_field.png", space, u)
if MPI.COMM_WORLD.rank == 0:
    print(f"{space.dimension} unknowns for {np.count_nonzero(deck.pore_volumes)} cells")
    print(f"the wells' table is off by {error:.1e} of its largest entry")
    print(f"I1 should inject {shares[best]:.0%}")
    print(f"the higher pressure is then {highest[best] / BAR:.2f} bar above the mean")
    print(f"on the fine mesh: {checked / BAR:.2f} bar; wrote results/faulted_field.png")
