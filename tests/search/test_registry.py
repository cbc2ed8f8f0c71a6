import sys

import pytest

from jaxopf import InputError
from jaxopf.search import DE, Evosax
from jaxopf.search.registry import ALGORITHMS, algorithm_named, name_of


@pytest.mark.parametrize("name", ALGORITHMS)
def test_names_round_trip(name):
    assert name_of(algorithm_named(name.upper())) == name


def test_a_subclass_goes_by_its_own_name():
    class Mine(DE):
        pass

    assert name_of(Mine()) == "Mine"


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'lshade'"):
        algorithm_named("l-shade")


def test_evosax_names():
    pytest.importorskip("evosax")
    assert algorithm_named("evosax:cma_es") == Evosax(strategy="CMA_ES")
    assert name_of(algorithm_named("evosax:SimpleGA")) == "evosax:SimpleGA"
    with pytest.raises(InputError, match="no algorithm 'CMAES'"):
        algorithm_named("evosax:CMAES")


def test_without_evosax_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "evosax.algorithms", None)
    with pytest.raises(InputError, match=r'pip install "\.\[evosax\]"'):
        Evosax()
