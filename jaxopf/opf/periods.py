"""What changes from period to period, and what links the periods, as arrays."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Integer

from jaxopf.errors import InputError
from jaxopf.grid import Case, elements
from jaxopf.grid.columns import Bus
from jaxopf.opf.reading.builtin import FOLDER
from jaxopf.opf.reading.profiles import Profiles, read_profiles
from jaxopf.opf.settings import Settings

BUNDLED = "rts-gmlc-day"


class Batteries(NamedTuple):
    """One entry for each storage unit, in MW and MWh."""

    bus: Integer[Any, " unit"]
    power: Float[Any, " unit"]
    charge_efficiency: Float[Any, " unit"]
    discharge_efficiency: Float[Any, " unit"]
    initial: Float[Any, " unit"]
    # The energy at a period's end from which `final` can be reached.
    lowest: Float[Any, "period unit"]
    highest: Float[Any, "period unit"]


class Horizon(NamedTuple):
    """A problem's periods; a problem without any has one of an hour.

    Loads are a few factors for each period, not a row of every bus, so that a year stays small.
    """

    hours: Float[Any, ""]
    factors: Float[Any, "period profile"]
    factor_of: Integer[Any, " bus"]  # which profile scales a bus's load
    load_p: Float[Any, " bus"]  # MW at a factor of one
    load_q: Float[Any, " bus"]
    renewable_bus: Integer[Any, " site"]
    available: Float[Any, "period site"]  # MW
    curtailable: Integer[Any, " curtailable"]  # the sites whose used share is a control
    batteries: Batteries
    ramped: Integer[Any, " ramped"]  # rows of the generators that have ramp limits
    ramp_up: Float[Any, " ramped"]  # MW from one period to the next
    ramp_down: Float[Any, " ramped"]

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.factors)

    @property
    def coupled(self) -> bool:
        return len(self.batteries.bus) + len(self.ramped) > 0

    @property
    def span(self) -> int:
        """The periods that one search covers: all if they are coupled, else one."""
        return self.count if self.coupled else 1

    @property
    def searches(self) -> int:
        """The searches that it takes to cover every period."""
        return self.count // self.span


def profile_names(settings: Settings) -> list[str]:
    """The CSV columns that the settings use."""
    if settings.periods is None:
        return []
    names = [entry.profile for entry in settings.periods.bus_loads]
    names += [plant.profile for plant in settings.renewables]
    return list(dict.fromkeys(filter(None, [settings.periods.load, *names])))


def load_profiles(settings: Settings, folder: Path) -> Profiles:
    """Reads those columns from the bundled profiles, or from a file relative to `folder`."""
    if settings.periods is None or not profile_names(settings):
        return Profiles({})
    named = settings.periods.profiles
    path = FOLDER / f"{named}.csv" if named == BUNDLED else folder / Path(named).expanduser()
    return read_profiles(path, profile_names(settings))


def plan_horizon(case: Case, settings: Settings, profiles: Profiles, source: str) -> Horizon:
    count, hours = _length(settings, profiles, source)
    load_p, load_q = case.bus[:, Bus.PD].copy(), case.bus[:, Bus.QD].copy()
    periods = settings.periods
    factors = [profiles.columns[periods.load] if periods and periods.load else np.ones(count)]
    factor_of = np.zeros(len(case.bus), np.int32)
    for k, entry in enumerate(periods.bus_loads if periods else [], 1):
        place = f"{source}: periods.bus_loads[{k}]"
        for number in entry.buses:
            row = elements.bus_row(case, number, place)
            if factor_of[row]:
                raise InputError(f"{place}: bus {number} already has a load profile.")
            factor_of[row] = k
            if entry.unit == "MW":  # the bus keeps its power factor
                load_p[row], load_q[row] = 1, load_q[row] / load_p[row] if load_p[row] else 0
        factors.append(profiles.columns[entry.profile])

    sites = []
    for k, plant in enumerate(settings.renewables, 1):
        place, shape = f"{source}: renewables[{k}]", profiles.columns[plant.profile]
        if (shape < 0).any():
            period = np.argmax(shape < 0) + 1
            raise InputError(f"{place}: profile {plant.profile!r} is negative in period {period}.")
        rows = [elements.bus_row(case, number, place) for number in plant.buses]
        sites += [(row, plant.capacity_mw * shape, plant.curtail) for row in rows]

    ramped = elements.generator_rows(case, settings.ramps, f"{source}: ramps")
    return Horizon(
        hours=np.float64(hours),
        factors=np.stack(factors, axis=1),
        factor_of=factor_of,
        load_p=load_p,
        load_q=load_q,
        renewable_bus=np.array([site[0] for site in sites], np.int32),
        available=np.reshape([site[1] for site in sites], (len(sites), count)).T,
        curtailable=np.flatnonzero([site[2] for site in sites]).astype(np.int32),
        batteries=_batteries(case, settings, count, hours, source),
        ramped=np.array(ramped, np.int32),
        ramp_up=hours * np.array([ramp.up for ramp in settings.ramps]),
        ramp_down=hours * np.array([r.up if r.down is None else r.down for r in settings.ramps]),
    )


def _length(settings: Settings, profiles: Profiles, source: str) -> tuple[int, float]:
    periods = settings.periods
    if periods is None:
        for key in ("renewables", "storage", "ramps"):
            if getattr(settings, key):
                raise InputError(f"{source}: {key} needs a [periods] table.")
        return 1, 1.0
    if not profile_names(settings):
        raise InputError(f"{source}: periods names no column: set load, bus_loads or renewables.")
    for name in profile_names(settings):
        if name not in profiles.columns:
            raise InputError(f"{source}: the profiles have no column {name!r}.")
    count = len(next(iter(profiles.columns.values())))
    if periods.count not in (None, count):
        raise InputError(
            f"{source}: periods.count is {periods.count}, but {periods.profiles} has {count} rows."
        )
    if periods.hours and profiles.hours and not np.isclose(periods.hours, profiles.hours, 1e-3):
        raise InputError(
            f"{source}: periods.hours is {periods.hours:g}, but the times in {periods.profiles} "
            f"are {profiles.hours:g} hours apart."
        )
    return count, periods.hours or profiles.hours or 1.0


def _batteries(case: Case, settings: Settings, count: int, hours: float, source: str) -> Batteries:
    left = hours * np.arange(count, -1, -1)  # hours to go, before the first period and after each
    rows, lowest, highest = [], [], []
    for k, unit in enumerate(settings.storage, 1):
        place = f"{source}: storage[{k}]"
        rows.append(elements.bus_row(case, unit.bus, place))
        final = unit.initial if unit.final is None else unit.final
        if min(unit.initial, final) < unit.minimum:
            raise InputError(f"{place}: initial and final must be at least minimum.")
        rate = unit.power_mw / unit.energy_mwh
        low = np.maximum(unit.minimum, final - left * rate * unit.charge_efficiency)
        high = np.minimum(1, final + left * rate / unit.discharge_efficiency)
        if not low[0] - 1e-12 <= unit.initial <= high[0] + 1e-12:
            raise InputError(
                f"{place}: {unit.power_mw:g} MW cannot take the state of charge from "
                f"{unit.initial:g} to {final:g} in {left[0]:g} hours."
            )
        lowest.append(low[1:] * unit.energy_mwh)
        highest.append(high[1:] * unit.energy_mwh)
    units = settings.storage
    return Batteries(
        bus=np.array(rows, np.int32),
        power=np.array([unit.power_mw for unit in units], float),
        charge_efficiency=np.array([unit.charge_efficiency for unit in units], float),
        discharge_efficiency=np.array([unit.discharge_efficiency for unit in units], float),
        initial=np.array([unit.initial * unit.energy_mwh for unit in units], float),
        lowest=np.reshape(lowest, (len(units), count)).T,
        highest=np.reshape(highest, (len(units), count)).T,
    )
