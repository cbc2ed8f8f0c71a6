"""Algorithms by the names that the command line and result folders use."""

from jaxopf.errors import InputError, suggestion
from jaxopf.search.algorithm import Algorithm
from jaxopf.search.water_cycle import FIWCA, WCA

ALGORITHMS: dict[str, type[Algorithm]] = {"fiwca": FIWCA, "wca": WCA}


def algorithm_named(name: str) -> Algorithm:
    """The algorithm of that name, with its default settings."""
    if name.lower() not in ALGORITHMS:
        raise InputError(
            f"There is no algorithm {name!r}.{suggestion(name, ALGORITHMS)} "
            f"Choose from {', '.join(ALGORITHMS)}."
        )
    return ALGORITHMS[name.lower()]()


def name_of(algorithm: Algorithm) -> str:
    """The name that `algorithm_named` takes or, for a user's own algorithm, its class's."""
    names = {kind: name for name, kind in ALGORITHMS.items()}
    return names.get(type(algorithm), type(algorithm).__name__)
