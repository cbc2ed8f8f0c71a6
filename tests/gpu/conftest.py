import pytest

import jaxopf


@pytest.fixture(autouse=True)
def as_users_have_it(no_program_cache):
    assert jaxopf.use_cache()
