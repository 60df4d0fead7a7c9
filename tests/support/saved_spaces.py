"""Spaces to save, and ways to read and damage their files."""

import json
import zlib
from itertools import permutations, product

import h5py
import numpy as np
from dolfinx import mesh
from dolfinx.io.gmsh import MeshData, PhysicalGroup

import dolfinx_slgfem as slg
from dolfinx_slgfem.mesh.partitioner import cell_partitioner
from support.builders import CELL_TYPES, unit_box

NAMES = {"clay": (0, 1), 'Säule "2"\n': (0, 2), "inlet": (1, 7), "seam": (1, -3)}  # codimension


def box(comm, cell_type, cells):
    create = mesh.create_unit_square if len(cells) == 2 else mesh.create_unit_cube
    partitioner = cell_partitioner(comm, mesh.GhostMode.shared_facet)
    return create(comm, *cells, mesh.CellType[cell_type], partitioner=partitioner)


def tagged_grids(comm, cell_type, subdivisions=3):
    """A bent box, with some cells, a side and some inner facets tagged."""
    coarse = box(comm, cell_type, (4, 3) if cell_type in CELL_TYPES[:2] else (2, 2, 1))
    d = coarse.topology.dim
    coarse.topology.create_connectivity(d - 1, d)

    def tags(dim, markers):
        found = {tag: mesh.locate_entities(coarse, dim, at) for tag, at in markers.items()}
        entities = np.concatenate(list(found.values()))
        values = np.repeat(list(found), [len(part) for part in found.values()]).astype(np.int32)
        return mesh.meshtags(coarse, dim, np.sort(entities), values[entities.argsort()])

    cells = tags(d, {1: lambda x: x[0] < 0.51, 2: lambda x: x[0] > (0.74 if d == 2 else 0.49)})
    facets = tags(d - 1, {7: lambda x: x[0] < 0.01, -3: lambda x: abs(x[0] - 0.5) < 0.01})
    x = coarse.geometry.x
    x[:, 0] += 0.4 * x[:, 0] * (1 - x[:, 0]) * np.cos(4 * x[:, 1])
    groups = {name: PhysicalGroup(d - codim, tag) for name, (codim, tag) in NAMES.items()}
    return slg.TwoLevelMesh(MeshData(coarse, cells, facets, None, None, groups), subdivisions)


def rough(x):
    return 2 + np.sin(17 * x[0] + 29 * x[1] ** 2 + 11 * x[2])


def conditions(factor=1):
    return [
        slg.Dirichlet("inlet", lambda x: factor * rough(x)),
        slg.Robin("xmax", rough, lambda x: factor * rough(x)),
        slg.Neumann("ymin", lambda x: factor * rough(x)),
    ]


def rich_space(comm, cell_type):
    """A space whose problem has every kind of data, none of it symmetric."""
    grids = tagged_grids(comm, cell_type)
    d = grids.nodes.shape[1]
    tensor = (np.diag(1.0 + np.arange(d)) + 0.3)[..., None]
    problem = slg.Problem(grids, lambda x: tensor * rough(x), conditions(), rough)
    return slg.build_space(problem, oversampling=1, num_modes=2)


def starts(path):
    """Each array's first byte and size."""
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        arrays = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
        return {name: (a.id.get_offset(), a.nbytes) for name, a in arrays.items()}


def rewrite(path, name, change):
    """Change a whole array and its checksum, as a faulty writer would."""
    with h5py.File(path, "r+") as file:
        values = change(file[name][...])
        del file[name]
        file[name] = values
        file[f"checksums/{name}"][0] = zlib.crc32(values.tobytes())


def settings(**changes):
    return lambda old: np.frombuffer(json.dumps(json.loads(bytes(old)) | changes).encode(), "u1")


FACETS = {
    "triangle": ["12", "02", "01"],
    "quadrilateral": ["01", "02", "13", "23"],
    "tetrahedron": ["123", "023", "013", "012"],
    "hexahedron": ["0123", "0145", "0246", "1357", "2367", "4567"],
}


def documented_lattice(cell_type, d, s):
    """The hats (..., vertices) at the points, and at the vertices of each fine cell."""
    boxes, points = product(range(s), repeat=d), product(range(s + 1), repeat=d)
    if len(FACETS[cell_type]) > d + 1:
        bits = np.arange(2**d)[:, None] >> np.arange(d) & 1
        lattice = np.array(list(points)), np.array([box + bits for box in boxes])
        return [
            np.where(bits, p[..., None, :], s - p[..., None, :]).prod(-1) / s**d for p in lattice
        ]
    cells = []
    for box, axes in product(boxes, permutations(range(d))):
        y = np.cumsum([box, *np.eye(d, dtype=int)[list(axes)]], axis=0)
        if (p := np.column_stack([y[:, :-1] - y[:, 1:], y[:, -1]])).min() >= 0:
            cells.append(p)
    lattice = np.array([p for p in points if sum(p) <= s]), np.array(cells)
    return [np.concatenate([s - p.sum(-1, keepdims=True), p], -1) / s for p in lattice]


def sampled_space(comm):
    """With a void at the corner (1, 1), and Dirichlet values on the inner line x = 1/2."""
    grids = slg.TwoLevelMesh(unit_box("quadrilateral", 4, comm), 4)
    boundary = [slg.Dirichlet(lambda x: np.isclose(x[0], 0.5), 2), slg.Robin("xmax", 1, rough)]
    problem = slg.Problem(grids, lambda x: rough(x) * (x[:2].min(axis=0) < 0.69), boundary)
    return slg.build_sampled_space(problem, error=1e-2, seed=4)
