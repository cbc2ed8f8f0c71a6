"""What verify takes a file for."""

import pytest

from jaxopf import InputError, verify
from tests.grid.samples import TEXT


def test_verify_tells_a_grid_in_a_text_file_from_controls(tmp_path):
    path = tmp_path / "grid.txt"
    path.write_text(TEXT)
    assert verify(path).converged
    path.write_text(" 01/02/03 ARCHIVE 100.0\nBUS DATA FOLLOWS\n 1 P1 1 1 3\n")
    with pytest.raises(InputError, match="IEEE Common Data Format"):
        verify(path)
