"""Sets of tags, second files, scales, curved cells and cell arrays of mesh files."""

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem, io, mesh
from support.builders import CELL_TYPES, SELF, WORLD, dimension, unit_box
from support.mesh_files import POINTS, TRIANGLES, measure, written

import dolfinx_slgfem as slg
from dolfinx_slgfem.io.meshes.arrays import is_mesh_file, read_cell_array

ENCODINGS = [io.XDMFFile.Encoding.ASCII, io.XDMFFile.Encoding.HDF5]


def marks(box, name, dim, limit, inside, outside=None):
    """Tags that are `inside` where x ≤ `limit`."""
    box.topology.create_connectivity(dim, box.topology.dim)
    entities = mesh.locate_entities(box, dim, lambda x: x[0] <= limit + 1e-9)
    values = np.full(len(entities), inside, dtype=np.int32)
    if outside is not None:
        every = np.arange(box.topology.index_map(dim).size_local, dtype=np.int32)
        entities, values = every, np.where(np.isin(every, entities), inside, outside)
    tags = mesh.meshtags(box, dim, entities, values.astype(np.int32))
    tags.name = name
    return tags


def xdmf(path, *things, encoding=ENCODINGS[1]):
    """The file as DOLFINx writes meshes, functions and `(mesh, tags)`."""
    with io.XDMFFile(SELF, path, "w", encoding) as file:
        for thing in things:
            if isinstance(thing, tuple):
                file.write_meshtags(thing[1], thing[0].geometry, *thing[2:])
            else:
                (file.write_mesh if isinstance(thing, mesh.Mesh) else file.write_function)(thing)
    return path


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_one_of_several_sets_of_tags_is_chosen(tmp_path, encoding):
    box = unit_box("triangle", 4)
    materials, zones = marks(box, "materials", 2, 0.5, 1, 2), marks(box, "zones", 2, 0.25, 7, 8)
    sides = (box, marks(box, "sides", 1, 0, 5))
    path = xdmf(tmp_path / "a.xdmf", box, (box, materials), sides, encoding=encoding)
    assert measure(slg.read_mesh(path), 1) == pytest.approx(0.5)
    xdmf(path, box, (box, materials), (box, zones), sides, encoding=encoding)
    with pytest.warns(UserWarning, match=r"'materials', 'zones' .* cell_tags='materials'"):
        assert slg.read_mesh(path).cell_tags is None
    data = slg.read_mesh(path, cell_tags="Zones")
    assert [measure(data, 7), measure(data, 5, "ds")] == pytest.approx([0.25, 1])
    with pytest.raises(ValueError, match=r"'sides' is not among .* 'materials', 'zones'"):
        slg.read_mesh(path, cell_tags="sides")


def test_sets_of_facet_tags_are_joined_unless_they_share_a_number(tmp_path):
    box = unit_box("quadrilateral", 2)
    left = marks(box, "left", 1, 0, 1)
    for number in (2, 1):
        facets = mesh.locate_entities(box, 1, lambda x: x[0] > 0.99)
        right = mesh.meshtags(box, 1, facets, number)
        right.name = "right"
        path = xdmf(tmp_path / f"{number}.xdmf", box, (box, left), (box, right))
    assert set(slg.read_mesh(tmp_path / "2.xdmf").facet_tags.values) == {1, 2}
    with pytest.warns(UserWarning, match="facet_tags='left'"):
        assert slg.read_mesh(path).facet_tags is None


def test_cells_and_facets_take_their_tags_from_two_arrays(tmp_path):
    arrays = {"part": [[0], [1, 1, 1, 2]], "wall": [[9], [0] * 4], "k": [[0.0], [0.5] * 4]}
    path = written(
        tmp_path / "a.vtu", [("line", [(1, 4)]), ("triangle", TRIANGLES)], cell_data=arrays
    )
    data = slg.read_mesh(path, cell_tags="part", facet_tags="wall")
    assert [measure(data, 1), measure(data, 9, "ds")] == pytest.approx([1.5, 1])
    with pytest.raises(ValueError, match="'k' holds no tags"):
        slg.read_mesh(path, cell_tags="k")


@pytest.mark.parametrize("order", ["AaBb", "ABab", "ABba", "ABb"])
def test_each_mesh_of_a_file_keeps_its_own_tags(tmp_path, order):
    first, second = unit_box("triangle", 4), mesh.create_rectangle(WORLD, [(0, 0), (3, 1)], (3, 2))
    first.name, second.name = "first", "second"
    things = {
        "A": first,
        "B": second,
        "a": (first, marks(first, "a", 2, 0.5, 1, 2)),
        "b": (second, marks(second, "b", 2, 1, 3, 4)),
    }
    path = xdmf(tmp_path / "a.xdmf", *(things[key] for key in order))
    with pytest.warns(UserWarning, match="meshes 'first', 'second'"):
        data = slg.read_mesh(path)
    assert measure(data) == pytest.approx(1)
    assert set(data.cell_tags.values) == {1, 2} if "a" in order else data.cell_tags is None
    data = slg.read_mesh(path, grid="second")
    assert [measure(data, 3), measure(data, 4)] == pytest.approx([1, 2])
    with pytest.raises(ValueError, match="not among its meshes"):
        slg.read_mesh(path, grid="third")


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk"])
@pytest.mark.parametrize("layers", [1, 3])
def test_the_pixels_and_voxels_of_vtk(tmp_path, name, layers):
    pv = pytest.importorskip("pyvista")
    image = pv.ImageData(dimensions=(3, 4, layers))
    image["material"] = np.arange(image.n_cells, dtype=f"i{2 + 2 * layers}") % 2
    image.cast_to_unstructured_grid().save(tmp_path / name)
    data = slg.read_mesh(tmp_path / name)
    assert [measure(data, 0), measure(data, 1)] == pytest.approx([image.n_cells / 2] * 2)
    assert "voxel" not in meshio._mesh.topological_dimension


def test_other_cells_of_vtk_are_named(tmp_path):
    path = written(tmp_path / "a.vtu", [("quad", [(1, 2, 4, 5)])], options={"binary": False})
    path.write_text(path.read_text().replace('"ascii">\n9\n', '"ascii">\n6\n'))
    with pytest.raises(ValueError, match=r"vtu: it has cells of VTK's type 6"):
        slg.read_mesh(path)


@pytest.mark.mpi
@pytest.mark.parametrize("own_nodes", [False, True])
def test_facet_tags_from_a_second_file(common_path, own_nodes):
    points, lines = POINTS[:, :2], np.array([(1, 4), (6, 3)])
    tags = {"name_to_read": [[1, 1, 2, 2]]}
    path = written(common_path / "mesh.xdmf", [("triangle", TRIANGLES)], points, cell_data=tags)
    if own_nodes:
        points, lines = POINTS[[3, 6, 1, 4]], np.array([(2, 3), (0, 1)])
    tags = {"name_to_read": [[11, 12]]}
    facets = written(common_path / "mf.xdmf", [("line", lines)], points, cell_data=tags)
    grids = slg.TwoLevelMesh(slg.read_mesh(path, facet_file=facets, scale=1e-3), 2)
    problem = slg.Problem(grids, {1: 1, 2: 10}, [slg.Dirichlet(11, 1), slg.Dirichlet(12, 0)])
    assert grids.nodes.max(axis=0) == pytest.approx([2e-3, 1e-3])
    assert problem.flux(problem.solve_fine(0), 12) == pytest.approx(1 / 1.1)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize("with_mesh", [False, True])
def test_a_second_file_as_dolfinx_writes_it(tmp_path, cell_type, with_mesh):
    box, d = unit_box(cell_type, 2), dimension(cell_type)
    facets = xdmf(tmp_path / "f.xdmf", *[box] * with_mesh, (box, marks(box, "f", d - 1, 0, 3)))
    data = slg.read_mesh(xdmf(tmp_path / "a.xdmf", box), facet_file=facets)
    centres = mesh.compute_midpoints(data.mesh, d - 1, data.facet_tags.find(3))
    assert measure(data, 3, "ds") == pytest.approx(1)
    assert not centres[:, 0].any()


def test_a_second_file_that_does_not_fit(tmp_path):
    path = written(tmp_path / "a.vtu", [("triangle", TRIANGLES)])

    def read(lines, points=POINTS):
        tags = {"tags": [[1] * len(lines)]}
        other = written(tmp_path / "f.vtu", [("line", lines)], points, cell_data=tags)
        return slg.read_mesh(path, facet_file=other)

    with pytest.raises(ValueError, match=r"f\.vtu: the mesh has no node at \(0, 1.5\)"):
        read([(1, 4)], 1.5 * POINTS)
    with pytest.raises(ValueError, match="none of its facets"):
        read([(1, 6)])
    with pytest.warns(UserWarning, match="1 of the facets"):
        assert measure(read([(1, 6), (1, 4)]), 1, "ds") == pytest.approx(1)
    with pytest.raises(ValueError, match="no tagged facets"):
        slg.read_mesh(path, facet_file=path)
    with pytest.raises(ValueError, match="swapped"):
        slg.read_mesh(tmp_path / "f.vtu", facet_file=path)


@pytest.mark.parametrize("scale", [0, -1, np.nan, np.inf, "mm", True])
def test_a_scale_is_a_positive_number(scale):
    with pytest.raises(ValueError, match="scale must be"):
        slg.read_mesh("a.msh", scale=scale)


def bent_cells(path, vtk_name, kind):
    """Two cells of VTK's own node order, under a map of degree 2 that adds half to each volume."""
    cell = getattr(pytest.importorskip("vtkmodules.vtkCommonDataModel"), vtk_name)()
    x = np.reshape(cell.GetParametricCoords(), (-1, 3))
    x, cells = np.unique(np.vstack([x, x * (-1, 1, 1)]) + 0.0, axis=0, return_inverse=True)
    x[:, 1] += 0.5 * x[:, 1] ** 2
    blocks = [(kind, cells.reshape(2, -1))]
    return written(path, blocks, x, cell_data={"tags": [[1, 2]]})


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("vtk_name", "kind", "volume"),
    [
        ("vtkQuadraticTriangle", "triangle6", 1 / 2 + 1 / 6),
        ("vtkQuadraticQuad", "quad8", 1.5),
        ("vtkBiQuadraticQuad", "quad9", 1.5),
        ("vtkQuadraticTetra", "tetra10", 1 / 6 + 1 / 24),
        ("vtkQuadraticHexahedron", "hexahedron20", 1.5),
        ("vtkTriQuadraticHexahedron", "hexahedron27", 1.5),
    ],
)
def test_curved_cells_keep_their_shape(common_path, vtk_name, kind, volume):
    data = slg.read_mesh(bent_cells(common_path / "a.vtu", vtk_name, kind), curved=True, scale=2)
    assert measure(data, 2) == pytest.approx(volume * 2**data.mesh.topology.dim)
    # Every node must have its own place: a cell's volume does not depend on all of them.
    geometry = data.mesh.geometry
    element = data.mesh.ufl_domain().ufl_coordinate_element().basix_element
    for x in geometry.x[geometry.dofmaps[0]] / 2:
        x[:, 1] = np.sqrt(1 + 2 * x[:, 1]) - 1
        affine = np.column_stack([element.points, np.ones(len(x))])
        assert affine @ np.linalg.lstsq(affine, x)[0] == pytest.approx(x, abs=1e-12)


def test_curved_needs_cells_of_second_order(tmp_path):
    with pytest.warns(UserWarning, match="no effect"):
        slg.read_mesh(written(tmp_path / "a.vtu", [("triangle", TRIANGLES)]), curved=True)
    cells = [("triangle", TRIANGLES[:1]), ("triangle6", [(2, 3, 6, 1, 4, 5)])]
    with pytest.raises(ValueError, match="has triangle and triangle6"):
        slg.read_mesh(written(tmp_path / "a.vtu", cells), curved=True)


def integral(function):
    return WORLD.allreduce(fem.assemble_scalar(fem.form(function * ufl.dx)))


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.xdmf", "a.med"])
def test_a_cell_array_is_a_coefficient(common_path, name):
    arrays = {"Permeability": [[0.0], [1.0, 1, 10, 10]], "zone": [[0], [1, 2, 3, 4]]}
    cells = [("line", [(1, 4)]), ("triangle", TRIANGLES)]
    path = written(common_path / name, cells, cell_data=arrays)
    grids = slg.TwoLevelMesh(slg.read_mesh(path, scale=1e-3), 2)
    boundary = [slg.Dirichlet("xmin", 1), slg.Dirichlet("xmax", 0)]
    problem = slg.Problem(grids, read_cell_array(path, grids), boundary)
    assert is_mesh_file(path)
    assert problem.flux(problem.solve_fine(0), "xmax") == pytest.approx(1 / 1.1)
    assert problem.probe(problem.solve_fine(0), (1e-3, 0)) == pytest.approx(1 / 11)
    assert integral(read_cell_array(path, grids, "ZONE")) == pytest.approx(5e-6)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_function_that_dolfinx_wrote_is_a_cell_array(tmp_path, cell_type):
    box = unit_box(cell_type, 3)
    k = fem.Function(fem.functionspace(box, ("DG", 0)), name="k")
    k.interpolate(lambda x: 1 + np.floor(3 * x.T) @ (1, 3, 9))
    path = xdmf(
        tmp_path / "a.xdmf", box, k, (box, marks(box, "parts", box.topology.dim, 0.5, 1, 2))
    )
    data = slg.read_mesh(path)
    found = read_cell_array(path, slg.TwoLevelMesh(data, 2))
    x = found.function_space.tabulate_dof_coordinates()
    assert np.array_equal(found.x.array, 1 + np.floor(3 * x) @ (1, 3, 9))
    assert set(data.cell_tags.values) == {1, 2}


def test_a_cell_array_is_found_on_the_mesh_that_fits(tmp_path):
    boxes = [unit_box("triangle", n) for n in (2, 3)]
    with io.XDMFFile(SELF, tmp_path / "a.xdmf", "w") as file:
        for n, box in enumerate(boxes, 1):
            box.name = f"box{n}"
            k = fem.Function(fem.functionspace(box, ("DG", 0)), name=f"k{n}")
            k.x.array[:] = n
            file.write_mesh(box)
            file.write_function(k, mesh_xpath=f"/Xdmf/Domain/Grid[@Name='{box.name}']")
    found = [read_cell_array(tmp_path / "a.xdmf", slg.TwoLevelMesh(box, 2)) for box in boxes]
    assert [integral(k) for k in found] == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("name", "components", "tensor"),
    [
        ("a.vtu", [2, 3, 0], [2, 3]),
        ("a.vtu", [2, 1, 1, 3], [2, 1, 1, 3]),
        ("a.vtu", [2, 3, 4, 1, 0, 0], [2, 1, 1, 3]),
        ("a.xdmf", [2, 1, 0, 3, 0, 4], [2, 1, 1, 3]),
        ("a.vtu", [2, 1, 0, 1, 3, 0, 0, 0, 4], [2, 1, 1, 3]),
    ],
)
def test_tensors_in_cell_arrays(tmp_path, name, components, tensor):
    arrays = {"k": [np.tile(np.array(components, dtype=float), (4, 1))]}
    path = written(tmp_path / name, [("triangle", TRIANGLES)], cell_data=arrays)
    found = read_cell_array(path, slg.TwoLevelMesh(slg.read_mesh(path), 2))
    assert found.x.array.tolist() == tensor * 16


def test_both_halves_of_a_split_quadrilateral_have_its_value(tmp_path):
    cells = [("triangle", TRIANGLES[:2]), ("quad", [(2, 3, 6, 5)])]
    path = written(tmp_path / "a.vtu", cells, cell_data={"k": [[1.0, 2.0], [7.0]]})
    with pytest.warns(UserWarning, match="split"):
        grids = slg.TwoLevelMesh(slg.read_mesh(path), 2)
    assert integral(read_cell_array(path, grids)) == pytest.approx(8.5)


@pytest.mark.parametrize(
    ("arrays", "points", "message"),
    [
        ({}, POINTS, "no array on its cells"),
        ({"k": [np.ones(4)], "phi": [np.ones(4)]}, POINTS, "'k', 'phi': choose one by array"),
        ({"material": [np.ones(4, int)]}, POINTS, "'material': choose one by array"),
        ({"k": [np.ones((4, 3))]}, POINTS, "the third may be zz or xy"),
        ({"k": [np.ones(4)]}, POINTS * (1, 0.5, 1), "no value for the mesh's cell at"),
    ],
)
def test_cell_arrays_that_are_unclear_or_do_not_fit(tmp_path, arrays, points, message):
    cells = [("triangle", TRIANGLES)]
    grids = slg.TwoLevelMesh(slg.read_mesh(written(tmp_path / "a.vtu", cells)), 2)
    with pytest.raises(ValueError, match=rf"b\.vtu: .*{message}"):
        read_cell_array(written(tmp_path / "b.vtu", cells, points, cell_data=arrays), grids)
