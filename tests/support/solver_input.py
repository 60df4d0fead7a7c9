"""A bar of 40 x 10 (x 10) in four cells, as the input of Abaqus and Nastran."""

import numpy as np

# Node n has the row n - 1. Nodes 1, 6, 11 and 16 are at x = 0, and 5, 10, 15 and 20 at x = 40.
NODES = np.array([(x, y, z) for z in (0, 10) for y in (0, 10) for x in range(0, 50, 10)], float)
HEXAHEDRA = np.array([1, 2, 7, 6, 11, 12, 17, 16]) + np.arange(4)[:, None]


def _lines(rows):
    return "".join(f"{n}, {', '.join(map(str, row))}\n" for n, row in enumerate(rows, 1))


def abaqus(kind="C3D8R", nodes=NODES, options=""):
    """The nodes and elements. A type such as CPS4 gives the strip at z = 0."""
    is_solid = "3D" in kind
    cells = HEXAHEDRA if is_solid else HEXAHEDRA[:, :4]
    points = nodes if is_solid else nodes[:10, :2]
    return f"*Node{options}\n{_lines(points)}*Element, type={kind}\n{_lines(cells)}"


def card(name, *fields, width=8, mark="+"):
    """An entry in small fields, in large ones, or with a `width` of 0 in free ones."""
    count = 4 if width == 16 else 8
    name, mark = (f"{name}*", "*") if width == 16 else (name, mark)
    lines = []
    for start in range(0, len(fields), count):
        head = mark if start else name
        row = [str(field) for field in fields[start : start + count]]
        fixed = f"{head:<8}" + "".join(field.rjust(width) for field in row)
        lines.append(fixed if width else ",".join([head, *row]))
    return "\n".join(lines) + "\n"


def nastran(head="", nodes=NODES, system="", **form):
    """Bulk data in which the last cell has the property 2, and the others 1."""
    grids = [card("GRID", n, system, *x, **form) for n, x in enumerate(nodes, 1)]
    cells = [card("CHEXA", n, 1 + n // 4, *row, **form) for n, row in enumerate(HEXAHEDRA, 1)]
    return f"SOL 101\nCEND\nBEGIN BULK\n$ a bar\n{head}{''.join(grids + cells)}ENDDATA\n"
