"""Generated decks must mean to us what they mean to the OPM simulator."""

import numpy as np
import pytest
from support.deck_writing import corner_points, dimens, dome, keyword, lattice

from dolfinx_slgfem import read_field

REASON = "the opm package is not installed: it has wheels for x86-64 Linux only"
parser = pytest.importorskip("opm.io.parser", reason=REASON)
ecl_state = pytest.importorskip("opm.io.ecl_state", reason=REASON)

pytestmark = pytest.mark.filterwarnings("ignore:.*TOPS has steps")

MILLIDARCY = 9.869232667160128e-16
METRES = {"METRIC": 1, "FIELD": 0.3048, "LAB": 0.01}
PORE_VOLUMES = {"METRIC": 1, "FIELD": 1 / 5.6146, "LAB": 1}
PERMS = ["PERMX", "PERMY", "PERMZ"]
FACTORS = ["NTG", "MULTX", "MULTY", "MULTZ", "MULTX-", "MULTY-", "MULTZ-"]


class Generator:
    def __init__(self, seed, folder):
        self.rng, self.folder = np.random.default_rng(seed), folder
        self.shape = tuple(self.rng.integers(2, 5, 3).tolist())
        self.units = self.pick(METRES)
        # OPM operates on no array that is given for the top layer alone.
        self.perms = self.pick([PERMS, PERMS[::2]])
        self.kind = self.pick(["even", "vectors", "dipping", "corners"])

    def pick(self, choices):
        return list(choices)[self.rng.integers(len(choices))]

    def box(self):
        """The text of a box with some limits left out, and its number of cells."""
        limits = [np.sort(self.rng.integers(1, n + 1, 2)) for n in self.shape]
        words = [str(limit) for limit in np.ravel(limits)]
        for item in np.flatnonzero(self.rng.random(5) < 0.3):
            words[item] = "1*"
            limits[item // 2][item % 2] = self.shape[item // 2] if item % 2 else 1
        return " ".join(words), np.prod([high - low + 1 for low, high in limits])

    def array(self, name, size, defaults=False):
        words = []
        while size:
            count = min(size, self.pick([1, 1, 2, 5]))
            value = (
                "" if defaults and self.rng.random() < 0.3 else f"{self.rng.uniform(0.5, 1):.3E}"
            )
            value = value.replace("E", self.pick("EeD"))
            words += [f"{count}*{value}" if count > 1 or not value else value]
            words += [self.pick([" ", "\t", "\n", " -- it's a / note\n"])]
            size -= count
        return f"{name}\n{''.join(words)}/ the end\n"

    def edit(self):
        name, (box, size) = self.pick(self.perms + FACTORS), self.box()
        perm, other = self.rng.permutation(self.perms)[:2]
        boxes = [self.pick(["", "6*", self.box()[0]]) for _ in range(3)]
        operation = self.pick(["EQUALS", "ADD", "MULTIPLY"])
        formula = self.pick(["MULTX", "COPY", "ABS", "MINLIM", "MAXLIM", "ADDX", "MULTA"])
        records = "".join(
            f"'{self.pick(self.perms)}' {self.rng.uniform(1, 3)} {b} /\n" for b in boxes
        )
        return self.pick(
            [
                f"BOX\n{box} /\n{self.array(name, size, defaults=name in PERMS)}ENDBOX\n",
                f"{operation}\n{records}/\n",
                f"BOX\n{box} /\n{operation}\n{records}/\nENDBOX\n",
                f"COPY\n{perm} {other} {boxes[0]} /\n/\n",
                f"{self.pick(['MINVALUE', 'MAXVALUE'])}\n{perm} 0.7 {box} /\n/\n",
                f"{self.pick(['EQUAL', 'ADD', 'MULTI'])}REG\n{perm} 3 2 {self.pick('FM ')} /\n/\n",
                f"OPERATE\n{perm} {box} {formula} {other} 0.5 2 /\n/\n",
                f"EQUALS\n{self.pick(['ACTNUM', 'PORO'])} 0 {self.rng.integers(1, 3)} 2 4*2 /\n/\n",
                f"{self.pick(['SKIP', 'SKIP100', 'SKIP300'])}\nADD\n{perm} 1 /\n/\nENDSKIP\n",
            ]
        )

    def geometry(self):
        if self.kind == "corners":
            return corner_points(dome(self.shape, self.rng.integers(100)))
        text, tops = "", np.full(self.shape[:2], 1000.0)
        for x, n in zip("XYZ", self.shape, strict=True):
            if self.kind == "vectors":
                text += keyword(f"D{x}V", self.rng.uniform(8, 12, n))
            else:
                text += f"D{x}\n{np.prod(self.shape)}*{self.rng.uniform(8, 12)} /\n"
        if self.kind == "dipping":
            tops += np.indices(tops.shape).T.dot(self.rng.uniform(-9, 9, 2)).T
        return text + keyword("TOPS", tops)

    def deck(self):
        size, top = np.prod(self.shape), np.prod(self.shape[:2])
        parts = [self.geometry(), self.array("PORO", size), self.array("PERMX", size)]
        parts += [f"BOX\n4* 1 1 /\n{self.array('PERMY', top)}ENDBOX\n", self.array("PERMZ", size)]
        parts += [self.array("PERMY", size)] * ("PERMY" in self.perms)
        parts += [keyword(f"{x}NUM", self.rng.integers(1, 3, size)) for x in ("FLUX", "MULT")]
        parts += [keyword("OPERNUM", np.arange(size) + 1), *(f"{x}\n{size}*1 /\n" for x in FACTORS)]
        parts += [self.edit() for _ in range(8)]
        for n in np.flatnonzero(self.rng.random(len(parts)) < 0.2):
            (self.folder / "inc" / f"{n}.inc").write_text(parts[n])
            parts[n] = f"INCLUDE\n'{self.pick(['inc', '$INC'])}/{n}.inc' /\n"
        if self.rng.random() < 0.3:
            parts += ["EDIT\n", self.array(self.pick(FACTORS[1:]), size)]
        head = f"RUNSPEC\n{dimens(self.shape)}OIL\nWATER\n{self.units}\nPATHS\n'INC' 'inc' /\n/\n"
        return f"{head}GRID\n{''.join(parts)}PROPS\n"


def opm_array(state, name, cells, shape):
    """An array of OPM's, which holds the active cells only, on the whole grid."""
    values = np.ones(np.prod(shape))
    values[cells] = state.field_props().get_double_array(name)
    return values.reshape(shape, order="F")


def volumes_and_depths(nodes):
    """By Gauss's rule on each trilinear cell."""

    def at(points, axis, t):
        points = np.moveaxis(points, axis, 0)
        step = np.diff(points, axis=0)
        return np.moveaxis(step if t is None else points[:-1] + t * step, 0, axis)

    def value(ts):
        return at(at(at(nodes, 0, ts[0]), 1, ts[1]), 2, ts[2])

    volumes = 0
    for point in np.ndindex(2, 2, 2):
        ts = [0.5 + (side - 0.5) / 3**0.5 for side in point]
        columns = [value([*ts[:axis], None, *ts[axis + 1 :]]) for axis in range(3)]
        volumes += np.linalg.det(np.stack(columns, axis=-1)) / 8
    return volumes, value([0.5] * 3)[..., 2]


def test_generated_decks(tmp_path):
    (tmp_path / "inc").mkdir()
    for seed in range(80):
        generator = Generator(seed, tmp_path)
        shape, metres, text = generator.shape, METRES[generator.units], generator.deck()
        # OPM's parser leaves MINPV to the simulator, so its pore volumes are compared here.
        least = generator.pick([0, 450]) * PORE_VOLUMES[generator.units]
        (path := tmp_path / "A.DATA").write_text(
            text.replace("GRID\n", f"GRID\nMINPV\n{least} /\n")
        )
        field = read_field(path)
        state = ecl_state.EclipseState(parser.Parser().parse(str(path)))
        grid = state.grid()
        # Each cell carries its own number, since OPM does not tell which ones it keeps.
        cells = state.field_props().get_int_array("OPERNUM") - 1
        opm = {name: opm_array(state, name, cells, shape) for name in [*PERMS, *FACTORS, "PORO"]}
        volumes = np.reshape(grid.getCellVolume(), shape, order="F") / metres**3
        depths = np.reshape(grid.getCellDepth(), shape, order="F") / metres
        active = np.isin(np.arange(volumes.size), cells).reshape(shape, order="F")
        active &= volumes * opm["PORO"] * opm["NTG"] * PORE_VOLUMES[generator.units] >= least

        for axis, x in enumerate("XYZ"):
            k = opm[f"PERM{x}"] / MILLIDARCY * (opm["NTG"] if axis < 2 else 1) * active
            k, plus, minus = (
                np.moveaxis(a, axis, 0) for a in (k, opm[f"MULT{x}"], opm[f"MULT{x}-"])
            )
            faces = np.where(k[1:] * k[:-1] > 0, plus[:-1] * minus[1:], 1)
            halves = np.pad(1 / faces, ((1, 1), (0, 0), (0, 0)), constant_values=1)
            expected = np.moveaxis(2 * k / (halves[1:] + halves[:-1]), 0, axis)
            assert np.allclose(field.values[..., axis], expected, rtol=1e-9, atol=0), (seed, text)

        assert field.nodes is None or generator.kind != "even", seed
        planes = (np.linspace(*ends, n + 1) for ends, n in zip(field.bounds, shape, strict=True))
        ours = volumes_and_depths(lattice(*planes) if field.nodes is None else field.nodes)
        assert np.allclose(ours[0][active], volumes[active], rtol=1e-9), seed
        shifts = (ours[1] - depths)[active]
        assert np.allclose(shifts, 0 if generator.kind == "corners" else shifts[0]), seed


@pytest.mark.parametrize("units", ["", "METRIC", "FIELD", "LAB"])
@pytest.mark.parametrize("grid_unit", ["METRES", "FEET", "CM"])
@pytest.mark.parametrize(
    "geometry",
    ["DX\n8*10 /\nDY\n8*20 /\nDZ\n8*3 /\nTOPS\n4*0 /\n", corner_points(dome((2, 2, 2)))],
    ids=["blocks", "corners"],
)
def test_gridunit_and_the_default_region(tmp_path, units, grid_unit, geometry):
    path = tmp_path / "A.DATA"
    path.write_text(
        f"RUNSPEC\n{units}\n{dimens((2, 2, 2))}GRIDOPTS\nNO 2 /\nGRID\nGRIDUNIT\n{grid_unit} /\n"
        f"{geometry}PORO\n8*0.2 /\nPERMX\n8*5 /\nFLUXNUM\n8*2 /\n"
        "EQUALS\nMULTNUM 2 1 1 1 2 1 2 /\n/\nMULTIREG\nPERMX 3 1 /\n/\n"
    )
    field = read_field(path)
    state = ecl_state.EclipseState(parser.Parser().parse(str(path)))
    planes = (np.linspace(*ends, 3) for ends in field.bounds)
    volumes, _ = volumes_and_depths(lattice(*planes) if field.nodes is None else field.nodes)
    cubic_metres = volumes.ravel("F") * METRES[units or "METRIC"] ** 3
    assert cubic_metres == pytest.approx(state.grid().getCellVolume())
    assert field.values.ravel("F").tolist() == [5, 15] * 4
    theirs = state.field_props().get_double_array("PERMX") / MILLIDARCY
    assert field.values.ravel("F") == pytest.approx(theirs)
