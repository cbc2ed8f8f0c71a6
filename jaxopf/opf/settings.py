"""The keys of a problem file, their types and their ranges."""

import reprlib
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from jaxopf.errors import InputError, suggestion

FORMAT = 1

Number = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Bound = Annotated[float, Field(ge=float("-inf"))]  # may be infinite, but not NaN
Share = Annotated[Number, Field(ge=0, le=1)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]
Buses = Annotated[list[int], Field(min_length=1)]
BranchName = Annotated[list[int], Field(min_length=2, max_length=3)]  # from, to and maybe circuit
Polynomial = Annotated[list[Number], Field(min_length=1)]  # highest power first, as in MATPOWER


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)


class OfGenerator(Table):
    bus: int
    unit: Annotated[int, Field(ge=1)] | None = None  # among the bus's rows of the generator table


class Taps(Table):
    branches: Literal["transformers"] | Annotated[list[BranchName], Field(min_length=1)]
    min: Positive
    max: Positive
    step: Positive | None = None


class Shunts(Table):
    buses: Buses
    min: Number
    max: Number
    step: Positive | None = None
    replace: bool = False


class VoltageLimit(Table):
    buses: Literal["all", "load", "generator"] | Buses = "all"
    min: NonNegative | None = None
    max: Annotated[float, Field(gt=0)] | None = None


class GeneratorLimit(OfGenerator):
    p_min: Bound | None = None
    p_max: Bound | None = None
    q_min: Bound | None = None
    q_max: Bound | None = None


class BranchLimit(Table):
    branch: BranchName
    rating: NonNegative | None = None
    angle_min: Number | None = None
    angle_max: Number | None = None


class Limits(Table):
    line_ratings: bool = True
    angle_limits: bool = True
    reactive: Literal["penalty", "switch"] = "penalty"
    voltage: list[VoltageLimit] = []
    generator: list[GeneratorLimit] = []
    branch: list[BranchLimit] = []


class Piece(Table):
    up_to: Number | None = None
    cost: Polynomial


class MultiFuelUnit(OfGenerator):
    pieces: Annotated[list[Piece], Field(min_length=1)]


class ValvePointUnit(OfGenerator):
    amplitude: NonNegative
    frequency: Positive
    cost: Polynomial | None = None


class EmissionUnit(OfGenerator):
    polynomial: Polynomial
    scale: Number = 0
    rate: Number = 0


class PlainTerm(Table):
    term: Literal["fuel", "voltage-deviation", "loss", "l-index"]
    weight: NonNegative = 1


class MultiFuelTerm(Table):
    term: Literal["multi-fuel"]
    weight: NonNegative = 1
    generators: Annotated[list[MultiFuelUnit], Field(min_length=1)]


class ValvePointTerm(Table):
    term: Literal["valve-point"]
    weight: NonNegative = 1
    generators: Annotated[list[ValvePointUnit], Field(min_length=1)]


class EmissionTerm(Table):
    term: Literal["emission"]
    weight: NonNegative = 1
    base_mva: Positive = 100
    generators: Annotated[list[EmissionUnit], Field(min_length=1)]


AnyTerm = PlainTerm | MultiFuelTerm | ValvePointTerm | EmissionTerm


class BusLoad(Table):
    buses: Buses
    profile: str
    unit: Literal["factor", "MW"] = "factor"


class Periods(Table):
    profiles: str
    hours: Positive | None = None
    count: Annotated[int, Field(ge=1)] | None = None
    load: str | None = None
    bus_loads: list[BusLoad] = []


class Renewable(Table):
    buses: Buses
    capacity_mw: NonNegative
    profile: str
    curtail: bool = False


class Storage(Table):
    bus: int
    power_mw: Positive
    energy_mwh: Positive
    charge_efficiency: Efficiency = 1
    discharge_efficiency: Efficiency = 1
    initial: Share = 0.5
    final: Share | None = None
    minimum: Share = 0


class Ramp(OfGenerator):
    up: NonNegative
    down: NonNegative | None = None


class Settings(Table):
    """A problem file without its `format` and `case`. `docs/problem-files.md` explains each key."""

    name: str | None = None
    description: str = ""
    taps: list[Taps] = []
    shunts: list[Shunts] = []
    limits: Limits = Field(default_factory=Limits)
    objective: list[Annotated[AnyTerm, Field(discriminator="term")]] = Field(
        default_factory=lambda: [PlainTerm(term="fuel")]  # type: ignore[arg-type]
    )
    periods: Periods | None = None
    renewables: list[Renewable] = []
    storage: list[Storage] = []
    ramps: list[Ramp] = []


def parse_settings(data: Mapping[str, Any], source: str) -> Settings:
    """Validates settings; the first fault becomes an `InputError` that names its key."""
    plain = _plain(data)
    try:
        return Settings.model_validate(plain)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key also makes the right one missing; of a union's faults the deepest says most.
    error = max(errors, key=lambda e: (e["type"] == "extra_forbidden", len(e["loc"])))
    place = _place(plain, error["loc"], error["type"] == "missing")
    if error["type"] == "extra_forbidden":
        tables = [*Table.__subclasses__(), *OfGenerator.__subclasses__()]
        known = {key for table in tables for key in table.model_fields} - {error["loc"][-1]}
        hint = suggestion(str(error["loc"][-1]), [*known, "case", "format"])
        raise InputError(f"{source}: unknown key {place}.{hint}")
    if error["type"] == "missing":
        raise InputError(f"{source}: the key {place} is missing.")
    if error["type"] == "union_tag_not_found":
        raise InputError(f"{source}: the key {place}.term is missing.")
    if error["type"] == "union_tag_invalid":
        tag, known = error["ctx"]["tag"], error["ctx"]["expected_tags"].replace("'", "")
        hint = suggestion(tag, known.split(", "))
        raise InputError(f"{source}: {place}: unknown term {tag!r}.{hint} The terms are {known}.")
    cause = "should be a table" if error["type"] == "model_type" else error["msg"]
    cause = cause.removeprefix("Input ")
    found, hint = reprlib.repr(error["input"]), ""
    if error["type"] == "list_type" and isinstance(error["input"], dict):
        hint = f" In TOML, write [[{place}]] with double brackets."
    elif error["type"] == "list_type" and {"branch", "branches"} & set(error["loc"]):
        hint = " A branch is named by its buses, as [from, to]."
    raise InputError(f"{source}: {place}: {cause}, but is {found}.{hint}")


def _plain(value: Any) -> Any:
    """Tuples and NumPy values as the lists and numbers that TOML would give."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _place(data: Any, location: tuple, missing: bool) -> str:
    """A path such as `taps[2].min`, counting from 1, without the labels that pydantic adds."""
    path = ""
    for depth, part in enumerate(location, 1):
        if isinstance(data, list) and isinstance(part, int):
            path, data = f"{path}[{part + 1}]", data[part]
        elif isinstance(data, dict) and (part in data or (missing and depth == len(location))):
            path, data = f"{path}.{part}", data.get(part)
    return path.removeprefix(".")
