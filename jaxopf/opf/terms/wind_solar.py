"""The expected cost of scheduling wind and solar plants whose available power is uncertain.

The model is that of Biswas, Suganthan and co-authors, Energy Conversion and Management 148, 2017.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Integer
from pydantic import Field

from jaxopf.errors import InputError
from jaxopf.grid.columns import Gen
from jaxopf.opf.curves import column, online_units, padded, place_of, polynomial
from jaxopf.opf.features import Parts, TermFeature
from jaxopf.opf.operation import Operation
from jaxopf.opf.reading.schema import NonNegative, Number, OfGenerator, Positive, Table, TermTable
from jaxopf.opf.setup import Setup
from jaxopf.opf.terms.fuel import FUEL_COST
from jaxopf.powerflow.sums import take

ROUNDING = 1e-17  # a probability or a share of a sum that float64 cannot see beside 1
TINY = 1e-30  # MW or m/s; stands in for zero under a logarithm
PAST_RATED = 1.1  # times the rated speed, up to which a series keeps every digit

Column = Float[Any, "row 1"]
Powers = Float[Array, "row lane"]


class WindTable(Table):
    scale: Positive  # m/s, like the speeds below
    shape: Annotated[Number, Field(ge=0.5, le=20)]
    cut_in: NonNegative = 3
    rated: Positive = 16
    cut_out: Positive = 25


class SolarTable(Table):
    log_mean: Annotated[Number, Field(ge=-10, le=10)]  # of ln G, with G in W/m²
    log_deviation: Annotated[Number, Field(gt=0, le=3)]
    knee: Positive = 120  # W/m²
    standard: Positive = 800
    cap: bool = False


class Plant(OfGenerator):
    capacity_mw: Positive
    direct: Number  # $/MWh, like the next two
    reserve: NonNegative
    penalty: NonNegative
    wind: WindTable | None = None
    solar: SolarTable | None = None


class WindSolarTable(TermTable):
    term: Literal["wind-solar"]
    generators: Annotated[list[Plant], Field(min_length=1)]

    def priced(self) -> Sequence[OfGenerator]:
        return self.generators

    def plants(self) -> list[tuple[Plant, str]]:
        return [(plant, "wind" if plant.wind else "solar") for plant in self.generators]


class Wind(NamedTuple):
    """Power that rises linearly from the cut-in speed to the rated one, in a Weibull wind.

    With x = (v / scale)^shape, the wind is above v with probability exp(−x). The integral of that
    from 0 to v is an incomplete gamma function, here by its series:

        v · exp(−x) · Σ xⁿ / ((a + 1) ··· (a + n)),  a = 1 / shape.

    XLA's own gamma function loops until it converges. The length of this sum is known beforehand.
    """

    scale: Column
    shape: Column
    cut_in: Column
    slope: Column  # MW for each m/s
    storm: Column  # the probability of a wind above the cut-out speed
    fastest: Column  # the speed above which the integral no longer grows
    series: Float[Any, "row power 1"]
    at_cut_in: Column  # the integral there
    mean: Column  # MW

    @classmethod
    def plan(cls, plants: list[Plant]) -> Self:
        winds = [plant.wind for plant in plants]
        keys = "scale", "shape", "cut_in", "rated", "cut_out"
        scale, shape, cut_in, rated, cut_out = (column(winds, key) for key in keys)
        fastest = scale * (-math.log(ROUNDING)) ** (1 / shape)
        largest_x = (np.minimum(PAST_RATED * rated, fastest) / scale) ** shape
        series = padded(list(map(_gamma_series, 1 / shape[:, 0], largest_x[:, 0])))

        def integral(speed: np.ndarray) -> np.ndarray:
            speed = np.minimum(speed, fastest)
            x = (speed / scale) ** shape
            return speed * np.exp(-x) * np.polyval(series.swapaxes(0, 1), x)

        capacity, storm = column(plants, "capacity_mw"), np.exp(-((cut_out / scale) ** shape))
        slope, at_cut_in = capacity / (rated - cut_in), integral(cut_in)
        mean = slope * (integral(rated) - at_cut_in) - capacity * storm
        return cls(scale, shape, cut_in, slope, storm, fastest, series, at_cut_in, mean)

    def shortfall(self, power: Powers) -> Powers:
        """E[(power − W)⁺], which is the integral of P(W ≤ w) from 0 to `power`.

        The true curve has corners at 0 and at the capacity, where a gradient method often ends.
        No feasible power lies beyond them, so this one goes on smoothly.
        """
        speed = jnp.minimum(self.cut_in + power / self.slope, self.fastest)
        x = jnp.exp(self.shape * jnp.log(jnp.maximum(speed, TINY) / self.scale))
        integral = speed * jnp.exp(-x) * polynomial(self.series, x)
        return power * (1 + self.storm) - self.slope * (integral - self.at_cut_in)


class Solar(NamedTuple):
    """Power that goes with G² up to the knee and with G beyond, for a lognormal irradiance G.

    On either side W = b · Gⁿ, and z = (ln G − log_mean) / deviation is standard normal, so that
    E[W; z < t] = E[b · Gⁿ] · Φ(t − n · deviation).
    """

    at_knee: Column  # MW
    knee_z: Column
    deviation: Column
    square_mean: Column  # E[b · G²] of the lower side
    linear_mean: Column  # E[b · G] of the upper side
    offset: Column  # what the lower side gives below the knee, less what the upper one would
    mean: Column  # MW

    @classmethod
    def plan(cls, plants: list[Plant]) -> Self:
        suns, capacity = [plant.solar for plant in plants], column(plants, "capacity_mw")
        keys = "log_mean", "log_deviation", "knee", "standard", "cap"
        mu, sigma, knee, standard, cap = (column(suns, key) for key in keys)
        knee_z, cap_z = (np.log(knee) - mu) / sigma, (np.log(standard) - mu) / sigma
        square = capacity / (standard * knee) * np.exp(2 * mu + 2 * sigma**2)
        linear = capacity / standard * np.exp(mu + sigma**2 / 2)
        normal = np.vectorize(lambda z: math.erfc(-z / math.sqrt(2)) / 2)
        offset = square * normal(knee_z - 2 * sigma) - linear * normal(knee_z - sigma)
        above_capacity = linear * normal(sigma - cap_z) - capacity * normal(-cap_z)
        mean = linear + offset - cap * above_capacity
        return cls(capacity * knee / standard, knee_z, sigma, square, linear, offset, mean)

    def shortfall(self, power: Powers) -> Powers:
        """E[(power − W)⁺] = power · P(W < power) − E[W; W < power]."""
        power = jnp.maximum(power, TINY)
        lower_side = power < self.at_knee
        spread = jnp.where(lower_side, 2 * self.deviation, self.deviation)  # of ln W
        z = self.knee_z + jnp.log(power / self.at_knee) / spread
        below = jnp.where(lower_side, self.square_mean, self.linear_mean) * _normal(z - spread)
        return power * _normal(z) - below - jnp.where(lower_side, 0, self.offset)


class WindSolar(TermFeature):
    """direct · P + reserve · E[(P − W)⁺] + penalty · E[(W − P)⁺], where W is what is available."""

    position = 35
    table = WindSolarTable
    figure = FUEL_COST
    local = True

    rows: Integer[Any, " row"]
    direct: Column
    reserve: Column
    penalty: Column
    available: Wind | Solar

    @classmethod
    def plan(cls, setup: Setup, entry: WindSolarTable | None) -> list[Self]:
        if entry is None:
            return []
        rows, plants = online_units(setup, entry)
        for row, plant in zip(rows, plants, strict=True):
            place = f"{place_of(setup, entry)}[{entry.generators.index(plant) + 1}]"
            p_min, p_max = setup.case.gen[row, [Gen.PMIN, Gen.PMAX]]
            _refuse_faults(plant, p_min, p_max, place)
        terms = []
        for kind, key in ((Wind, "wind"), (Solar, "solar")):
            if chosen := [k for k, plant in enumerate(plants) if getattr(plant, key)]:
                group = [plants[k] for k in chosen]
                direct, reserve, penalty = (
                    column(group, price) for price in ("direct", "reserve", "penalty")
                )
                terms.append(cls(rows[chosen], direct, reserve, penalty, kind.plan(group)))
        return terms

    def __call__(self, operation: Operation) -> Parts:
        return Parts(self._costs(take(operation.gen_p, self.rows)).sum(axis=0))

    def generator_costs(self, gen_p: Array) -> Array:
        return jnp.zeros_like(gen_p).at[self.rows].set(self._costs(take(gen_p, self.rows)))

    def _costs(self, power: Powers) -> Powers:
        shortfall = self.available.shortfall(power)
        surplus = self.available.mean - power + shortfall
        return self.direct * power + self.reserve * shortfall + self.penalty * surplus


def _normal(z: Array) -> Array:
    """Φ."""
    return lax.erfc(-z / math.sqrt(2)) / 2


def _gamma_series(a: float, largest_x: float) -> list[float]:
    """1 / ((a + 1) ··· (a + n)) from the highest n down, as far as they count at `largest_x`."""
    coefficients, term, total = [1.0], 1.0, 1.0
    while term > ROUNDING * total:
        divisor = a + len(coefficients)
        coefficients.append(coefficients[-1] / divisor)
        term *= largest_x / divisor
        total += term
    return coefficients[::-1]


def _refuse_faults(plant: Plant, p_min: float, p_max: float, place: str) -> None:
    wind, solar = plant.wind, plant.solar
    if (wind is None) == (solar is None):
        raise InputError(f"{place}: a plant needs one of the keys wind and solar.")
    if wind and not wind.cut_in < wind.rated <= wind.cut_out:
        raise InputError(f"{place}.wind: the speeds must rise from cut_in to rated to cut_out.")
    if solar and solar.knee > solar.standard:
        raise InputError(f"{place}.solar: knee must not be above standard.")
    most = math.inf if solar and not solar.cap else plant.capacity_mw
    if p_min < 0 or p_max > most:
        raise InputError(
            f"{place}: the plant gives 0 to {most:g} MW, but its generator's limits are "
            f"{p_min:g} to {p_max:g}. Set p_min and p_max under [[limits.generator]]."
        )
