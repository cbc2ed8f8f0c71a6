"""Our own runs of the algorithms that the paper quotes, beside the figures that it quotes."""

from pathlib import Path
from typing import Any, NamedTuple

from jaxopf.report.document import Table, number
from jaxopf.report.paper.experiments import FIWCA, WCA, tabulated
from jaxopf.report.paper.published import CASES, PaperCase
from jaxopf.study.comparing import compare
from jaxopf.study.results.comparison import Comparison
from jaxopf.study.results.optima import KNOWN_OPTIMA
from jaxopf.study.store.folder import find_header
from jaxopf.study.store.pairs import stored_comparison

# The paper's name and ours. A modified or hybrid form, such as MTLBO or DA-PSO, is another
# algorithm than the plain one that we have, so it is not listed and gets no run.
OUR_NAMES = {
    "ABC": "abc",
    "BBO": "bbo",
    "GSA": "gsa",
    "GWO": "gwo",
    "Jaya": "jaya",
    "PSO": "pso",
    "PSOGSA": "psogsa",
    "SFLA": "sfla",
    "TLBO": "tlbo",
    "WCA": WCA,
    "FIWCA": FIWCA,
}
CAUTION = (
    "The rivals' quoted figures come from other papers, with other budgets, limits and tuning, so "
    "a difference from our run neither confirms nor refutes them. Our runs have default settings, "
    "FIWCA's budget and limits, and no polish, and their statistics are those of the feasible "
    "replications."
)
BELOW = "*"


class Quote(NamedTuple):
    """A row of one of the paper's tables, and our run of that algorithm. None is a missing figure.

    Attributes:
        quantity: What both the quoted figures and ours measure.
        quoted: The paper's name for the algorithm, with its citation.
        below_optimum: Whether `quoted_min` is an objective below the known optimum.
        algorithm: Our name for it; None if we have no run of it.
    """

    problem: str
    quantity: str
    quoted: str
    quoted_min: float
    quoted_mean: float | None
    below_optimum: bool
    algorithm: str | None = None
    min: float | None = None
    mean: float | None = None
    feasible: int | None = None
    replications: int | None = None


def our_name(quoted: str) -> str | None:
    """Our name for an entry such as "GWO [43]", if we have that very algorithm."""
    return OUR_NAMES.get(quoted.partition(" [")[0].partition(",")[0])


def run_rivals(out: Path, **arguments: Any) -> Comparison:
    """Runs on each case the rivals that the paper quotes there. The arguments are `compare`'s."""
    results = []
    for case in CASES:
        # WCA is one of the paper's own experiments, and has run already.
        if names := [name for name in map(our_name, case.others) if name and name != WCA]:
            results += compare(case.problem, names, polish=False, out=out, **arguments).results
    return Comparison(results)


def stored_rivals(path: Path) -> Comparison:
    """The rivals of each case that is finished; none if they were left out."""
    header = find_header(path) or {}
    return stored_comparison(path) if header.get("pairs") else Comparison([])


def quotes(runs: Comparison, rivals: Comparison) -> list[Quote]:
    """Every row of the paper's tables, FIWCA's too, for the cases whose rivals have run."""
    both = Comparison([*runs, *rivals])
    return [
        _quote(case, name, figures, both)
        for case in CASES
        if rivals.on(case.problem)
        for name, figures in (case.others | {"FIWCA": KNOWN_OPTIMA[case.problem].paper}).items()
    ]


def _quote(case: PaperCase, name: str, figures: tuple[float, ...], runs: Comparison) -> Quote:
    known = KNOWN_OPTIMA[case.problem]
    # A figure that is only a part of the objective has no optimum to lie below.
    below = not known.paper_figure and figures[0] < known.optimum
    quoted_mean = figures[1] if len(figures) > 1 else None
    quote = Quote(case.problem, case.quantity, name, figures[0], quoted_mean, below)
    if (label := our_name(name)) is None:
        return quote
    result = runs[case.problem, label]
    feasible, count = int(result.feasible.sum()), len(result.feasible)
    quote = quote._replace(algorithm=label, feasible=feasible, replications=count)
    least, mean, _ = tabulated(case, result)
    return quote._replace(min=least, mean=mean) if feasible else quote


def rival_tables(quoted: list[Quote]) -> list[Table]:
    """One for each case that has a quote."""
    header = ["quoted algorithm", "our run", "quoted min", "our min", "quoted mean", "our mean"]
    tables = []
    for case in CASES:
        if chosen := [quote for quote in quoted if quote.problem == case.problem]:
            title = f"The rivals of Table {case.table} ({case.problem}): {case.quantity}"
            rows = [_row(quote) for quote in chosen]
            tables.append(Table(title, [*header, "feasible"], rows, _note(case, chosen), 2))
    return tables


def _row(quote: Quote) -> list[str]:
    least = (BELOW if quote.below_optimum else "") + number(quote.quoted_min)
    figures = map(number, (quote.min, quote.quoted_mean, quote.mean))
    count = f"{quote.feasible}/{quote.replications}" if quote.algorithm else "-"
    return [quote.quoted, quote.algorithm or "not run", least, *figures, count]


def _note(case: PaperCase, chosen: list[Quote]) -> str:
    known = KNOWN_OPTIMA[case.problem]
    notes = [CAUTION, "A modified or hybrid form that we do not have is not run."]
    if known.paper_figure:
        notes.append("Our searches minimise an objective that also includes the fuel cost.")
    if any(quote.below_optimum for quote in chosen):
        notes.append(f"A {BELOW} marks a min below the reference optimum, {known.optimum:.4f}.")
    return " ".join(notes)
