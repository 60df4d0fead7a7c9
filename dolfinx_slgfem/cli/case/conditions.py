"""A case's boundary conditions and parts, as the library takes them."""

import re
from typing import Any

from dolfinx_slgfem.cli.case.inputs import expression_on, tag_key
from dolfinx_slgfem.cli.case.schema import Boundary
from dolfinx_slgfem.mesh.surface import Where
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.conditions import Dirichlet, Neumann, Robin
from dolfinx_slgfem.runtime.arrays import Floats, Mask
from dolfinx_slgfem.runtime.names import spelled_as

__all__ = ["make_condition", "make_part"]


def make_condition(table: Boundary, grids: TwoLevelMesh) -> Dirichlet | Neumann | Robin:
    """One boundary condition. Collective."""

    def value(given: float | str) -> Any:
        return expression_on(given, grids) if isinstance(given, str) else given

    where = make_part(table.where, grids)
    if table.robin is not None:
        return Robin(where, value(table.robin.alpha), value(table.robin.value))
    if table.neumann is not None:
        return Neumann(where, value(table.neumann))
    return Dirichlet(where, value(table.dirichlet))


def make_part(where: int | str, grids: TwoLevelMesh) -> Where:
    """The facets that a case names. Collective; an error if it is empty."""
    part = _part(where, grids)
    grids._surface.find(part)
    return part


def _part(where: int | str, grids: TwoLevelMesh) -> Where:
    coarse = grids._layout.coarse
    names = [name for name, (d, _) in coarse.names.items() if d == coarse.lattice.dim - 1]
    if isinstance(where, int):
        return where
    if (name := spelled_as(where, names)) is not None:
        return name
    word = where.strip().lower()
    if word != "all" and not re.search("[<>=]", word):
        return word if re.fullmatch("[xyz]m(in|ax)", word) else tag_key(where)
    condition = expression_on("1" if word == "all" else where, grids)

    def holds(x: Floats) -> Mask:
        return condition(x) != 0

    holds.__name__ = repr(where)
    return holds
