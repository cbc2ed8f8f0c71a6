"""The direct, reserve and penalty costs of wind and solar plants, by quadrature."""

import math
from typing import Any

import numpy as np

from jaxopf.check.twins import Solved, TermTwin

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)
PIECES = 100  # into which a range is cut, besides at the corners of what is integrated


class WindSolar(TermTwin):
    term, figure = "wind-solar", "fuel_cost"

    def priced(self) -> list[int]:
        return [row for row, _ in self.units()]

    def rate(self, state: Solved) -> float:
        return sum(expected_cost(plant, state.flow.gen_p[row]) for row, plant in self.units())


def expected_cost(plant: Any, scheduled: float) -> float:
    """$/h."""
    available, probability = (_wind if plant.wind else _solar)(plant, scheduled)
    short, spare = np.maximum(scheduled - available, 0), np.maximum(available - scheduled, 0)
    return plant.direct * scheduled + probability @ (plant.reserve * short + plant.penalty * spare)


def _wind(plant: Any, scheduled: float) -> tuple[np.ndarray, np.ndarray]:
    """MW and their probabilities. u = shape · ln(speed / scale) has the density exp(u − eᵘ)."""
    wind, capacity = plant.wind, plant.capacity_mw
    enough = wind.cut_in + (wind.rated - wind.cut_in) * scheduled / capacity
    speeds = (wind.cut_in, enough, wind.rated, wind.cut_out)
    corners = [wind.shape * math.log(speed / wind.scale) for speed in speeds if speed > 0]
    u, weights = _nodes(-40, 4, corners)
    speed = wind.scale * np.exp(u / wind.shape)
    power = np.interp(speed, [wind.cut_in, wind.rated], [0, capacity])
    return np.where(speed > wind.cut_out, 0, power), weights * np.exp(u - np.exp(u))


def _solar(plant: Any, scheduled: float) -> tuple[np.ndarray, np.ndarray]:
    """The same, over the standard normal z = (ln G − log_mean) / log_deviation."""
    sun, capacity = plant.solar, plant.capacity_mw
    linear = max(scheduled, 0) * sun.standard / capacity
    levels = (sun.knee, sun.standard, linear, math.sqrt(linear * sun.knee))
    corners = [(math.log(g) - sun.log_mean) / sun.log_deviation for g in levels if g > 0]
    z, weights = _nodes(-10, 10 + 2 * sun.log_deviation, corners)
    irradiance = np.exp(sun.log_mean + sun.log_deviation * z)
    power = capacity * irradiance / sun.standard * np.minimum(irradiance / sun.knee, 1)
    density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    return np.minimum(power, capacity) if sun.cap else power, weights * density


def _nodes(low: float, high: float, corners: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points and weights, on pieces that have no corner inside."""
    edges = np.union1d(np.linspace(low, high, PIECES + 1), np.clip(corners, low, high))
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()
