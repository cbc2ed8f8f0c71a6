"""The faults that make a case unusable, each reported with its place."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid.columns import HEADINGS, Branch, Bus, BusType, Cost, CostModel, Gen
from jaxopf.grid.matlab.scanner import Unknown

_FEWEST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5}
_LIMITS = {"Vmax", "Vmin", "Qmax", "Qmin", "Pmax", "Pmin", "rateA", "rateB", "rateC"}
_MAY_BE_INFINITE = _LIMITS | {"angmin", "angmax"}
_NO_ANGLE_LIMITS = (-360.0, 360.0)


@dataclasses.dataclass(frozen=True)
class Origin:
    """Where a case came from: its file, and for each table the line of each row if known."""

    source: str
    lines: Mapping[str, Sequence[int]] = dataclasses.field(default_factory=dict)

    def place(self, table: str, row: int) -> str:
        """Names a row, which is given counting from zero."""
        lines = self.lines.get(table, ())
        if row < len(lines):
            return f"{self.source}, line {lines[row]} ({table} row {row + 1})"
        return f"{self.source}, {table} row {row + 1}"

    def refuse(self, table: str, faulty: np.ndarray, cause: str, *columns: np.ndarray) -> None:
        """Raises for the first faulty row, with its values of `columns` in the `{}` of `cause`."""
        if faulty.any():
            row = int(np.argmax(faulty))
            values = (f"{column[row]:.15g}" for column in columns)
            raise InputError(f"{self.place(table, row)}: {cause.format(*values)}")


def as_numbers(value: Any, name: str, origin: Origin) -> np.ndarray:
    """Returns a float64 copy of anything that holds real numbers."""
    if isinstance(value, Unknown):
        raise value.error(origin.source)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real
        if array.dtype.kind in "biufO":
            return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    if isinstance(value, list | tuple) and all(isinstance(row, list | tuple) for row in value):
        for row, entries in enumerate(value):
            if len(entries) != len(value[0]):
                raise InputError(
                    f"{origin.place(name, row)}: this row has {len(entries)} entries, "
                    f"but the first has {len(value[0])}."
                )
    raise InputError(f"{origin.source}: {name} must hold only real numbers.")


def as_base_mva(value: Any, origin: Origin) -> float:
    """Returns the power base, which must be one positive number."""
    base = as_numbers(value, "baseMVA", origin)
    if base.size != 1 or not 0 < base.item() < np.inf:
        found = f"{base.item():g}" if base.size == 1 else f"{base.size} numbers"
        raise InputError(f"{origin.source}: baseMVA must be one positive number, not {found}.")
    return base.item()


def as_table(value: Any, name: str, origin: Origin) -> np.ndarray:
    """Returns a read-only float64 table that has every required column and no NaN in them."""
    table = np.atleast_2d(as_numbers(value, name, origin))
    headings, fewest = HEADINGS[name], _FEWEST_COLUMNS[name]
    if table.ndim > 2:
        raise InputError(f"{origin.source}: {name} must be a table, but has {table.ndim} axes.")
    if not table.size:
        if name in ("bus", "gen"):
            raise InputError(f"{origin.source}: the {name} table is empty.")
        table = np.zeros((0, len(headings)))
    if table.shape[1] < fewest:
        raise InputError(
            f"{origin.place(name, 0)}: the table has {table.shape[1]} columns, but needs at least "
            f"{fewest}: {', '.join(headings[:fewest])}."
        )
    if name == "branch" and table.shape[1] < len(Branch):
        missing = _NO_ANGLE_LIMITS[table.shape[1] - len(Branch) :]
        table = np.hstack([table, np.tile(missing, (len(table), 1))])
    for heading, column in zip(headings, table.T, strict=False):
        origin.refuse(name, np.isnan(column), f"{heading} is NaN, not a number.")
        if heading not in _MAY_BE_INFINITE:
            origin.refuse(name, np.isinf(column), f"{heading} is infinite, as only limits may be.")
    table.flags.writeable = False
    return table


def check_buses(bus: np.ndarray, origin: Origin) -> None:
    """Checks bus numbers and types."""
    numbers, types = bus[:, Bus.NUMBER], bus[:, Bus.TYPE]
    origin.refuse(
        "bus",
        (numbers < 0) | (numbers >= 1e15) | (numbers % 1 != 0),
        "the bus number {} must be a whole number of up to 15 digits, and not negative.",
        numbers,
    )
    _, first, group = np.unique(numbers, return_index=True, return_inverse=True)
    origin.refuse(
        "bus",
        first[group] != np.arange(len(bus)),
        "duplicate bus number {}, which row {} already has.",
        numbers,
        first[group] + 1,
    )
    origin.refuse(
        "bus",
        ~np.isin(types, list(BusType)),
        "the bus type is {}, but must be 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated).",
        types,
    )


def check_generators(gen: np.ndarray, bus: np.ndarray, origin: Origin) -> None:
    """Checks that each generator has a bus, and a voltage to hold if that is its job."""
    numbers, at = bus[:, Bus.NUMBER], gen[:, Gen.BUS]
    origin.refuse(
        "gen",
        ~np.isin(at, numbers),
        "the generator is at bus {}, which is not in the bus table.",
        at,
    )
    controlled = numbers[np.isin(bus[:, Bus.TYPE], (BusType.PV, BusType.REFERENCE))]
    origin.refuse(
        "gen",
        (gen[:, Gen.STATUS] > 0) & np.isin(at, controlled) & (gen[:, Gen.VG] <= 0),
        "the voltage set-point Vg is {}, but must be positive (in p.u.).",
        gen[:, Gen.VG],
    )


def check_branches(branch: np.ndarray, bus: np.ndarray, origin: Origin) -> None:
    """Checks each branch's ends and status, and the parameters of those in service."""
    ends, status = branch[:, [Branch.FROM, Branch.TO]], branch[:, Branch.STATUS]
    known = np.isin(ends, bus[:, Bus.NUMBER])
    origin.refuse(
        "branch",
        ~(known[:, 0] & known[:, 1]),
        "branch {}-{} connects to bus {}, which is not in the bus table.",
        *ends.T,
        np.where(known[:, 0], ends[:, 1], ends[:, 0]),
    )
    origin.refuse(
        "branch", ~np.isin(status, (0, 1)), "the status is {}, but must be 0 or 1.", status
    )
    isolated = bus[bus[:, Bus.TYPE] == BusType.ISOLATED, Bus.NUMBER]
    in_service = (status == 1) & ~np.isin(ends, isolated).any(axis=1)
    faults = {
        "connects a bus to itself.": ends[:, 0] == ends[:, 1],
        "has zero impedance (r = x = 0). Merge its buses, or give it a small reactance.": (
            (branch[:, Branch.R] == 0) & (branch[:, Branch.X] == 0)
        ),
        "has a negative tap ratio.": branch[:, Branch.RATIO] < 0,
    }
    for cause, faulty in faults.items():
        origin.refuse("branch", in_service & faulty, "branch {}-{} " + cause, *ends.T)


def cost_entries(gencost: np.ndarray) -> np.ndarray:
    """Returns a mask over `gencost[:, Cost.FIRST:]` of the entries that each row's count uses."""
    per_count = np.where(gencost[:, Cost.MODEL] == CostModel.PIECEWISE_LINEAR, 2, 1)
    return np.arange(gencost.shape[1] - Cost.FIRST) < (per_count * gencost[:, Cost.COUNT])[:, None]


def as_costs(value: Any, generators: int, origin: Origin) -> np.ndarray | None:
    """Returns a checked gencost table, or None if there is none."""
    gencost = as_table(() if value is None else value, "gencost", origin)
    if not len(gencost):
        return None
    _check_costs(gencost, generators, origin)
    return gencost


def _check_costs(gencost: np.ndarray, generators: int, origin: Origin) -> None:
    """Checks that the table has one or two blocks of complete polynomials and curves."""
    if len(gencost) not in (generators, 2 * generators):
        raise InputError(
            f"{origin.place('gencost', 0)}: gencost has {len(gencost)} rows for {generators} "
            "generators. It needs one row for each, or two blocks to price reactive power too."
        )
    model, count, entries = gencost[:, Cost.MODEL], gencost[:, Cost.COUNT], gencost[:, Cost.FIRST :]
    origin.refuse(
        "gencost",
        ~np.isin(model, list(CostModel)),
        "the cost model is {}, but must be 1 (piecewise linear) or 2 (polynomial).",
        model,
    )
    piecewise = model == CostModel.PIECEWISE_LINEAR
    fewest, most = np.where(piecewise, 2, 1), entries.shape[1] // np.where(piecewise, 2, 1)
    origin.refuse(
        "gencost",
        (count < fewest) | (count % 1 != 0),
        "the count n is {}, but must be a whole number of at least {}.",
        count,
        fewest,
    )
    origin.refuse(
        "gencost",
        count > most,
        "the count n is {}, but the row holds only {} coefficients or points.",
        count,
        most,
    )
    used = cost_entries(gencost)
    origin.refuse(
        "gencost", (used & ~np.isfinite(entries)).any(axis=1), "a cost entry is NaN or infinite."
    )
    power = entries[:, ::2]
    origin.refuse(
        "gencost",
        piecewise & (used[:, 2::2] & (power[:, 1:] <= power[:, :-1])).any(axis=1),
        "the points of a piecewise-linear cost (power, cost, power, cost, ...) must be in "
        "order of increasing power.",
    )
