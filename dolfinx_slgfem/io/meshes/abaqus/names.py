"""What Abaqus's types of elements and its keywords mean for a mesh."""

import re

from dolfinx_slgfem.io.meshes.elements import kind_of

__all__ = ["CONSTRAINTS", "REFUSED", "shape_of"]

# The types of each dimension. The group is the number of nodes, and the letters that follow it
# choose the integration or further unknowns.
_FAMILIES = {
    3: r"(?:C|DC|DCC|AC|EC|EMC|FC|F|Q|QC)3D(\d+)[A-Z]*|C?SC(6|8)R?T?|CSS(8)",
    2: r"(?:CPS|CPE|WARP2D|(?:DC|DCC|AC|EMC)2D|(?:M|R|SFM)3D|DS|S)(\d)(?:[A-Z]+5?)?|STRI(3|6)5?",
    1: r"(?:T[23]D|(?:DC|DCC|AC)1D|R2D|RB[23]D)(\d)[A-Z]*",
}
_BEAM = re.compile(r"(?:B|PIPE)[23]([123])[A-Z]*")
_AXISYMMETRIC = re.compile(r"(C|CG|DC|DCC|AC|S|DS|M|MG|R)AXA?\d.*")
# Elements that join nodes or add to them, and have no extent of their own.
_DISCRETE = re.compile(r"(SPRING|DASHPOT|CONN|GAP|DGAP|JOINT|DCOUP|ITS).*|MASS|ROTARYI|HEATCAP|D")

CONSTRAINTS = {
    *("TIE", "EQUATION", "MPC", "EMBEDDEDELEMENT", "RIGIDBODY", "CONTACT", "CONTACTPAIR"),
    *("COUPLING", "KINEMATICCOUPLING", "SHELLTOSOLIDCOUPLING", "FASTENER", "CYCLICSYMMETRYMODEL"),
}
# What the keywords do that make or move nodes and elements, and that we do not apply.
REFUSED = {
    **dict.fromkeys(("NGEN", "NFILL", "NCOPY"), "generates nodes"),
    **dict.fromkeys(("ELGEN", "ELCOPY", "SYMMETRICMODELGENERATION"), "generates elements"),
    **dict.fromkeys(("NMAP", "IMPERFECTION", "ADJUST", "PARAMETERSHAPEVARIATION"), "moves nodes"),
    **dict.fromkeys(("PERIODICMEDIA", "REFINEMESH"), "remakes the mesh"),
    **dict.fromkeys(("IMPORT", "EXTERNALMODEL"), "takes a mesh from another analysis"),
}


def shape_of(name: str) -> tuple[int, int] | None:
    """The dimension and the number of nodes of a type, or None for a spring, a mass or the like."""
    if _DISCRETE.fullmatch(name):
        return None
    beam = _BEAM.fullmatch(name)
    if beam:
        return 1, 3 if beam[1] == "2" else 2
    for dimension, pattern in _FAMILIES.items():
        found = re.fullmatch(pattern, name)
        count = int(next(filter(None, found.groups()))) if found else 0
        if kind_of(dimension, count):
            return dimension, count
    if _AXISYMMETRIC.fullmatch(name):
        raise ValueError(
            f"the elements of type {name:.40} are axisymmetric, and a 2D mesh here is plane. To "
            "read them as plane ones, give them a type such as CPE4"
        )
    raise ValueError(
        f"the elements of type {name:.40} are not supported. If they are ordinary cells, give "
        "them a type such as CPS3, CPS4, C3D4 or C3D8"
    )
