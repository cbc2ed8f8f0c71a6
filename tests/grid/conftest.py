import warnings

import pytest

from jaxopf.errors import InputWarning
from jaxopf.grid import load_case


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        yield


@pytest.fixture
def load_text(tmp_path):
    def load(content, name="grid.m"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_case(path)

    return load
