"""Matches names and units, as papers print them, to a problem's controls and results."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxopf.errors import InputError, nearest
from jaxopf.grid import elements
from jaxopf.opf.features import control_features, known_figures
from jaxopf.opf.problem import Problem
from jaxopf.opf.setup import Control
from jaxopf.study.verify.site_values import is_branch, power_factor_angles, site_choice

UNITS = {"mw": "MW", "kw": "kW", "mvar": "MVAr", "kvar": "kVAr", "pu": "p.u.", "share": "share"}
UNITS |= {"%": "%", "°": "deg", "deg": "deg", "degree": "deg", "degrees": "deg", "rad": "rad"}
UNITS |= {"bus": "bus", "branch": "branch"}
# Each way to begin a control's name, and the way that it is meant.
_PREFIXES = {
    spelling: prefix.lower()
    for kind in control_features()
    for prefix, others in kind.prefixes.items()
    for spelling in (prefix.lower(), *others)
}
_CONTROL = re.compile(rf"(qg|{'|'.join(_PREFIXES.values())})\d[\d#-]*")
_UNIT_BRACKETS = re.compile(r"[(\[]+(?![\d\s,-]+[)\]])([^()\[\]]+)[)\]]+\s*$")
_RESULTS = {name: figure.spelling for name, figure in known_figures().items()}
_RESULTS["objective"] = r"objective(function|value)?"


class Entry(NamedTuple):
    """A name as its source wrote it, its value in each period, and where it stands."""

    name: str
    values: list[Any]  # numbers, or branches such as "6-9"
    place: str


class Stated(NamedTuple):
    """A result that a source states beside its controls."""

    name: str
    kind: str  # "gen_p", "gen_q", "objective" or a figure
    row: int  # of a generator
    values: np.ndarray


def unit_of(text: str) -> str | None:
    return UNITS.get(re.sub(r"[\s.()\[\]]", "", text.lower()))


def parse_name(name: str) -> tuple[str, str]:
    """A name's key, such as `t6-9` for `$T_{6–9}$ (p.u.)`, and what stands in its unit brackets."""
    text = unicodedata.normalize("NFKC", name).lower()
    text = re.sub(r"\\[a-z]*|</?\w+>|[${}*]", "", text)
    text = re.sub(r"[‐-―−]", "-", text)
    unit = ""
    if brackets := _UNIT_BRACKETS.search(text):
        text, unit = text[: brackets.start()], brackets[1]
    text = re.sub(r"(?<=\d)\s*[-_,]+\s*(?=\d)", "-", text)
    text = re.sub(r"[\s_,:()\[\]]", "", text)
    return re.sub(
        r"^([^\W\d]+)-?(?=\d)", lambda start: _PREFIXES.get(start[1], start[1]), text
    ), unit


def looks_like_control(name: str) -> bool:
    return bool(_CONTROL.fullmatch(parse_name(name)[0]))


def match_controls(
    problem: Problem, entries: Sequence[Entry], source: str
) -> tuple[np.ndarray, list[Stated]]:
    """The point that the entries give, and the results stated among them.

    Raises:
        InputError: A control is unknown, repeated, missing, or in a unit that does not fit.
    """
    targets = _targets(problem)
    schedule = np.full((problem.periods, len(problem.controls)), np.nan)
    stated, taken = [], set()
    sites = {control.name.lower() for control in problem.controls if control.sites}
    for entry in entries:
        key, unit = parse_name(entry.name)
        if any(map(is_branch, entry.values)) and key not in sites:
            raise InputError(f"{entry.place}: {entry.name} must be a number, and not a branch.")
        if result := _result(problem, key):
            stated.append(Stated(entry.name, result, 0, np.array(entry.values)))
            continue
        if key not in targets:
            keys = [parse_name(each.name)[0] for each in entries]
            others = sum(_CONTROL.fullmatch(k) is not None and k not in targets for k in keys) - 1
            hint = f" Nor has it {others} more of them: is this the right problem?"
            hint = hint if others > 1 else _nearest(problem, key)
            raise InputError(f"{entry.place}: {problem.name} has no control {entry.name!r}.{hint}")
        target = next((target for target in targets[key] if target not in taken), None)
        if target is None:
            raise InputError(f"{entry.place}: the control {entry.name} is given more than once.")
        taken.add(target)
        if len(entry.values) != problem.periods:
            periods = f"{problem.periods} periods" if problem.periods > 1 else "a single period"
            raise InputError(
                f"{entry.place}: {entry.name} has {len(entry.values)} value(s), but "
                f"{problem.name} has {periods}. A file holds one point."
            )
        kind, index, own_unit = target
        if kind == "control":
            schedule[:, index] = _control_values(problem, problem.controls[index], entry, unit)
        else:
            values = np.array(entry.values) * _factor(problem, entry, unit, own_unit)
            stated.append(Stated(entry.name, kind, index, values))

    missing = [c.name for c, x in zip(problem.controls, schedule[0], strict=True) if np.isnan(x)]
    if missing:
        more = f" and {len(missing) - 12} more" if len(missing) > 12 else ""
        raise InputError(f"{source}: no value is given for {', '.join(missing[:12])}{more}.")
    return schedule.reshape(problem.shape), stated


def _targets(problem: Problem) -> dict[str, list[tuple[str, int, str]]]:
    """By key, the kind, index and unit of what it may name, in the order that repeats take."""
    named = {}
    for row, label in enumerate(elements.generator_labels(problem.case)):
        named[f"Pg{label}"], named[f"Qg{label}"] = ("gen_p", row, "MW"), ("gen_q", row, "MVAr")
    for place, control in enumerate(problem.controls):
        named[control.name] = "control", place, control.unit
        if on_branch := re.fullmatch(r"(\D+)\d+-\d+(#\d+)?", control.name):
            # Papers also number a branch by its row of the table.
            named[f"{on_branch[1]}{control.row + 1}"] = named[control.name]
    targets: dict[str, list[tuple[str, int, str]]] = {}
    for name, target in named.items():
        for key in {name.lower(), name.lower().partition("#")[0]}:
            targets.setdefault(key, []).append(target)
    return targets


def _nearest(problem: Problem, key: str) -> str:
    names = [control.name for control in problem.controls]
    turned = re.sub(r"(\d+)-(\d+)", r"\2-\1", key)
    close = nearest(turned if turned in map(str.lower, names) else key, names)
    return f" Did you mean {close}?" if close else ""


def _result(problem: Problem, key: str) -> str | None:
    for name in (*known_figures(), *(term.name for term in problem.custom_terms)):
        if key == parse_name(name)[0]:
            return name
    return next((name for name, form in _RESULTS.items() if re.fullmatch(form, key)), None)


def _control_values(problem: Problem, control: Control, entry: Entry, unit: str) -> np.ndarray:
    if control.sites:
        return np.array([site_choice(control, value, entry.place) for value in entry.values])
    if control.kind == "dg_angle" and "angle" not in entry.name.lower():
        factors = np.array(entry.values) * _factor(problem, entry, unit, "share")
        return power_factor_angles(control, factors, entry.place)
    return np.array(entry.values) * _factor(problem, entry, unit, control.unit)


def _factor(problem: Problem, entry: Entry, written: str, own: str) -> float:
    base = problem.case.base_mva
    by_own_unit: dict[str, dict[str, float]] = {
        "MW": {"MW": 1, "kW": 1e-3, "p.u.": base},
        "MVAr": {"MVAr": 1, "kVAr": 1e-3, "p.u.": base},
        "p.u.": {"p.u.": 1},
        "share": {"share": 1, "p.u.": 1, "%": 0.01},
        "deg": {"deg": 1, "rad": 180 / np.pi},
    }
    factors = by_own_unit[own]
    unit = unit_of(written) if written else own
    if unit not in factors:
        raise InputError(f"{entry.place}: {entry.name} must be in {' or '.join(factors)}.")
    return factors[unit]
