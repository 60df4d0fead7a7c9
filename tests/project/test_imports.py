"""What tests share lies in `tests/support` or is a fixture, so no test file imports another."""

import ast
from pathlib import Path

import pytest

TESTS = Path(__file__).parents[1]


def imported_tests(source, modules):
    """Those of `modules` that the source imports, in any way and at any depth."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names += [alias.name for alias in node.names]
        if isinstance(node, ast.ImportFrom):
            names.append(node.module or "")
    return {part for name in names for part in name.split(".")} & modules


def test_no_file_imports_a_test_file():
    modules = {"conftest", *(path.stem for path in TESTS.rglob("test_*.py"))}
    assert Path(__file__).stem in modules
    found = {
        str(path.relative_to(TESTS)): imported_tests(path.read_text("utf-8"), modules)
        for path in TESTS.rglob("*.py")
    }
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "source",
    [
        "import test_mesh",
        "from test_mesh import helper",
        "from mesh.test_mesh import helper",
        "from . import test_mesh as other",
        "def test():\n    import tests.mesh.test_mesh",
    ],
)
def test_each_form_of_import_is_seen(source):
    assert imported_tests(source, {"test_mesh", "test_space"}) == {"test_mesh"}
