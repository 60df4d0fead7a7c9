"""Why nothing flows between two opposite sides of a medium."""

import numpy as np

from dolfinx_slgfem.cli.case.schema import Case
from dolfinx_slgfem.effective.cells import facets_of, surface_of
from dolfinx_slgfem.effective.conductivity import side_pairs
from dolfinx_slgfem.mesh.two_level import TwoLevelMesh
from dolfinx_slgfem.problem.discrete.medium import active_cells
from dolfinx_slgfem.runtime.arrays import Floats, Mask

__all__ = ["crop_advice", "why_nothing_flows"]


def why_nothing_flows(
    case: Case, grids: TwoLevelMesh, coefficient: Floats, closed: Mask
) -> dict[str, str]:
    """The cause for each `closed` axis, of the `coefficient` by cell. Collective."""
    surface = surface_of(grids)
    comm = surface.layout.comm
    live = facets_of(surface, active_cells(coefficient))
    causes = {}
    for axis, sides, is_closed in zip("xyz", side_pairs(grids), closed, strict=False):
        names = [f"{axis}min", f"{axis}max"]
        touched = [comm.allreduce(int((side & live).any())) for side in sides]
        dead = [name for name, count in zip(names, touched, strict=True) if not count]
        if is_closed and dead:
            causes[axis] = f"all cells at {' and '.join(dead)} are inactive or 0{crop_advice(case)}"
        elif is_closed:
            causes[axis] = f"no path of conducting cells joins {' and '.join(names)}"
    return causes


def crop_advice(case: Case) -> str:
    """The advice to crop the field to the cells that conduct, where the mesh would follow."""
    table = case.medium
    if not case.mesh.from_field or not table.readings:
        return ""
    field = table.readings[0].field
    d = len(field.bounds)
    values = np.ma.filled(field.values, 0)
    conducting = np.argwhere(values.reshape(*values.shape[:d], -1).any(axis=-1))
    if table.crop is not None and len(table.crop) != d:
        return ""
    offset = 0 if table.crop is None else np.array(table.crop)[:, :1]
    box = offset + np.column_stack([conducting.min(axis=0), conducting.max(axis=0) + 1])
    if (np.diff(box)[:, 0] == values.shape[:d]).all():
        return ""
    return f". To leave them out, set crop = {box.tolist()} in {case.medium_place}"
