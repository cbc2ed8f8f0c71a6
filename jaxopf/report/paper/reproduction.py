"""`reproduce`: the experiments of arXiv:1909.08800, run again."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import jax

from jaxopf.grid.files import PathLike, as_destination
from jaxopf.opf.reading.files import load_problem
from jaxopf.report import tables
from jaxopf.report.document import Block, Document, Heading, Table, as_text
from jaxopf.report.paper import paper_figures
from jaxopf.report.paper.experiments import BARE_DAY, DAY, SUMMED
from jaxopf.report.paper.paper_tables import paper_tables
from jaxopf.report.paper.published import CASE_1, CASES
from jaxopf.report.paper.rivals import Quote, quotes, rival_tables, run_rivals, stored_rivals
from jaxopf.report.paper.verdicts import Verdict, judge
from jaxopf.search.algorithms.water_cycle import FIWCA, WCA
from jaxopf.search.arguments import as_effort, as_key, takes_key
from jaxopf.study.comparing import compare
from jaxopf.study.results.comparison import Comparison
from jaxopf.study.store.claim import collection
from jaxopf.study.store.pairs import stored_comparison
from jaxopf.study.store.tidy import replications_csv

KIND = "reproduction"
PARTS = ("fiwca", "wca", "summed", "day")  # subfolders, each a comparison
RIVALS = "rivals"  # one more, which a folder may lack
REPLICATIONS, EVALUATIONS = 50, 20_000  # the paper's
DAY_SHARE = 10  # a replication of the day is 24 searches, so it gets a tenth as many


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Reproduction:
    """The paper's experiments, and what they say of its claims.

    Attributes:
        runs: The results of the paper's own experiments, such as `runs["ieee30-fuel", "wca"]`.
        rivals: Our runs of the algorithms that it quotes; empty if they were left out. No verdict
            uses them.
    """

    runs: Comparison
    rivals: Comparison = dataclasses.field(default_factory=lambda: Comparison([]))

    @cached_property
    def verdicts(self) -> list[Verdict]:
        """One for each claim, with its criterion and its findings."""
        return judge(self.runs)

    @cached_property
    def quotes(self) -> list[Quote]:
        """The paper's figures for each algorithm, with ours beside them; empty without rivals."""
        return quotes(self.runs, self.rivals)

    def __repr__(self) -> str:
        shown = [*map(_verdict_table, self.verdicts), *rival_tables(self.quotes)]
        texts = (f"{as_text(table)}\n\n  {table.note}" for table in shown)
        return "\n\n".join([_size(self.runs), *_everything(self).caveats, *texts])


@takes_key
def reproduce(
    out: PathLike = "reproduction",
    *,
    key: jax.Array,
    replications: int = REPLICATIONS,
    evaluations: int = EVALUATIONS,
    rivals: bool = True,
    progress: bool | None = None,
    devices: Sequence[jax.Device] | None = None,
) -> Reproduction:
    """Runs the paper's experiments, and writes their tables, figures and verdicts to `out`.

    The two days get a tenth of the replications, and at least one. A run that was stopped goes on.
    Arguments not described here are those of `solve`.

    Args:
        rivals: Whether to run, on each case, the built-in algorithms that the paper quotes there.
            Those that `out` holds already stay in its report either way.
    """
    path, key = as_destination(out), as_key(key)
    replications, evaluations = as_effort(FIWCA(), replications, evaluations)
    cases, day = [case.problem for case in CASES], load_problem(DAY)
    days = [day.replace(renewables=[], name=BARE_DAY), day]
    plans: list[tuple[Any, Any, int, bool]] = [
        (cases, [FIWCA()], replications, True),
        (cases, [WCA()], replications, False),
        (CASE_1.problem, {SUMMED: FIWCA(pulls="summed")}, replications, False),
        (days, [FIWCA()], max(1, replications // DAY_SHARE), True),
    ]
    shared: dict[str, Any] = {
        "key": key,
        "evaluations": evaluations,
        "progress": progress,
        "devices": devices,
    }
    results, others = [], Comparison([])
    with collection(path, {"kind": KIND}, finished=False) as writer:
        for part, (problems, algorithms, count, polish) in zip(PARTS, plans, strict=True):
            results += compare(
                problems, algorithms, replications=count, polish=polish, out=path / part, **shared
            ).results
        if rivals:
            others = run_rivals(path / RIVALS, replications=replications, **shared)
        if writer:
            whole = stored_reproduction(path)  # a smaller request leaves the larger study
            writer.update({"replications.csv": replications_csv(_everything(whole).results)})
            reproduction_document(whole).write(path)
    return Reproduction(Comparison(results), others)


def stored_reproduction(path: Path) -> Reproduction:
    runs = Comparison([result for part in PARTS for result in stored_comparison(path / part)])
    return Reproduction(runs, stored_rivals(path / RIVALS))


def reproduction_document(reproduction: Reproduction) -> Document:
    runs, verdicts = reproduction.runs, reproduction.verdicts
    everything = _everything(reproduction)
    overview = [[verdict.claim, verdict.outcome] for verdict in verdicts]
    blocks: list[Block] = [
        "The experiments of Barzegar, Sadollah and Su, arXiv:1909.08800, run again with every "
        'limit held to 1e-6 p.u. A result marked "+polish" had a polish after its '
        "search; that is no part of the paper's method, and no verdict uses it. A reference "
        "optimum is IPOPT's: a local solver's result, not a proof. A lower bound is one: no point "
        "that keeps our limits is below it.",
        f"{_size(runs)} {tables.provenance(runs.results[0])}",
        *tables.refutations(everything),
        Heading("Verdicts"),
        Table("The claims", ["claim", "verdict"], overview, text_columns=2),
        *map(_verdict_table, verdicts),
        Heading("Figures"),
        paper_figures.day_figure(runs),
        paper_figures.convergence_figure(runs),
        Heading("Tables"),
        *paper_tables(runs),
    ]
    blocks = [tables.marked(each, runs) if isinstance(each, Table) else each for each in blocks]
    if beside := rival_tables(reproduction.quotes):
        blocks += [Heading("Rivals"), *(tables.marked(table, everything) for table in beside)]
    return Document("Reproduction of the FIWCA paper", blocks)


def _everything(reproduction: Reproduction) -> Comparison:
    return Comparison([*reproduction.runs, *reproduction.rivals])


def _size(runs: Comparison) -> str:
    first = runs.results[0]
    count, day = len(first.objective), len(runs.on(DAY)[0].objective)
    size = f"Replications: {count} of each case and {day} of each day."
    if (count, first.budget) != (REPLICATIONS, EVALUATIONS):
        size += (
            f" The paper ran {REPLICATIONS} of {EVALUATIONS:,} evaluations, so the verdicts of "
            "this run are not verdicts on it."
        )
    return size


def _verdict_table(verdict: Verdict) -> Table:
    rows = [[f.subject, "yes" if f.holds else "no", f.evidence] for f in verdict.findings]
    title, note = f"{verdict.claim}: {verdict.outcome}", f"Criterion: {verdict.criterion}"
    return Table(title, ["", "holds", "evidence"], rows, note, 3)
