"""The examples in docstrings run without a warning, and print what they promise.

The package's example comes first. Every other continues it, and a method's continues its class's.
"""

import doctest
import inspect
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pytest

import dolfinx_slgfem as slg
from dolfinx_slgfem import view
from dolfinx_slgfem.view.rendering import probe

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def examples(owner):
    return doctest.DocTestParser().get_examples(owner.__doc__ or "")


def public():
    """Each public name, with its object and those whose examples come before its own."""
    found = {"dolfinx_slgfem": (slg,), "view": (slg, view)}
    for prefix, before in (("", (slg,)), ("view.", (slg, view))):
        for name in before[-1].__all__:
            found[prefix + name] = (*before, getattr(before[-1], name))
    return found


def members():
    """Each method or property that has an example, in the form of `public`."""
    return {
        f"{name}.{attribute}": (*chain, member)
        for name, chain in PUBLIC.items()
        if inspect.isclass(chain[-1])
        for attribute, member in inspect.getmembers(chain[-1])
        if not attribute.startswith("_")
        if inspect.isroutine(member) or isinstance(member, property)
        if examples(member)
    }


PUBLIC = public()
CHAINS = PUBLIC | members()


def run(test):
    report = []
    result = doctest.DocTestRunner(verbose=False).run(test, out=report.append, clear_globs=False)
    assert not result.failed, "".join(report)
    return test.globs


@cache
def names_after(*chain):
    """Run the examples of these objects in turn, and give the names that they define."""
    *before, owner = chain
    names = names_after(*before) if before else {}
    return run(doctest.DocTest(examples(owner), names, repr(owner), None, None, None))


def test_every_public_function_and_class_has_an_example():
    """It uses the name, and checks some result."""

    def shows(name, owner):
        used = isinstance(owner, ModuleType) or owner is slg.Space  # which users never construct
        used = used or any(name in example.source for example in examples(owner))
        return used and any(example.want for example in examples(owner))

    assert [name for name, chain in PUBLIC.items() if not shows(name, chain[-1])] == []


@pytest.mark.parametrize("name", CHAINS)
def test_an_example_prints_what_it_promises(name, tmp_path, monkeypatch):
    if name.startswith("view") and not probe._window_class():
        pytest.skip(probe._CANNOT_RENDER)
    monkeypatch.chdir(tmp_path)
    names_after(*CHAINS[name])


def test_examples_of_inner_parts_print_what_they_promise():
    """Each starts with the names of its module. So no example goes without being run."""
    covered = {inspect.cleandoc(chain[-1].__doc__) for chain in CHAINS.values()}
    root = Path(slg.__file__).parent
    for path in sorted(root.rglob("*.py")):
        if ">>> " in path.read_text("utf-8"):
            parts = path.relative_to(root.parent).with_suffix("").parts
            module = import_module(".".join(parts).removesuffix(".__init__"))
            for test in doctest.DocTestFinder().find(module):
                if test.examples and inspect.cleandoc(test.docstring) not in covered:
                    run(test)


def test_a_wrong_example_fails():
    def add():
        """
        >>> 1 + 1
        3
        """

    with pytest.raises(AssertionError, match=r"Expected:\s+3\s+Got:\s+2"):
        names_after(add)
