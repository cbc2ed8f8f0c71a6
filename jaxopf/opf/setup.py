"""`Setup`: a problem's settings resolved against its case, which is what features plan from."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxopf.errors import InputError
from jaxopf.grid import Case
from jaxopf.opf.periods import Periods
from jaxopf.opf.states import Outage
from jaxopf.powerflow.sums import Overwrite


class Control(NamedTuple):
    """A control variable.

    Attributes:
        name: Such as Pg2, Vg1, T6-9 or Qc10, with `#2` for a second unit or circuit.
        kind: Such as "gen_p", "gen_v", "tap" or "shunt".
        row: Its generator, bus, branch, renewable site or storage unit, counted from zero; -1
            for a switch or a sited device.
        unit: MW, MVAr, p.u., deg or share; bus or branch if it chooses a site.
        lower: Its least value.
        upper: Its greatest value.
        step: The distance between its values, counted from `lower`, or 0 if it is continuous.
        sites: The bus numbers, or branches such as "6-9", among which it chooses. In an array, its
            value is a place in this list, counted from zero.
        site_rows: Their rows in the case's table, counted from zero.
    """

    name: str
    kind: str
    row: int
    unit: str
    lower: float
    upper: float
    step: float = 0.0
    sites: tuple[int | str, ...] = ()
    site_rows: tuple[int, ...] = ()

    def readable(self, value: float) -> float | int | str:
        """The bus number or branch that an array's value stands for, or else the value itself."""
        return self.sites[int(value)] if value in range(len(self.sites)) else float(value)


@dataclasses.dataclass(frozen=True, eq=False)
class Setup:
    """All in NumPy. The fields from `controls` on are filled in by asking the features.

    Attributes:
        case: The grid, with the problem's limits and fixed values, and with any switches closed.
        unfixed_case: The same without the latter, so with the generators' own Pmin and Pmax.
        settings: The problem file's tables, by their keys.
        source: What error messages cite.
        periods: Their number, length and loads.
        controls: Those of one period, in the order of a control vector.
        outages: Those after which the limits must hold too.
        emergency_case: The grid with the limits that hold then; None without outages.
        varying_branches: The sorted rows of the branches that a control or an outage changes.
        varying_shunts: Likewise of the buses whose shunt a control changes.
    """

    case: Case
    unfixed_case: Case
    settings: Any
    source: str
    periods: Periods
    controls: tuple[Control, ...] = ()
    outages: tuple[Outage, ...] = ()
    emergency_case: Case | None = None
    varying_branches: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, int))
    varying_shunts: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0, int))

    def entries(self, key: str) -> Iterator[tuple[Any, str]]:
        """Each table of a top-level list, with its place for an error message."""
        for number, entry in enumerate(getattr(self.settings, key), 1):
            yield entry, f"{self.source}: {key}[{number}]"

    def finite(self, control: Control, table: str) -> Control:
        """Refuses a control without a range, and names the table in which to state one."""
        if not np.isfinite(control.upper - control.lower):
            raise InputError(
                f"{self.source}: {control.name} has an infinite limit, and a search needs a finite "
                f"range. State one under [[{table}]] in a problem file."
            )
        return control

    def columns(self, kind: str) -> np.ndarray:
        """Where the controls of a kind stand in a control vector."""
        return np.array([k for k, each in enumerate(self.controls) if each.kind == kind], np.int32)

    def rows(self, kind: str) -> np.ndarray:
        """The rows that the controls of a kind belong to."""
        return np.array([each.row for each in self.controls if each.kind == kind], np.int32)

    def onto(self, kind: str, rows: np.ndarray) -> Overwrite:
        """Writes the controls of a kind over an array that has one entry for each of `rows`."""
        return Overwrite.plan(np.searchsorted(rows, self.rows(kind)), self.columns(kind), len(rows))

    def by_condition(self, read: Callable[[Case], Any]) -> Float[np.ndarray, "*rows condition"]:
        """`read(case)`, and beside it `read(emergency_case)` if there are outages."""
        return np.stack([read(case) for case in (self.case, self.emergency_case) if case], axis=-1)
