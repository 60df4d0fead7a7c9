"""Small meshes, and files that hold them."""

from mpi4py import MPI

import meshio
import numpy as np
import ufl
from dolfinx import fem, mesh

from dolfinx_slgfem.runtime.parallel import on_root

COMM = MPI.COMM_WORLD
# A 2 x 1 rectangle at z = 5, after a node that no cell uses.
POINTS = np.array([(9, 9, 9), *((x, y, 5) for y in (0, 1) for x in (0, 1, 2))], dtype=float)
TRIANGLES = [(1, 2, 5), (1, 5, 4), (2, 3, 6), (2, 6, 5)]
# Surface 1 is in two groups and surface 2 in one. Curve 2 is inside, and curve 3 in no group.
GMSH = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
5
1 1 "entrée"
1 2 "inlet"
1 3 "fault"
2 1 "all"
2 2 "left half"
$EndPhysicalNames
$Entities
0 3 2 0
1 0 0 0 0 1 0 2 1 -2 0
2 1 0 0 1 1 0 1 3 0
3 2 0 0 2 1 0 0 0
1 0 0 0 1 1 0 2 1 2 0
2 1 0 0 2 1 0 1 1 0
$EndEntities
$Nodes
1 6 1 60
2 1 0 6
1 2 3 4 5 60
0 0 0 1 0 0 2 0 0 0 1 0 1 1 0 2 1 0
$EndNodes
$Elements
5 7 1 7
1 1 1 1
1 1 4
1 2 1 1
2 2 5
1 3 1 1
3 3 60
2 1 2 2
4 1 2 5
5 1 5 4
2 2 2 2
6 2 3 60
7 2 60 5
$EndElements
"""


def measure(data, tag=None, kind="dx"):
    """The volume or area with this tag, or of the whole mesh, as DOLFINx integrates it."""
    tags = data.cell_tags if kind == "dx" else data.facet_tags
    tag = data.physical_groups[tag].tag if isinstance(tag, str) else tag
    d = ufl.Measure(kind, domain=data.mesh, subdomain_data=tags)
    if tag is None:
        return COMM.allreduce(fem.assemble_scalar(fem.form(1 * d)))
    # One compiled form serves every tag.
    marked = mesh.meshtags(data.mesh, tags.dim, tags.find(tag), 1)
    return COMM.allreduce(fem.assemble_scalar(fem.form(1 * d(1, subdomain_data=marked))))


def written(path, cells, points=POINTS, file_format=None, options=(), **data):
    on_root(
        COMM, lambda: meshio.Mesh(points, cells, **data).write(path, file_format, **dict(options))
    )
    return path
