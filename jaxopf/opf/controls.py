"""The control variables of one period: their order, names, units and ranges."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid import Case, elements
from jaxopf.grid.columns import Branch, Bus, Gen
from jaxopf.opf import limits
from jaxopf.opf.periods import Horizon
from jaxopf.opf.settings import Settings, Shunts, Taps


class Control(NamedTuple):
    """A control variable.

    Attributes:
        name: Such as Pg2, Vg1, T6-9 or Qc10, with `#2` for a second unit or circuit.
        kind: One of `Kinds`' fields.
        row: Its generator, bus, branch, renewable site or storage unit, counted from zero.
        unit: MW, MVAr, p.u. or share.
        lower: Its least value.
        upper: Its greatest value.
        step: The distance between its values, counted from `lower`, or 0 if it is continuous.
    """

    name: str
    kind: str
    row: int
    unit: str
    lower: float
    upper: float
    step: float = 0.0


class Kinds(NamedTuple):
    """Something for each kind of control, in the order of the control vector."""

    gen_p: Any
    gen_v: Any
    tap: Any
    shunt: Any
    renewable: Any
    charge: Any
    discharge: Any


def rows_by_kind(controls: tuple[Control, ...]) -> Kinds:
    rows = ([control.row for control in controls if control.kind == kind] for kind in Kinds._fields)
    return Kinds(*(np.array(some, np.int32) for some in rows))


def split(values: Any, rows: Kinds, axis: int) -> Kinds:
    """Cuts control vectors, which lie along the first (0) or last (-1) axis, into their kinds."""
    ends = np.cumsum([0, *map(len, rows)])
    parts = map(slice, ends[:-1], ends[1:])
    return Kinds(*(values[part] if axis == 0 else values[..., part] for part in parts))


def fixed_shunts(case: Case, settings: Settings) -> np.ndarray:
    """For each shunt control, the MVAr of the file's shunt that it adds to."""
    fixed = dict(zip(case.bus[:, Bus.NUMBER], case.bus[:, Bus.BS], strict=True))
    return np.array([0.0 if s.replace else fixed[bus] for s in settings.shunts for bus in s.buses])


def list_controls(
    case: Case, settings: Settings, horizon: Horizon, source: str
) -> tuple[Control, ...]:
    controls = (
        *_generators(case),
        *_taps(case, settings, source),
        *_shunts(case, settings, source),
        *_flexibility(case, horizon),
    )
    elements.refuse_repeats((control.name for control in controls), source, "the control")
    for control in controls:
        if not np.isfinite(control.upper - control.lower):
            table = "limits.generator" if control.kind == "gen_p" else "limits.voltage"
            raise InputError(
                f"{source}: {control.name} has an infinite limit, and a search needs a finite "
                f"range. State one under [[{table}]] in a problem file."
            )
    return controls


def _generators(case: Case) -> Iterator[Control]:
    topology, labels = case.topology, elements.generator_labels(case)
    low, high = case.gen[:, Gen.PMIN].tolist(), case.gen[:, Gen.PMAX].tolist()
    for row in np.flatnonzero(topology.gen_on & ~topology.slack).tolist():
        if low[row] < high[row]:
            yield Control(f"Pg{labels[row]}", "gen_p", row, "MW", low[row], high[row])
    labels = elements.bus_labels(case)
    for row in dict.fromkeys(topology.gen_bus[limits.regulating(case)].tolist()):
        band = case.bus[row, [Bus.VMIN, Bus.VMAX]].tolist()
        yield Control(f"Vg{labels[row]}", "gen_v", row, "p.u.", *band)


def _taps(case: Case, settings: Settings, source: str) -> Iterator[Control]:
    labels = elements.branch_labels(case)
    for k, taps in enumerate(settings.taps, 1):
        place = f"{source}: taps[{k}]"
        if isinstance(taps.branches, str):
            rows = np.flatnonzero(case.topology.branch_on & (case.branch[:, Branch.RATIO] != 0))
            if not len(rows):
                raise InputError(
                    f"{place}: no branch of {case.name} has a ratio. Name the taps by their buses."
                )
        else:
            rows = np.concatenate([elements.branch_rows(case, b, place) for b in taps.branches])
        for row in rows.tolist():
            yield Control(f"T{labels[row]}", "tap", row, "p.u.", *_range(taps, place))


def _shunts(case: Case, settings: Settings, source: str) -> Iterator[Control]:
    for k, shunts in enumerate(settings.shunts, 1):
        place = f"{source}: shunts[{k}]"
        for number in shunts.buses:
            row = elements.bus_row(case, number, place)
            yield Control(f"Qc{number}", "shunt", row, "MVAr", *_range(shunts, place))


def _flexibility(case: Case, horizon: Horizon) -> Iterator[Control]:
    def labelled(rows: np.ndarray) -> list[str]:
        buses = [f"{number:.0f}" for number in case.bus[rows, Bus.NUMBER]]
        return elements.numbered(buses, buses)

    labels = labelled(horizon.renewable_bus)
    for site in horizon.curtailable.tolist():
        yield Control(f"Use{labels[site]}", "renewable", site, "share", 0.0, 1.0)
    for kind in ("charge", "discharge"):
        for unit, label in enumerate(labelled(horizon.batteries.bus)):
            power = float(horizon.batteries.power[unit])
            yield Control(f"{kind.title()}{label}", kind, unit, "MW", 0.0, power)


def _range(table: Taps | Shunts, place: str) -> tuple[float, float, float]:
    if table.min > table.max:
        raise InputError(f"{place}: min, {table.min:g}, is above max, {table.max:g}.")
    if table.step is None:
        return table.min, table.max, 0.0
    steps = np.floor((table.max - table.min) / table.step + 1e-9)
    if not steps and table.min < table.max:
        raise InputError(f"{place}: step, {table.step:g}, is wider than the range from min to max.")
    return table.min, float(min(table.max, table.min + steps * table.step)), table.step
