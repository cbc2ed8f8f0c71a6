"""What the commands print, as plain text and as JSON-ready dicts."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxopf.grid.columns import Bus
from jaxopf.powerflow import PowerFlow
from jaxopf.report.references import reference_for
from jaxopf.study.check import Check
from jaxopf.study.diagnosis import explain
from jaxopf.study.pareto import Front
from jaxopf.study.result import Result

FIGURE_NAMES = {  # label, unit in one hour, unit over several
    "fuel_cost": ("fuel cost", "$/h", "$"),
    "emission": ("emission", "t/h", "t"),
    "loss_mw": ("loss", "MW", "MWh"),
    "voltage_deviation": ("voltage deviation", "p.u.", "p.u. h"),
    "l_index": ("L-index", "", "h"),
}
MOST_LIMITS = 20  # of those that bind, in text


def strict(value: Any) -> Any:
    """Plain lists, dicts and numbers, with None for what JSON cannot hold."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_record(check: Check) -> dict[str, Any]:
    """For a problem with periods, `loss_mw` is the mean loss and `loss_mwh` the total."""
    problem = check.problem
    hours = problem.periods * float(problem.horizon.hours) if problem.settings.periods else None
    figures = {"fuel_cost": None} | check.figures
    if hours is not None:
        figures |= {
            "loss_mwh": check.figures["loss_mw"],
            "loss_mw": check.figures["loss_mw"] / hours,
        }
    return {
        "converged": check.converged,
        "feasible": check.feasible,
        "objective": check.objective,
        "violation": check.violation,
        **figures,
        "gen_p": check.gen_p if hours else check.gen_p[0],
        "notes": check.notes,
        "violated": [limit._asdict() for limit in check.violated],
        "binding": [limit._asdict() for limit in check.binding],
    }


def result_record(result: Result) -> dict[str, Any]:
    problem, reference, before = result.problem, reference_for(result.problem), result.before_polish
    best = check_record(result.check)
    best |= {"objective": result.objective[result.best], "violation": result.violation[result.best]}
    if len(problem.horizon.batteries.bus):
        best |= {"storage_mw": result.check.storage_mw, "energy_mwh": result.check.energy_mwh}
    return {
        "problem": problem.name,
        "algorithm": result.label,
        "settings": result.settings,
        "seed": result.seed,
        "objective": result.objective,
        "violation": result.violation,
        "feasible": result.feasible,
        "evaluations": result.evaluations,
        "seconds": result.seconds,
        "summary": result.summary(),
        "best": best | {"replication": result.best, "controls": result.best_controls},
        "polish": before
        and {
            "objective_before": before.objective,
            "violation_before": before.violation,
            "feasible_before": before.feasible,
            "evaluations": result.polish_evaluations,
            "seconds": result.polish_seconds,
        },
        "reference": reference and reference._asdict(),
        "diagnosis": result.explain(),
    }


def result_text(result: Result) -> str:
    problem, reference = result.problem, reference_for(result.problem)
    count, spent = len(result.objective), int(result.evaluations.sum())
    rows = [["", "feasible", "min", "mean", "max", "std"]]
    for each in filter(None, (result.before_polish, result)):
        summary = each.summary()
        figures = [_number(summary[name]) for name in ("min", "mean", "max")]
        spread = "-" if math.isnan(summary["std"]) else f"{summary['std']:.2g}"
        rows.append([each.label, f"{summary['feasible']}/{count}", *figures, spread])
    if reference:
        rows.append(["reference optimum (IPOPT)", "", _number(reference.optimum)])
    if reference and reference.paper and reference.paper_figure and result.feasible.any():
        ours, name = result.figures[reference.paper_figure][result.feasible], reference.paper_figure
        figures = [_number(f(ours)) for f in (np.min, np.mean, np.max)]
        rows.append([f"{FIGURE_NAMES[name][0]}: here", "", *figures])
        rows.append(
            [f"{FIGURE_NAMES[name][0]}: the paper's FIWCA", "", *map(_number, reference.paper)]
        )
    elif reference and reference.paper and not reference.paper_figure:
        rows.append(["the paper's FIWCA", "", *map(_number, reference.paper)])

    polished = (
        f", then {result.polish_evaluations.sum():,} in the polish" if result.before_polish else ""
    )
    lines = [
        f"{problem.name}: {count} replication{'s' * (count > 1)}, {spent:,} evaluations{polished}",
        "",
        *aligned(rows),
    ]
    if not result.feasible.any():
        lines += ["", "No replication is feasible.", *(f"  {why}" for why in result.explain())]
        if result.check.converged and not result.before_polish:
            lines.append("  If the limits can be met, --polish or more evaluations may meet them.")
    if result.check.converged:
        kind = "Best point" if result.feasible.any() else "Least violating point (INFEASIBLE)"
        lines += ["", f"{kind}, from replication {result.best}, recomputed independently:"]
        lines += [*_figure_lines(result.check), "", *_control_lines(result)]
        binding = result.check.binding
        lines += ["", "Limits that bind:" if binding else "No limit binds."]
        lines += [f"  {limit}" for limit in binding[:MOST_LIMITS]]
        lines += [f"  and {len(binding) - MOST_LIMITS} more"] * (len(binding) > MOST_LIMITS)
    return "\n".join(lines)


def check_text(check: Check) -> str:
    if not check.converged:
        reasons = explain(check.problem, check)
        return "\n  ".join(["NOT FEASIBLE: the power flow does not converge.", *reasons])
    verdict = "Feasible: every limit holds to 1e-6 p.u."
    if not check.feasible:
        verdict = (
            f"NOT FEASIBLE: {len(check.violated)} violated, by up to {check.violation:.3g} p.u."
        )
    return "\n".join(
        [*_figure_lines(check), *check.notes, "", verdict, *(f"  {x}" for x in check.violated)]
    )


def flow_record(flow: PowerFlow) -> dict[str, Any]:
    return {
        "converged": flow.converged,
        "iterations": flow.iterations,
        "generation_mw": flow.gen_p.sum(),
        "generation_mvar": flow.gen_q.sum(),
        "loss_mw": flow.loss_mw,
        "bus": flow.case.bus[:, Bus.NUMBER].astype(int),
        "vm": flow.vm,
        "va_deg": flow.va_deg,
        "gen_p": flow.gen_p,
        "gen_q": flow.gen_q,
    }


def flow_text(flow: PowerFlow) -> str:
    if not flow.converged:
        return f"{flow.case.name}: the power flow does not converge."
    buses = zip(flow.case.bus[:, Bus.NUMBER], flow.vm, flow.va_deg, strict=True)
    rows = [[f"{number:.0f}", f"{vm:.6f}", f"{va:.4f}"] for number, vm, va in buses]
    totals = (
        f"{flow.case.name}: converged in {flow.iterations} iterations. Generation "
        f"{flow.gen_p.sum():.4f} MW and {flow.gen_q.sum():.4f} MVAr, loss {flow.loss_mw:.4f} MW."
    )
    return "\n".join([*aligned([["bus", "V (p.u.)", "angle (deg)"], *rows]), "", totals])


def front_record(front: Front) -> dict[str, Any]:
    names = [control.name for control in front.problem.controls]
    return {
        "problem": front.problem.name,
        "algorithm": front.label,
        "figures": front.figures,
        "values": front.values,
        "controls": [dict(zip(names, point.T, strict=True)) for point in front.controls],
        "compromise": front.compromise if len(front.values) else None,
        "hypervolume": front.hypervolume(),
        "evaluations": front.evaluations,
        "polish_evaluations": front.polish_evaluations,
    }


def front_text(front: Front) -> str:
    if not len(front.values):
        return f"{front.problem.name}: no feasible point was found. `jaxopf solve` says why."
    rows = [
        [str(k), *(f"{value:.6f}" for value in values), "best compromise" * (k == front.compromise)]
        for k, values in enumerate(front.values)
    ]
    title = f"{front.problem.name}: {len(rows)} feasible, non-dominated points by {front.label}"
    volume = f"Hypervolume, scaled to the unit box and up to 1.1: {front.hypervolume():.4f}"
    return "\n".join([title, "", *aligned([["point", *front.figures], *rows]), "", volume])


def aligned(rows: Sequence[Sequence[str]]) -> Iterable[str]:
    """Lines of a table whose first column is flush left and whose others are flush right."""
    columns = range(max(map(len, rows)))
    widths = [max(len(row[k]) for row in rows if k < len(row)) for k in columns]
    for first, *rest in rows:
        cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=False))
        yield "  ".join(["", first.ljust(widths[0]), *cells]).rstrip()


def _number(value: float) -> str:
    return f"{value:.4f}" if math.isfinite(value) else "-"


def _figure_lines(check: Check) -> list[str]:
    lines = [f"  {'objective':18} {check.objective:12.4f}"]
    for name, value in check.figures.items():
        label, *units = FIGURE_NAMES.get(name, (name, "", ""))
        lines.append(f"  {label:18} {value:12.4f} {units[len(check.vm) > 1]}".rstrip())
    return lines


def _control_lines(result: Result) -> list[str]:
    problem, check = result.problem, result.check
    if problem.periods == 1:
        values = result.controls[result.best].ravel()
        slack = check.gen_p[0, problem.case.topology.slack].sum()
        cells = [
            f"{c.name} = {x:.4f} {c.unit}" for c, x in zip(problem.controls, values, strict=True)
        ]
        width = max(map(len, cells)) + 3
        text = " ".join(cell.ljust(width).replace(" ", "\0") for cell in cells)
        lines = ["  " + line.replace("\0", " ").rstrip() for line in textwrap.wrap(text, 96)]
        return [f"  Slack power = {slack:.4f} MW", *lines]
    series = {"demand": check.demand_mw, "renewables": check.renewable_mw}
    series |= {"generation": check.gen_p.sum(axis=1), "loss": check.period_figures["loss_mw"]}
    if check.storage_mw.size:
        series |= {
            "discharge": check.storage_mw.sum(axis=1),
            "stored": check.energy_mwh.sum(axis=1),
        }
    shown = range(min(problem.periods, 48))
    rows = [[str(t + 1), *(f"{values[t]:.2f}" for values in series.values())] for t in shown]
    note = "  In MW, and MWh stored. --json and --out have every period's controls."
    return [*aligned([["period", *series], *rows]), note]
