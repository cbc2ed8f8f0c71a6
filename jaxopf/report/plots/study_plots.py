"""Plots of whole studies: convergence, final results and Pareto fronts."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxopf.errors import InputError
from jaxopf.report.plots import drawing
from jaxopf.report.plots.drawing import literal
from jaxopf.report.tables import with_searches
from jaxopf.report.units import figure_heading, shown_figure, shown_objective
from jaxopf.study.pareto import Front
from jaxopf.study.results.comparison import Comparison, Target, as_comparison, targets
from jaxopf.study.results.result import Result
from jaxopf.study.results.statistics import final_objectives, gap_unit, quantiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FLOOR = 1e-8  # smaller gaps, and negative ones, have no place on a log axis and are drawn here
MOST_BANDS = len(drawing.COLOURS)  # algorithms; the bands of more would hide one another
NONE_FEASIBLE = "No replication is feasible."


def plot_convergence(source: Result | Comparison, target: Target = None) -> "Figure":
    """The relative gap against evaluations, with a panel for each problem.

    The line is the median, and the bands hold the middle 50% and 80% of the replications. One that
    has no feasible point yet counts as infinite. A star is the median after the polish. More than
    seven algorithms are drawn without bands.

    Args:
        source: What `solve`, `compare` or `sweep` returned.
        target: An objective, or one for each problem name. By default it is the known
            optimum if there is one, and else the best feasible objective found.
    """
    comparison = as_comparison(source)
    height = max(3.6, 1 + drawing.ROW * len(comparison.labels))
    figure, axes = drawing.panels(len(comparison.problems), height=height)
    for panel, (name, (goal, kind)) in zip(axes, targets(comparison, target).items(), strict=True):
        results = comparison.on(name)
        panel.set_title(literal(name))
        if not any(result.feasible.any() for result in results):
            drawing.say(panel, NONE_FEASIBLE)
            continue
        panel.set(yscale="log", xlabel="evaluations", ylabel=f"relative gap to the {kind}")
        gaps = np.concatenate(
            [_gap(r, np.append(r.history, final_objectives(r)), goal) for r in results]
        )
        low, high = gaps.min() / 2, gaps[np.isfinite(gaps)].max() * 2
        panel.set_ylim(low, high)
        if len(results) > MOST_BANDS:
            _medians(panel, results, goal, comparison.labels)
        else:
            for result in results:
                _banded(panel, result, goal, high, comparison.labels)
            drawing.legend(panel)
        panel.set_xlim(left=0)
    return figure


def _banded(panel: Any, result: Result, goal: float, ceiling: float, labels: list[str]) -> None:
    counts = _history_counts(result)
    style = drawing.line_style(labels.index(result.label))
    levels = quantiles(_gap(result, result.history, goal), [0.1, 0.25, 0.5, 0.75, 0.9])
    bands = np.minimum(levels, ceiling)
    for low, high in ((0, 4), (1, 3)):
        panel.fill_between(counts, bands[low], bands[high], color=style["color"], alpha=0.13, lw=0)
    search = result.before_polish
    named = result if search is None or search.label in labels else search
    # A legend would leave out a label that begins with an underscore.
    panel.plot(counts, levels[2], label=" " + literal(_counted(named)), **style)
    if search:
        polished = quantiles(_gap(result, final_objectives(result), goal), 0.5)
        label = " " + literal(_counted(result))
        panel.plot(counts[-1], polished, "*", color=style["color"], markersize=11, label=label)


def _medians(panel: Any, results: list[Result], goal: float, labels: list[str]) -> None:
    ends = []
    for result in results:
        counts, style = _history_counts(result), drawing.line_style(labels.index(result.label))
        panel.plot(
            counts, quantiles(_gap(result, result.history, goal), 0.5), linewidth=1.2, **style
        )
        final = float(quantiles(_gap(result, final_objectives(result), goal), 0.5))
        if result.before_polish:
            panel.plot(counts[-1], final, "*", color=style["color"], markersize=11, clip_on=False)
        ends.append((final, _counted(result), style))
    panel.margins(x=0)
    drawing.name_lines(panel, ends)


def _history_counts(result: Result) -> np.ndarray:
    return result.history_evaluations * result.problem.searches


def plot_distribution(source: Result | Comparison, target: Target = None) -> "Figure":
    """Each feasible replication's final gap, over a box of their quartiles and range.

    The arguments are those of `plot_convergence`. Labels count the infeasible replications. More
    than seven rows are sorted by their median, in which those count as infinite.
    """
    comparison = as_comparison(source)
    shown = with_searches(comparison)
    # A search alone has the colour of its polished result.
    places = {label: place for place, label in enumerate(comparison.labels)}
    searches = {r.before_polish.label: places[r.label] for r in comparison if r.before_polish}
    crowded = len(shown.labels) > MOST_BANDS
    row, dot = (drawing.ROW, 2) if crowded else (0.4, 3.5)
    figure, axes = drawing.panels(len(comparison.problems), height=1.3 + row * len(shown.labels))
    for panel, (name, (goal, kind)) in zip(axes, targets(comparison, target).items(), strict=True):
        rows = shown.on(name)
        if crowded:
            rows.sort(key=lambda result: float(quantiles(final_objectives(result), 0.5)))
        panel.set_title(literal(name))
        if not any(each.feasible.any() for each in rows):
            drawing.say(panel, NONE_FEASIBLE)
            continue
        for place, each in enumerate(rows):
            gaps = _gap(each, each.objective[each.feasible], goal)
            if len(gaps):
                colour = drawing.colour((searches | places)[each.label])
                least, first, median, third, greatest = np.quantile(gaps, np.linspace(0, 1, 5))
                panel.hlines(place, least, greatest, color=colour, linewidth=1)
                panel.fill_betweenx([place - 0.3, place + 0.3], first, third, fc=colour, alpha=0.2)
                panel.vlines(median, place - 0.3, place + 0.3, color="0.1", linewidth=2, zorder=3)
                spread = np.linspace(-0.22, 0.22, len(gaps) + 2)[1:-1]
                panel.plot(gaps, place + spread, "o", color=colour, markersize=dot, alpha=0.7)
        # Set before the boxes are drawn, a log scale makes matplotlib 3.10.0 warn.
        stated = shown_objective(rows[0].problem).text(goal)
        panel.set(xscale="log", xlabel=f"relative gap to the {kind}, {stated}")
        panel.set_yticks(range(len(rows)), [literal(_counted(each)) for each in rows])
        panel.set_ylim(len(rows) - 0.5, -0.5)
        panel.grid(False, axis="y")
    return figure


def plot_front(front: Front) -> "Figure":
    """A Pareto front with its best compromise. Three terms get a panel for each pair of them."""
    if not isinstance(front, Front):
        raise InputError(f"Expected the Front that pareto returns, not a {type(front).__name__}.")
    names = [literal(figure_heading(name, front.problem)) for name in front.figures]
    values = front.values * [shown_figure(name, front.problem).scale for name in front.figures]
    pairs = list(itertools.combinations(range(len(names)), 2))
    figure, axes = drawing.panels(len(pairs), columns=2, height=4.5 if len(pairs) == 1 else 3.6)
    figure.suptitle(literal(f"{front.problem.name}: {front.label}"))
    for panel, (across, up) in zip(axes, pairs, strict=True):
        panel.set(xlabel=names[across], ylabel=names[up])
        if not len(front.values):
            drawing.say(panel, "No feasible point was found.")
            continue
        x, y = values[:, across], values[:, up]
        if len(pairs) == 1:
            panel.plot(x, y, "o-", color=drawing.colour(0), linewidth=1)
        else:
            third = 3 - across - up
            figure.colorbar(panel.scatter(x, y, c=values[:, third]), label=names[third])
        ring = {"markersize": 14, "markerfacecolor": "none", "markeredgewidth": 2}
        best = x[front.compromise], y[front.compromise]
        panel.plot(*best, "o", color=drawing.LIMIT, label="best compromise", **ring)
        panel.legend(frameon=False, fontsize=9)
    return figure


def _gap(result: Result, objectives: np.ndarray, goal: float) -> np.ndarray:
    return np.maximum((objectives - goal) / (gap_unit(result, goal) or 1), FLOOR)


def _counted(result: Result) -> str:
    failed = int((~result.feasible).sum())
    if not failed:
        return result.label
    return f"{result.label} ({failed} of {len(result.feasible)} infeasible)"
