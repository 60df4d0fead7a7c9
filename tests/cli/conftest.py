"""Fixtures that run `slgfem solve` inside a test."""

import json

import pytest
from support.commands import COMM

from dolfinx_slgfem.cli.main import main
from dolfinx_slgfem.runtime.parallel import on_root


@pytest.fixture
def run(common_path, capsys):
    """Run the command on a case. Gives rank 0's status, output and messages."""

    def run(text, *flags):
        on_root(COMM, lambda: (common_path / "a.toml").write_text(text, "utf-8"))
        status = main(["solve", str(common_path / "a.toml"), *flags])
        out, err = capsys.readouterr()
        assert COMM.rank == 0 or (out, err) == ("", "")
        return status, *COMM.bcast((out, err))

    return run


@pytest.fixture
def solve(run):
    def solve(text, *flags):
        status, out, err = run(text, "--json", *flags)
        assert (status, err) == (0, "")
        return json.loads(out)

    return solve
