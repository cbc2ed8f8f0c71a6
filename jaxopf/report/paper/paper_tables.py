"""Our version of the paper's Tables I-X."""

from collections.abc import Sequence

import numpy as np

from jaxopf.report.document import Table, number
from jaxopf.report.paper import published
from jaxopf.report.paper.experiments import (
    BARE_DAY,
    DAY,
    DAY_OPTIMA,
    FIWCA,
    POLISHED,
    SUMMED,
    WCA,
    at_best,
    feasible_count,
    proven_least,
    tabulated,
)
from jaxopf.report.paper.published import CASE_1, CASE_57, CASES, PaperCase
from jaxopf.report.units import figure_heading
from jaxopf.study.results.comparison import Comparison
from jaxopf.study.results.optima import KNOWN_OPTIMA
from jaxopf.study.results.result import Result

LOST = "Our scan of the paper lacks this table"
OUR_PROFILES = (
    "The paper's profiles are not published. These are ours: demand, solar and wind of 6 July 2020 "
    "in the rts_gmlc set of PGLib-UC (CC BY 4.0)."
)
POINT_FIGURES = ("fuel_cost", "emission", "loss_mw", "voltage_deviation")


def paper_tables(runs: Comparison) -> list[Table]:
    """In the paper's order."""
    *cases_30, case_57 = (_statistics(runs, case) for case in CASES)
    return [*_best_30(runs), *cases_30, _best_57(runs), case_57, _day(runs), _times(runs)]


def _statistics(runs: Comparison, case: PaperCase) -> Table:
    def row(*names: str, values: Sequence[float], form: str = ".4f") -> list[str]:
        return [*names, *(number(value, form) for value in (*values, np.nan, np.nan)[:3])]

    known = KNOWN_OPTIMA[case.problem]
    ours = ".5f" if known.paper_figure else ".4f"  # four decimals would hide the differences
    rows = [row(name, "paper", "", values=values) for name, values in case.others.items()]
    rows.append(row("FIWCA", "paper", "", values=known.paper))
    labels = [WCA, FIWCA, POLISHED]
    for label in [SUMMED, *labels] if case is CASE_1 else labels:
        result = runs[case.problem, label]
        values = tabulated(case, result)
        rows.append(row(label, "jaxopf", feasible_count(result), values=values, form=ours))
    optimum = case.figure_at_optimum or known.optimum
    rows.append(row("reference optimum", "IPOPT", "", values=[optimum], form=".10g"))
    if not known.paper_figure:
        rows.append(row("proven lower bound", "jaxopf", "", values=[proven_least(case.problem)]))
    notes = ["Our statistics are those of the feasible replications."]
    if case.others:
        notes.append("Numbers in brackets are the paper's citations.")
    else:
        notes.append(f"{LOST}; FIWCA's figures are from the text.")
    if known.paper_figure:
        notes.append("The objective includes the fuel cost, so a run can lie below IPOPT's figure.")
    title = f"Table {case.table}. {case.name.capitalize()} ({case.problem}): {case.quantity}"
    header = ["algorithm", "source", "feasible", "min", "mean", "max"]
    return Table(title, header, rows, " ".join(notes), 2)


def _best_point(result: Result) -> dict[str, float]:
    """Empty if nothing is feasible, so that no such point stands beside feasible ones."""
    if not result.feasible.any():
        return {}
    slack = result.check.gen_p[0, result.problem.case.topology.slack].sum()
    figures = {name: at_best(result, name) for name in POINT_FIGURES}
    return {"slack": slack} | result.best_controls | figures


def _point_rows(result: Result, columns: list[dict[str, float]]) -> list[list[str]]:
    names = {"slack": "slack power (MW)"}
    names |= {c.name: f"{c.name} ({c.unit})" for c in result.problem.controls}
    names |= {k: figure_heading(k, result.problem) for k in POINT_FIGURES if k in result.figures}
    return [[name, *(number(column.get(k)) for column in columns)] for k, name in names.items()]


def _best_30(runs: Comparison) -> list[Table]:
    cases, first = CASES[:-1], runs[CASE_1.problem, FIWCA]
    note = f"{LOST}. A dash marks what a case does not have, or a run with no feasible point."
    tables = []
    for part, label in zip("abc", (FIWCA, WCA, POLISHED), strict=True):
        rows = _point_rows(first, [_best_point(runs[case.problem, label]) for case in cases])
        rows += [
            [f"paper's text: {figure_heading(k, first.problem)}"]
            + [number(case.best.get(k)) for case in cases]
            for k in POINT_FIGURES
            if label == FIWCA
        ]
        title = f"Table I{part}. The best points of {label} on 30 buses"
        tables.append(Table(title, ["", *(case.name for case in cases)], rows, note))
    return tables


def _best_57(runs: Comparison) -> Table:
    ours = [runs[CASE_57.problem, label] for label in (WCA, FIWCA, POLISHED)]
    paper = [{name: pair[k] for name, pair in published.BEST_57.items()} for k in range(2)]
    header = ["", "paper's WCA", "paper's FIWCA", *(result.label for result in ours)]
    note = (
        "The paper's shunts fit its costs only if read as p.u., and are shown here in MVAr. Its "
        "FIWCA point has 1.066 p.u. at bus 29, where the standard case allows 1.06. The limits "
        "that it used are in its Table XVI, which our scan lacks."
    )
    rows = _point_rows(ours[0], paper + [_best_point(result) for result in ours])
    return Table("Table VII. The best points on 57 buses", header, rows, note)


def _day(runs: Comparison) -> Table:
    rows = []
    for figure, paper in published.DAY_CHANGES.items():
        name = figure_heading(figure, runs[DAY, FIWCA].problem)
        sources = {
            label: [at_best(runs[day, label], figure) for day in (BARE_DAY, DAY)]
            for label in (FIWCA, POLISHED)
        }
        sources["reference optimum"] = [DAY_OPTIMA[day][figure] for day in (BARE_DAY, DAY)]
        form = ".4f" if figure == "emission" else ".2f"
        for source, (bare, full) in sources.items():
            cells = number(bare, form), number(full, form), number(full / bare - 1, "+.1%")
            rows.append([name, source, *cells])
        rows.append([name, "paper, on its own profiles", "-", "-", f"{paper:+.0%}"])
    counts = " and ".join(feasible_count(runs[day, FIWCA]) for day in (BARE_DAY, DAY))
    note = (
        f"The best replication; {counts} are feasible in every hour. {LOST}; its changes "
        f"are from the text. {OUR_PROFILES}"
    )
    header = ["", "source", "without renewables", "with renewables", "change"]
    return Table("Table IX. Totals over 24 hours", header, rows, note, 2)


def _times(runs: Comparison) -> Table:
    rows = []
    for case in CASES:
        wca, fiwca = runs[case.problem, WCA], runs[case.problem, POLISHED]
        spent = wca.seconds, fiwca.seconds, fiwca.polish_seconds
        cells = (number(seconds.mean(), ".3g") for seconds in spent)
        rows.append([case.name, *cells, f"{fiwca.polish_evaluations.mean():,.0f}"])
    note = (
        f"Seconds of one core or device, in a batch and without compilation. {LOST}; its text "
        "says that FIWCA is faster than WCA, in MATLAB on a 3.4 GHz Intel processor."
    )
    header = ["", "wca (s)", "fiwca (s)", "polish (s)", "polish evaluations"]
    return Table("Table X. The time of one replication", header, rows, note)
