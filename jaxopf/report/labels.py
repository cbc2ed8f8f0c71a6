"""What reports call a problem's figures."""

from jaxopf.opf.features import Figure, known_figures
from jaxopf.opf.periods import over_time
from jaxopf.opf.problem import Problem


def figure_label(name: str) -> str:
    """Such as "fuel cost". A user's own term keeps its name."""
    return _figure(name).label


def figure_unit(name: str, problem: Problem) -> str:
    figure = _figure(name)
    is_total = over_time(problem.settings) and name == (figure.total_name or figure.name)
    return figure.total_unit if is_total else figure.unit


def figure_heading(name: str, problem: Problem) -> str:
    """Such as "fuel cost ($/h)"."""
    unit = figure_unit(name, problem)
    return f"{figure_label(name)} ({unit})" if unit else figure_label(name)


def rate_heading(name: str) -> str:
    """The same for one period's figure, which is never a total."""
    figure = _figure(name)
    return f"{figure.label} ({figure.unit})" if figure.unit else figure.label


def _figure(name: str) -> Figure:
    known = (each for each in known_figures().values() if name in (each.name, each.total_name))
    return next(known, Figure(name, label=name, unit="", total_unit="", spelling=""))
