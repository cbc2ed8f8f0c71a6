"""Runs the algorithms of evosax, which is an optional dependency."""

import functools
import importlib
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.errors import InputError, suggestion
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores

NOTHING_FINITE = 1e30  # the fitness of a batch in which nothing could be evaluated


class Wrapped(NamedTuple):
    inner: Any  # evosax's state
    samples: Array  # what it last asked for, in its own coordinates and before clipping


class Evosax(Algorithm):
    """An evosax algorithm with its default parameters.

    A distribution starts at the best of the first population, and a population as that population.

    Attributes:
        strategy: Its name in `evosax.algorithms.algorithms`.
        spread: The share of the box's width that evosax sees as a length of 1, which is where
            most of its standard deviations start.
    """

    population: int = 50
    strategy: str = "CMA_ES"
    spread: float = 0.3

    def check(self) -> None:
        known = {name.lower(): name for name in _evosax().algorithms}
        name = str(self.strategy)
        self.require(
            name.lower() in known,
            f"evosax has no algorithm {self.strategy!r}.{suggestion(name, known)} "
            f"Choose from {', '.join(known.values())}",
        )
        object.__setattr__(self, "strategy", known[name.lower()])
        self.require(self.spread > 0, f"spread must be positive, not {self.spread}")

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Wrapped:
        samples, fitness = self._scaled(points, context), _finite(context.fitness(scores))
        start = (samples, fitness) if self._keeps_population else (samples[jnp.argmin(fitness)],)
        return Wrapped(jax.tree.map(_widened, self._call("init", context, key, *start)), samples)

    def ask(self, state: Wrapped, key: Array, context: Context) -> tuple[Points, Wrapped]:
        samples, inner = self._call("ask", context, key, state.inner)
        shares = 0.5 + self.spread * samples
        points = context.lower[None] + jnp.clip(shares, 0, 1) * _width(context)
        return points, Wrapped(inner, samples)

    def tell(
        self, state: Wrapped, key: Array, points: Points, scores: Scores, context: Context
    ) -> Wrapped:
        samples, fitness = state.samples, _finite(context.fitness(scores))
        inside = jnp.clip(samples, -0.5 / self.spread, 0.5 / self.spread)
        if self._keeps_population:
            samples = inside
        else:
            # A distribution must learn from its own samples. Beyond the box they all score alike,
            # so a charge on the overshoot keeps it from drifting away.
            variance = samples.var(axis=0, keepdims=True)
            overshoot = ((samples - inside) ** 2 / jnp.where(variance > 0, variance, 1)).mean(1)
            fitness = fitness + (jnp.median(fitness) - fitness.min()) * overshoot
        inner, _ = self._call("tell", context, key, samples, fitness, state.inner)
        return state._replace(inner=inner)

    @property
    def _keeps_population(self) -> bool:
        return self.strategy in _evosax().population_based_algorithms

    def _call(self, method: str, context: Context, *arguments: Any) -> Any:
        # evosax relies on both promotions.
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            strategy, params = _built(self.strategy, self.population, len(context.lower))
            return getattr(strategy, method)(*arguments, params)

    def _scaled(self, points: Points, context: Context) -> Array:
        width = _width(context)
        shares = (points - context.lower[None]) / jnp.where(width > 0, width, 1)
        return (shares - 0.5) / self.spread


@functools.cache
def _built(name: str, population: int, controls: int) -> tuple[Any, Any]:
    """The strategy and its parameters, untraced, since some derive shapes from them."""
    kind = _evosax().algorithms[name]
    try:
        with jax.ensure_compile_time_eval():
            strategy = kind(population_size=population, solution=jnp.zeros(controls))
            return strategy, strategy.default_params
    except (AssertionError, TypeError, ValueError) as error:
        raise InputError(
            f"evosax cannot set up {name} from a population of {population} and {controls} "
            f"controls alone: {error}"
        ) from error


def _widened(leaf: Array) -> Array:
    """Some strategies start in float32 and go on in float64, which a compiled loop refuses."""
    return leaf.astype(float) if leaf.dtype == jnp.float32 else leaf


def _width(context: Context) -> Array:
    return (context.upper - context.lower)[None]


def _finite(fitness: Array) -> Array:
    """Puts failed points behind the rest of their batch, since evosax may average fitness."""
    finite = jnp.isfinite(fitness)
    behind = 2 * jnp.where(finite, abs(fitness), 0).max() + 1
    return jnp.where(finite, fitness, jnp.where(finite.any(), behind, NOTHING_FINITE))


def _evosax() -> ModuleType:
    try:
        return importlib.import_module("evosax.algorithms")
    except ImportError as error:
        raise InputError(
            f"evosax cannot be imported ({error}). "
            'Run pip install ".[evosax]" in your clone of jaxopf.'
        ) from error
