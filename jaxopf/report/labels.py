"""What reports call a problem's figures."""

from jaxopf.opf.problem import Problem

_FIGURES = {  # label, unit in one hour, unit over several
    "fuel_cost": ("fuel cost", "$/h", "$"),
    "emission": ("emission", "t/h", "t"),
    "loss_mw": ("loss", "MW", "MW"),
    "loss_mwh": ("loss", "MWh", "MWh"),
    "voltage_deviation": ("voltage deviation", "p.u.", "p.u. h"),
    "l_index": ("L-index", "", "h"),
}


def figure_label(name: str) -> str:
    """Such as "fuel cost". A user's own term keeps its name."""
    return _FIGURES[name][0] if name in _FIGURES else name


def figure_unit(name: str, problem: Problem) -> str:
    _, hourly, total = _FIGURES.get(name, ("", "", ""))
    return total if problem.settings.periods else hourly


def figure_heading(name: str, problem: Problem) -> str:
    """Such as "fuel cost ($/h)"."""
    unit = figure_unit(name, problem)
    return f"{figure_label(name)} ({unit})" if unit else figure_label(name)
