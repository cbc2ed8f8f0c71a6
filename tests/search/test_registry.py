import sys

import pytest

from jaxopf import InputError
from jaxopf.search import DE, Evosax
from jaxopf.search.registry import ALGORITHMS, as_algorithm, name_of


@pytest.mark.parametrize("name", ALGORITHMS)
def test_names_round_trip(name):
    assert name_of(as_algorithm(name.upper())) == name


def test_a_subclass_goes_by_its_own_name():
    class Mine(DE):
        pass

    assert name_of(Mine()) == "Mine"


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'lshade'"):
        as_algorithm("l-shade")


def test_evosax_names():
    pytest.importorskip("evosax")
    assert as_algorithm("evosax:cma_es") == Evosax(strategy="CMA_ES")
    assert name_of(as_algorithm("evosax:SimpleGA")) == "evosax:SimpleGA"
    with pytest.raises(InputError, match="no algorithm 'CMAES'"):
        as_algorithm("evosax:CMAES")


def test_without_evosax_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "evosax.algorithms", None)
    with pytest.raises(InputError, match=r'pip install "\.\[evosax\]"'):
        Evosax()
