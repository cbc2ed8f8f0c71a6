"""The `[periods]` table: how many periods there are, how long they last, and their loads.

Scenarios are periods too: each lasts an hour, and counts by its probability.
"""

import dataclasses
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float, Integer
from pydantic import Field

from jaxopf.errors import InputError
from jaxopf.grid import Case, elements
from jaxopf.grid.columns import Bus
from jaxopf.opf.reading.builtin import FOLDER
from jaxopf.opf.reading.profiles import Profiles, read_profiles
from jaxopf.opf.reading.schema import Buses, Positive, Table
from jaxopf.powerflow.sums import take

BUNDLED = "rts-gmlc-day"
SAME_HOURS = 1e-3  # relative; how far a stated length of a period may be from the timestamps'
EXACT_SUM = 1e-6  # probabilities that add up to one as nearly as this get no warning
LARGEST_FACTOR = 3  # that gets none
_POWER_UNIT = re.compile(r"(?<![a-z])[kmg]w(?![a-z/])", re.IGNORECASE)


class BusLoad(Table):
    buses: Buses
    profile: str
    unit: Literal["factor", "MW"] = "factor"


class PeriodsTable(Table):
    profiles: str
    hours: Positive | None = None
    count: Annotated[int, Field(ge=1)] | None = None
    probability: Annotated[str, Field(min_length=1)] | None = None
    load: str | None = None
    bus_loads: list[BusLoad] = []
    scale_to_peak: list[str] | None = None


class Loads(NamedTuple):
    """A few factors for each period, not a row of every bus, so that a year stays small."""

    factors: Float[Any, "period profile"]
    factor_of: Integer[Any, " bus"]  # which profile scales a bus's load
    active: Float[Any, " bus"]  # MW at a factor of one
    reactive: Float[Any, " bus"]

    def at(self, period: Integer[Array, " lane"]) -> tuple[Array, Array]:
        """Each bus's MW and MVAr. With only one period, all lanes share a column."""
        factors = self.factors if len(self.factors) == 1 else take(self.factors, period)
        factor = take(factors.T, self.factor_of)
        return self.active[:, None] * factor, self.reactive[:, None] * factor


@dataclasses.dataclass(frozen=True, eq=False)
class Periods:
    """A problem's periods and their loads. Without profiles there is one, of an hour."""

    count: int
    hours: float  # of each
    loads: Loads
    columns: dict[str, np.ndarray]  # the profiles, by name
    probabilities: Float[np.ndarray, " period"] | None  # if they are scenarios; they add up to one

    @property
    def weights(self) -> Float[np.ndarray, " period"]:
        """What each one's rates are multiplied by in the objective: its hours or probability."""
        return np.full(self.count, self.hours) if self.probabilities is None else self.probabilities

    @property
    def noun(self) -> str:
        return "period" if self.probabilities is None else "scenario"


def over_time(settings: Any) -> bool:
    """Whether the periods are stretches of time, so that figures are totals and not rates."""
    return settings.periods is not None and settings.periods.probability is None


def profiled_tables(settings: Any) -> list[Any]:
    """The tables that name a column of the profiles, which they do by the key `profile`."""
    lists = [value for value in vars(settings).values() if isinstance(value, list)]
    entries = [*settings.periods.bus_loads, *(entry for each in lists for entry in each)]
    return [entry for entry in entries if getattr(entry, "profile", None) is not None]


def profile_names(settings: Any) -> list[str]:
    """The columns that the settings use."""
    if settings.periods is None:
        return []
    names = [settings.periods.load, *(entry.profile for entry in profiled_tables(settings))]
    return list(dict.fromkeys(filter(None, [*names, settings.periods.probability])))


def load_profiles(settings: Any, folder: Path) -> Profiles:
    """Reads those columns from the bundled profiles, or from a file relative to `folder`."""
    if not profile_names(settings):
        return Profiles({})
    named = settings.periods.profiles
    path = FOLDER / f"{named}.csv" if named == BUNDLED else folder / Path(named).expanduser()
    profiles = read_profiles(path, profile_names(settings), settings.periods.probability)
    for name in settings.periods.scale_to_peak or ():
        if name not in profiles.columns or name == settings.periods.probability:
            raise InputError(
                f"periods.scale_to_peak: {name!r} is no profile that the problem uses."
            )
        if not (peak := profiles.columns[name].max()) > 0:
            raise InputError(f"{path}: {name!r} has no peak above 0 to be scaled to.")
        profiles.columns[name] = profiles.columns[name] / peak
    return profiles


def require_periods(settings: Any, key: str, source: str) -> None:
    """Refuses a top-level list that has entries in a problem without periods."""
    if getattr(settings, key) and settings.periods is None:
        raise InputError(f"{source}: {key} needs a [periods] table.")


def require_time(settings: Any, key: str, source: str) -> None:
    """The same for what links one period to the next, which scenarios have no place for either."""
    require_periods(settings, key, source)
    if getattr(settings, key) and not over_time(settings):
        raise InputError(
            f"{source}: {key} cannot go with periods.probability, since scenarios do not follow "
            "one another in time."
        )


def rounded_probabilities(settings: Any, periods: Periods, source: str) -> Iterator[str]:
    """A warning if the probabilities had to be scaled."""
    if periods.probabilities is not None:
        total = periods.columns[settings.periods.probability].sum()
        if abs(total - 1) > EXACT_SUM:
            yield f"{source}: the probabilities add up to {total:.7g}, and are scaled to 1."


def doubtful_units(settings: Any, periods: Periods, source: str) -> Iterator[str]:
    """A warning for each profile whose heading or size speaks of another unit than its use."""
    if settings.periods is None:
        return
    uses = {(each.profile, getattr(each, "unit", "factor")) for each in profiled_tables(settings)}
    for name, unit in sorted(uses | {(settings.periods.load or "", "factor")}):
        if not name or name in (settings.periods.scale_to_peak or ()):
            continue
        peak, stated = periods.columns[name].max(), _POWER_UNIT.search(name)
        if unit == "MW" and stated and stated[0].upper() != "MW":
            yield f"{source}: the profile {name!r} is read in MW, whatever its heading says."
        elif unit == "factor" and (stated or peak > LARGEST_FACTOR):
            yield (
                f"{source}: the profile {name!r} is taken as a factor, and reaches {peak:g}. If it "
                f"is in MW or per cent, add scale_to_peak = [{json.dumps(name)}] to [periods]."
            )


def plan_periods(case: Case, settings: Any, profiles: Profiles, source: str) -> Periods:
    table: PeriodsTable | None = settings.periods
    count, hours = (1, 1.0) if table is None else _length(settings, profiles, source)
    active, reactive = case.bus[:, Bus.PD].copy(), case.bus[:, Bus.QD].copy()
    factors = [profiles.columns[table.load] if table and table.load else np.ones(count)]
    factor_of = np.zeros(len(case.bus), np.int32)
    for k, entry in enumerate(table.bus_loads if table else [], 1):
        place = f"{source}: periods.bus_loads[{k}]"
        for number in entry.buses:
            row = elements.bus_row(case, number, place)
            if factor_of[row]:
                raise InputError(f"{place}: bus {number} already has a load profile.")
            factor_of[row] = k
            if entry.unit == "MW":  # the bus keeps its power factor
                active[row], reactive[row] = 1, reactive[row] / active[row] if active[row] else 0
        factors.append(profiles.columns[entry.profile])
    loads = Loads(np.stack(factors, axis=1), factor_of, active, reactive)
    stated = profiles.columns[table.probability] if table and table.probability else None
    probabilities = None if stated is None else stated / math.fsum(stated)
    return Periods(count, hours, loads, profiles.columns, probabilities)


def _length(settings: Any, profiles: Profiles, source: str) -> tuple[int, float]:
    periods = settings.periods
    if not (periods.load or profiled_tables(settings)):
        raise InputError(f"{source}: periods names no column: set load, bus_loads or renewables.")
    if periods.probability and periods.hours:
        raise InputError(
            f"{source}: periods.hours cannot go with probability. Scenarios have no length, and "
            "their expected cost is a rate per hour."
        )
    for name in profile_names(settings):
        if name not in profiles.columns:
            raise InputError(f"{source}: the profiles have no column {name!r}.")
    count = len(next(iter(profiles.columns.values())))
    if periods.count not in (None, count):
        raise InputError(
            f"{source}: periods.count is {periods.count}, but {periods.profiles} has {count} rows."
        )
    stated, shown = periods.hours, profiles.hours
    if profiles.doubt and not stated:
        raise InputError(
            f"{profiles.doubt} Write times as 2024-01-31 13:15, or give periods.hours in {source}."
        )
    if stated and shown and not np.isclose(stated, shown, SAME_HOURS):
        raise InputError(
            f"{source}: periods.hours is {stated:g}, but the times in {periods.profiles} "
            f"are {shown:g} hours apart."
        )
    return count, float(stated or shown or 1)
