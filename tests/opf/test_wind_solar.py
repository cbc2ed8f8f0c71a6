"""The closed forms against published costs, the twin's quadrature and SciPy's distributions."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxopf import InputError, load_problem
from jaxopf.check.terms.wind_solar import expected_cost

PRICES = {"direct": 1.6, "reserve": 3, "penalty": 1.5}
FARM = {"bus": 5, "capacity_mw": 75, "wind": {"scale": 9, "shape": 2}} | PRICES
SUN = {"log_mean": 6, "log_deviation": 0.6}
PANELS = {"bus": 13, "capacity_mw": 50, "solar": SUN} | PRICES
OTHER_FARM = FARM | {"capacity_mw": 60, "wind": {"scale": 10, "shape": 2}, "direct": 1.75}


def planned(plant):
    """The plant's table, and its cost in the search as a function of a row of powers."""
    objective = [{"term": "wind-solar", "generators": [plant]}]
    problem = load_problem({"case": "ieee30", "objective": objective})
    (term,) = (entry.term for entry in problem.features.terms if entry.minimised)
    return problem.settings.objective[0].generators[0], lambda power: term._costs(power[None])[0]


@pytest.mark.parametrize(
    ("plant", "costs"),
    [
        (FARM, [43.1185, 51.7961, 90.1129, 155.0676]),
        (OTHER_FARM, [39.5667, 49.1636, 91.7199, 163.2080]),
        (PANELS, [45.2489, 46.9263, 79.8600, 150.9138]),
    ],
)
def test_the_costs_of_the_usual_plants(plant, costs, float64):
    (table, cost), powers = planned(plant), np.array([0.0, 10, 30, 50])
    assert_allclose(cost(powers), costs, atol=5e-5)
    assert_allclose([expected_cost(table, power) for power in powers], costs, atol=5e-5)


def test_a_cap_saves_the_penalty_on_what_lies_above_the_capacity():
    capped, free = (planned(PANELS | {"solar": SUN | {"cap": cap}})[0] for cap in (True, False))
    assert expected_cost(free, 30) - expected_cost(capped, 30) == pytest.approx(3.80, abs=0.005)


@pytest.mark.parametrize("seed", range(12))
def test_the_closed_forms_match_the_quadrature_in_any_climate(seed, float64):
    rng = np.random.default_rng(seed)
    wind = {"scale": rng.uniform(2, 20), "shape": 0.5 * 40 ** rng.random(), "cut_in": seed % 4}
    sun = {"log_mean": rng.uniform(2, 8), "log_deviation": 3 * rng.random(), "cap": seed % 2 == 0}
    for plant in (FARM | {"wind": wind}, PANELS | {"solar": sun}):
        table, cost = planned(plant)
        powers = table.capacity_mw * np.array([0, rng.random() / 10, rng.random(), 1])
        assert_allclose(cost(powers), [expected_cost(table, p) for p in powers], 1e-11, 1e-10)


def wind_density(power):
    return stats.weibull_min(2, scale=9).pdf(3 + power * 13 / 75) * 13 / 75


def solar_density(power):
    low = stats.lognorm(1.2, scale=np.exp(12) * 50 / 800 / 120).pdf(power)
    return np.where(power < 7.5, low, stats.lognorm(0.6, scale=np.exp(6) * 50 / 800).pdf(power))


@pytest.mark.parametrize(("plant", "density"), [(FARM, wind_density), (PANELS, solar_density)])
def test_the_curvature_is_the_density_up_to_the_limits_and_past_them(plant, density, float64):
    _, cost = planned(plant)
    powers = np.array([-1e3, -1, -1e-9, 0, 1e-9, 3, 7.5, 30, 50, 75, 76, 1e4])
    slope = jax.grad(lambda power: cost(power).sum())
    curvature = jax.jit(lambda power: jax.jvp(slope, (power,), (np.ones(len(powers)),))[1])
    assert_allclose(curvature(powers), 4.5 * density(powers), atol=1e-12)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (FARM | {"solar": SUN}, r"generators\[1\]: a plant needs one of the keys"),
        (FARM | {"wind": None}, r"generators\[1\]: a plant needs one of the keys"),
        (FARM | {"wind": {"scale": 9, "shape": 2, "rated": 2}}, "wind: the speeds must rise"),
        (FARM | {"capacity_mw": 40}, "gives 0 to 40 MW, but its generator's limits are 15 to 50"),
        (PANELS | {"solar": SUN | {"knee": 900}}, "solar: knee must not be above standard"),
        (PANELS | {"solar": SUN | {"log_mean": 400}}, r"solar\.log_mean: should be less"),
    ],
)
def test_a_faulty_plant_is_refused(plant, message):
    with pytest.raises(InputError, match=message):
        planned(plant)
