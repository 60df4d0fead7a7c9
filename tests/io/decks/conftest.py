import pytest

import dolfinx_slgfem as slg


@pytest.fixture
def read(tmp_path):
    """Reads a text as the deck CASE.DATA."""

    def read(text):
        (tmp_path / "CASE.DATA").write_text(text)
        return slg.read_deck(tmp_path / "CASE.DATA")

    return read
