"""The super-localized generalized finite element method (SL-GFEM) for FEniCSx.

The examples of all functions and classes continue this one, and that of a method continues its
class's too. It builds a space for a rough coefficient on the unit square, and solves for f = 1.

Example:
    >>> import numpy as np
    >>> import dolfinx_slgfem as slg
    >>> values = np.random.default_rng(0).uniform(1, 100, (48, 48))
    >>> field = slg.GridField(values, [(0, 1), (0, 1)])
    >>> grids = slg.TwoLevelMesh.from_field(field, 8)
    >>> problem = slg.Problem(grids, field)
    >>> space = slg.build_space(problem, num_modes=10)
    >>> u = space.solve(1.0)
    >>> problem.relative_error(u, problem.solve_fine(1.0)) < 0.01
    True
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from dolfinx_slgfem.runtime import installation as _installation

_installation.load_libraries()

if TYPE_CHECKING:
    from dolfinx_slgfem.baselines.lod import build_lod_space
    from dolfinx_slgfem.baselines.slod import build_slod_space
    from dolfinx_slgfem.effective.bounds import conductivity_bounds
    from dolfinx_slgfem.effective.conductivity import effective_conductivity
    from dolfinx_slgfem.effective.tensor.effective import effective_tensor
    from dolfinx_slgfem.effective.tortuosity import tortuosity_factor
    from dolfinx_slgfem.io.decks.deck import Deck
    from dolfinx_slgfem.io.decks.read import read_deck
    from dolfinx_slgfem.io.fields.read import read_field
    from dolfinx_slgfem.io.meshes.arrays import read_cell_array
    from dolfinx_slgfem.io.meshes.read import read_mesh
    from dolfinx_slgfem.mesh.grids.field import GridField
    from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
    from dolfinx_slgfem.problem.conditions import Dirichlet, Neumann, Periodic, Robin
    from dolfinx_slgfem.problem.pressure import Pressure
    from dolfinx_slgfem.problem.sources import LineSource, PointSource, Varying
    from dolfinx_slgfem.problem.two_point.well import Well
    from dolfinx_slgfem.public.building import build_sampled_space, build_space, load_space
    from dolfinx_slgfem.public.problem import Problem
    from dolfinx_slgfem.public.space import Space

__all__ = [
    "Deck",
    "Dirichlet",
    "GridField",
    "LineSource",
    "Neumann",
    "Periodic",
    "PointSource",
    "Pressure",
    "Problem",
    "Robin",
    "Space",
    "TwoLevelMesh",
    "Varying",
    "Well",
    "build_lod_space",
    "build_sampled_space",
    "build_slod_space",
    "build_space",
    "conductivity_bounds",
    "effective_conductivity",
    "effective_tensor",
    "load_space",
    "read_cell_array",
    "read_deck",
    "read_field",
    "read_mesh",
    "tortuosity_factor",
]

# Names load on first use, so that `slgfem --help` does not wait for Numba, SciPy and HDF5.
_MODULES = {
    "Deck": "io.decks.deck",
    "Dirichlet": "problem.conditions",
    "GridField": "mesh.grids.field",
    "LineSource": "problem.sources",
    "Neumann": "problem.conditions",
    "Periodic": "problem.conditions",
    "PointSource": "problem.sources",
    "Pressure": "problem.pressure",
    "Problem": "public.problem",
    "Robin": "problem.conditions",
    "Space": "public.space",
    "TwoLevelMesh": "mesh.two_level",
    "Varying": "problem.sources",
    "Well": "problem.two_point.well",
    "build_lod_space": "baselines.lod",
    "build_sampled_space": "public.building",
    "build_slod_space": "baselines.slod",
    "build_space": "public.building",
    "conductivity_bounds": "effective.bounds",
    "effective_conductivity": "effective.conductivity",
    "effective_tensor": "effective.tensor.effective",
    "load_space": "public.building",
    "read_cell_array": "io.meshes.arrays",
    "read_deck": "io.decks.read",
    "read_field": "io.fields.read",
    "read_mesh": "io.meshes.read",
    "tortuosity_factor": "effective.tortuosity",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
