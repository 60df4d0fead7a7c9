"""Cases on the meshes of Abaqus and Nastran, against a bar that is pulled."""

import pytest
from support.commands import COMM
from support.solver_input import NODES, abaqus, card, nastran

from dolfinx_slgfem.runtime.parallel import on_root

NODE_SETS = "*Nset, nset=Wall\n1, 6\n*Nset, nset=Tip\n5, 10\n"
SET_OF_SETS = "".join(
    f"*ELSET, ELSET={name}\n{members}\n"
    for name, members in [("A", 1), ("B", 2), ("Soft", "A, B"), ("Soft", 3), ("Hard", 4)]
)
TWO_PARTS = (
    f"*Part, name=Slim\n{abaqus(nodes=NODES * [1, 0.2, 0.2])}*End Part\n"
    f"*Part, name=Stout\n{abaqus(nodes=NODES * [1, 0.3, 0.3])}*End Part\n*Assembly\n"
    "*Instance, name=Slim-1, part=Slim\n*End Instance\n"
    "*Instance, name=Stout-1, part=Stout\n0, 5, 0\n*End Instance\n*End Assembly\n"
)
TURNED = card("CORD2R", 7, 0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 1.0, 0.0)
YOUNG = "young = 1000"
SIDES = ("xmin", "xmax")
CASES = {
    "node sets.inp": (abaqus("CPS4R") + NODE_SETS, YOUNG, ("wall", "Tip"), 0.04, 10),
    "plane strain.inp": (abaqus("CPE4R"), YOUNG, SIDES, 0.04, 10),
    "sets.inp": (abaqus() + SET_OF_SETS, "tags = { Soft = 1e3, Hard = 4e3 }", SIDES, 0.0325, 100),
    "two parts.inp": (TWO_PARTS, YOUNG, SIDES, 0.04, 13),
    "system.inp": ("*System\n0, 0, 0, 0, 1, 0\n-1, 0, 0\n" + abaqus(), YOUNG, SIDES, 0.01, 400),
    "system.bdf": (nastran(TURNED, system=7), YOUNG, SIDES, 0.01, 400),
    "unmarked.bdf": (nastran(mark=""), "tags = { 1 = 1e3, 2 = 4e3 }", SIDES, 0.0325, 100),
}


@pytest.mark.parametrize("name", CASES)
def test_a_pulled_bar(solve, common_path, name):
    text, material, (held, pulled), displacement, force = CASES[name]
    on_root(COMM, lambda: (common_path / name).write_text(text))
    traction = [1, 0] if "CP" in text else [1, 0, 0]
    u = solve(f"""
        mesh = {{ file = "{name}", subdivisions = 2 }}
        elasticity = {{ {material}, poisson = 0 }}
        boundary = [
            {{ where = "{held}", dirichlet = 0 }},
            {{ where = "{pulled}", neumann = {traction} }},
        ]
        output.picture = false
    """)["solutions"]["u"]
    assert u["largest_displacement"] == pytest.approx(displacement)
    assert u["forces"][held][0] == pytest.approx(force)


@pytest.mark.mpi
def test_a_set_of_all_nodes_does_not_hide_the_whole_boundary(solve, common_path):
    on_root(COMM, lambda: (common_path / "a.inp").write_text(abaqus(options=", nset=ALL")))
    u = solve("""
        mesh = { file = "a.inp", subdivisions = 2 }
        coefficient.value = 1
        source.value = 1
        boundary = [{ where = "all", dirichlet = 0 }]
        method.name = "fine"
        output.picture = false
    """)["solutions"]["u"]
    assert u["fluxes"]["all"] == pytest.approx(4000)
