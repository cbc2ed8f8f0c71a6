"""Matches names and units, as papers print them, to a problem's controls and results."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxopf.errors import InputError, nearest, some
from jaxopf.grid import elements
from jaxopf.opf.features import feature_of, known_figures
from jaxopf.opf.problem import Problem
from jaxopf.opf.setup import Control
from jaxopf.verification.labels import (
    Entry,
    generator_label,
    looks_like_control,
    parse_name,
    result_named,
    unit_of,
)
from jaxopf.verification.numbering import generator_names
from jaxopf.verification.site_values import is_branch, site_choice

UNROUNDED = 11  # decimals; a source that shows so many has written its floats in full


class Stated(NamedTuple):
    """A result that a source states beside its controls."""

    name: str
    kind: str  # "gen_p", "gen_q", "objective" or a figure
    row: int  # of a generator
    values: np.ndarray
    rounding: float = 0.0  # half of the last printed digit
    factor: float | None = None  # from the unit that the source names to that of the values


class Solution(NamedTuple):
    """A point of a problem, with what else its source says."""

    problem: Problem
    point: np.ndarray
    stated: Sequence[Stated] = ()
    rounding: np.ndarray | None = None  # for each control, half of the last printed digit
    notes: Sequence[str] = ()  # on how the source was read


def match_controls(problem: Problem, entries: Sequence[Entry], source: str) -> Solution:
    """The point that the entries give. Those that are neither control nor result are passed over.

    Raises:
        InputError: A control is unknown, repeated, missing, or in a unit that does not fit.
    """
    targets, parsed = _targets(problem), [parse_name(entry.name) for entry in entries]
    parsed = [(_reactive(key, targets), unit) for key, unit in parsed]
    generators = generator_names(problem, (key for key, _ in parsed), source)
    schedule = np.full((problem.periods, len(problem.controls)), np.nan)
    rounding = np.zeros(len(problem.controls))
    converted: list[str] = []
    stated, taken, renamed, passed, unknown = [], set(), [], [], []
    for entry, (key, unit) in zip(entries, parsed, strict=True):
        label, result = generator_label(key), _result(problem, key)
        if label and key in generators and generators[key][2:] != label.number:
            renamed.append(f"{entry.name} as {generators[key]}")
        key = generators.get(key, "").lower() if label else key
        if result and entry.values:
            stated.append(_stated(problem, entry, unit, result, 0))
        elif key in targets:
            target = next((target for target in targets[key] if target not in taken), None)
            if target is None:
                raise InputError(
                    f"{entry.place}: the control {entry.name} is given more than once."
                )
            taken.add(target)
            _require_periods(problem, entry)
            kind, index = target
            if kind == "control":
                control = problem.controls[index]
                if not (unit or control.sites):
                    unit = _from_heading(problem, entry, control.unit)
                    if unit not in ("", control.unit):
                        converted.append(f"{entry.name} in {unit}")
                schedule[:, index] = _control_values(problem, control, entry, unit)
                rounding[index] = _rounding(problem, control, entry, unit)
            else:
                unit = unit or _from_heading(problem, entry, "MW" if kind == "gen_p" else "MVAr")
                stated.append(_stated(problem, entry, unit, kind, index))
        elif looks_like_control(entry.name) and not (label and label.quantity == "q"):
            unknown.append(entry)
        else:
            passed.append(entry.name)
    if unknown:
        name, place = unknown[0].name, unknown[0].place
        hint = _of_its_kind(problem, name)
        if len(unknown) > 2:
            hint += f" It lacks {len(unknown) - 1} more of the table's: is this the right problem?"
        raise InputError(f"{place}: {problem.name} has no control {name!r}.{hint}")

    notes = [f"Read {some(renamed)}."] if renamed else []
    if converted:
        notes.append(f"Read {some(converted)}, as a heading says.")
    if passed:
        notes.append(f"Passed over, as no control or figure of {problem.name}: {some(passed)}.")
    missing = [c.name for c, x in zip(problem.controls, schedule[0], strict=True) if np.isnan(x)]
    if missing:
        raise InputError(" ".join([f"{source}: no value is given for {some(missing)}.", *notes]))
    # A table drops the zeros of 10.0000, so the finest control of a kind speaks for all of them.
    for kind in {control.kind for control in problem.controls}:
        columns = problem.setup.columns(kind)
        rounding[columns] = rounding[columns].min()
    if any(each.decimals >= UNROUNDED for each in entries if looks_like_control(each.name)):
        rounding[:] = 0
    return Solution(problem, schedule.reshape(problem.shape), stated, rounding, notes)


def _require_periods(problem: Problem, entry: Entry) -> None:
    if len(entry.values) == problem.periods:
        return
    fault = f"{entry.place}: {entry.name} has {len(entry.values)} value(s), but {problem.name} has"
    if problem.periods > 1:
        noun = problem.setup.periods.noun
        raise InputError(f"{fault} {problem.periods} {noun}s. A file holds one point.")
    raise InputError(
        f"{fault} a single period. Several solutions each need a heading. If these are decimal "
        "commas, write points or separate with semicolons."
    )


def _targets(problem: Problem) -> dict[str, list[tuple[str, int]]]:
    """By key, the kind and index of what it may name, in the order that repeats take."""
    named = {}
    for row, label in enumerate(elements.generator_labels(problem.case)):
        named[f"Pg{label}"], named[f"Qg{label}"] = ("gen_p", row), ("gen_q", row)
    for place, control in enumerate(problem.controls):
        named[control.name] = "control", place
        if on_branch := re.fullmatch(r"(\D+)\d+-\d+(#\d+)?", control.name):
            # Papers also number a branch by its row of the table.
            named[f"{on_branch[1]}{control.row + 1}"] = named[control.name]
    targets: dict[str, list[tuple[str, int]]] = {}
    for name, target in named.items():
        for key in {name.lower(), name.lower().partition("#")[0]}:
            targets.setdefault(key, []).append(target)
    return targets


def _of_its_kind(problem: Problem, name: str) -> str:
    """A hint at the controls whose names begin as this one does."""
    key = parse_name(name)[0]
    label = generator_label(key)
    prefix = f"{label.quantity}g" if label else key.rstrip("0123456789#-")
    names = [c.name for c in problem.controls if c.name.lower().rstrip("0123456789#-") == prefix]
    if not names:
        return " It has none of that kind."
    if label:
        return f" Those of that kind are {some(names)}; number all by their buses, or from 1 to n."
    if "-" in names[0] and "-" not in key:
        return f" A bare number is a row of the branch table. Those of that kind are {some(names)}."
    turned = re.sub(r"(\d+)-(\d+)", r"\2-\1", key)
    close = nearest(turned if turned in map(str.lower, names) else key, names)
    return f" Did you mean {close}?" if close else f" Those of that kind are {some(names)}."


def _result(problem: Problem, key: str) -> str | None:
    for name in (*known_figures(), *(term.name for term in problem.custom_terms)):
        if key == parse_name(name)[0]:
            return name
    return result_named(key)


def _stated(problem: Problem, entry: Entry, unit: str, kind: str, row: int) -> Stated:
    own = {"gen_p": "MW", "gen_q": "MVAr"}.get(kind)
    if kind == "loss_mw" and unit_of(unit) in ("MW", "kW", "p.u."):
        own = "MW"
    if kind == "objective" and unit_of(unit) == "kW":
        own = "MW"
    factor = _factor(problem, entry, unit, own) if own else 1
    values, rounding = _numbers(entry) * factor, _half_digit(entry) * factor
    return Stated(entry.name, kind, row, values, rounding, factor if own and unit else None)


def _numbers(entry: Entry) -> np.ndarray:
    if any(map(is_branch, entry.values)):
        raise InputError(f"{entry.place}: {entry.name} must be a number, and not a branch.")
    return np.array(entry.values)


def _half_digit(entry: Entry) -> float:
    return 10.0**-entry.decimals / 2


def _rounding(problem: Problem, control: Control, entry: Entry, unit: str) -> float:
    """Half of the last printed digit, in the control's own unit."""
    if control.sites:
        return 0.0
    size = max(abs(entry.values[0]), _half_digit(entry))
    ends = entry._replace(values=[size - _half_digit(entry), size])
    return float(np.ptp(_control_values(problem, control, ends, unit)))


def _control_values(problem: Problem, control: Control, entry: Entry, unit: str) -> np.ndarray:
    if control.sites:
        return np.array([site_choice(control, value, entry.place) for value in entry.values])
    if converted := feature_of(control).from_shares(control, entry.name):
        return converted(_numbers(entry) * _factor(problem, entry, unit, "share"), entry.place)
    return _numbers(entry) * _factor(problem, entry, unit, control.unit)


def _reactive(key: str, targets: dict[str, Any]) -> str:
    """Q5 is the shunt at bus 5, or the generator there, as long as the bus has only one of them."""
    meant = [each for kind in "cg" if (each := f"q{kind}{key[1:]}") in targets]
    return meant[0] if re.fullmatch(r"q\d+", key) and len(meant) == 1 else key


def _from_heading(problem: Problem, entry: Entry, own: str) -> str:
    """A heading's unit holds for the rows that it fits. Under kW, a reactive power is in kVAr."""
    kilo = {"MW": "kW", "MVAr": "kVAr"}.get(own)
    units = [*entry.units, *(kilo for unit in entry.units if unit.startswith("k"))]
    fitting = [unit for unit in units if unit in _factors(problem)[own]]
    # Beside another unit, as in "MW or p.u.", the per unit is that of the voltages.
    return next((x for x in fitting if x and (x != "p.u." or len(entry.units) == 1)), "")


def _factors(problem: Problem) -> dict[str, dict[str, float]]:
    """For each of our units, what one of each other unit is in it."""
    base = problem.case.base_mva
    return {
        "MW": {"MW": 1, "kW": 1e-3, "p.u.": base},
        "MVAr": {"MVAr": 1, "kVAr": 1e-3, "p.u.": base},
        "p.u.": {"p.u.": 1},
        "share": {"share": 1, "p.u.": 1, "%": 0.01},
        "deg": {"deg": 1, "rad": 180 / np.pi},
    }


def _factor(problem: Problem, entry: Entry, written: str, own: str) -> float:
    factors = _factors(problem)[own]
    unit = unit_of(written) if written else own
    if unit not in factors:
        raise InputError(f"{entry.place}: {entry.name} must be in {' or '.join(factors)}.")
    return factors[unit]
