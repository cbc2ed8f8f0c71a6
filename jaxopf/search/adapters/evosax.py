"""Runs the algorithms of evosax, which is an optional dependency."""

import contextlib
import dataclasses
import functools
import importlib
import inspect
import numbers
from collections.abc import Hashable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.errors import InputError, suggestion
from jaxopf.search.adapters.options import Adapter
from jaxopf.search.algorithm import Context, Points, Scores
from jaxopf.search.algorithms.population import shares, widths

NOTHING_FINITE = 1e30  # the fitness of a batch in which nothing could be evaluated
TRIAL_CONTROLS = 10


class Wrapped(NamedTuple):
    inner: Any  # evosax's state
    samples: Array  # what it last asked for, in its own coordinates and before clipping


class Evosax(Adapter):
    """An evosax algorithm.

    A distribution starts at the best of the first population, and a population as that population.

    Attributes:
        strategy: Its name in `evosax.algorithms.algorithms`.
        spread: The share of the box's width that evosax sees as a length of 1, which is where
            most of its standard deviations start.
        options: evosax's own parameters, such as `{"std_init": 0.5}`: fields of its `Params`,
            arguments of its class, or numbers that it keeps as attributes, such as `elite_ratio`.

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.Evosax(strategy="Sep_CMA_ES"), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Lange, "evosax: JAX-based Evolution Strategies", arXiv:2212.04180.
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
        for option, value in self.options:
            self.require(isinstance(value, Hashable), f"{option} cannot be {value!r:.60}")
        if self.options:  # so that a wrong one is refused at once
            _built(self.strategy, self.population, TRIAL_CONTROLS, self.options)

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Wrapped:
        samples, fitness = self._scaled(points, context), _finite(context.fitness(scores))
        start = (samples, fitness) if self._keeps_population else (samples[jnp.argmin(fitness)],)
        return Wrapped(jax.tree.map(_widened, self._call("init", context, key, *start)), samples)

    def ask(self, state: Wrapped, key: Array, context: Context) -> tuple[Points, Wrapped]:
        samples, inner = self._call("ask", context, key, state.inner)
        places = 0.5 + self.spread * samples
        points = context.lower[None] + jnp.clip(places, 0, 1) * widths(context)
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
        with _promoting():
            controls = len(context.lower)
            strategy, params = _built(self.strategy, self.population, controls, self.options)
            return getattr(strategy, method)(*arguments, params)

    def _scaled(self, points: Points, context: Context) -> Array:
        return (shares(points, context) - 0.5) / self.spread


@functools.cache
def _built(name: str, population: int, controls: int, options: tuple) -> tuple[Any, Any]:
    """The strategy and its parameters, untraced, since some derive shapes from them."""
    kind, given = _evosax().algorithms[name], dict(options)
    arguments = inspect.signature(kind).parameters.keys() - {"population_size", "solution"}
    try:
        with jax.ensure_compile_time_eval(), jax.enable_x64(True), _promoting():
            chosen = {key: given.pop(key) for key in arguments & given.keys()}
            strategy = kind(population_size=population, solution=jnp.zeros(controls), **chosen)
            fields = {field.name for field in dataclasses.fields(strategy.default_params)}
            kept = {key for key, x in vars(strategy).items() if isinstance(x, numbers.Real)}
            kept -= {"population_size", "num_dims", *fields}
            for key in kept & given.keys():  # the default parameters follow from these
                setattr(strategy, key, _number(key, given.pop(key)))
            if unknown := sorted(given.keys() - fields):
                known = sorted({*arguments, *fields, *kept})
                raise InputError(
                    f"evosax's {name} has no parameter {unknown[0]!r}."
                    f"{suggestion(unknown[0], known)} Its parameters are {', '.join(known)}."
                )
            changes = {key: _number(key, value) for key, value in given.items()}
            return strategy, strategy.default_params.replace(**changes)
    except InputError:
        raise
    except (AssertionError, TypeError, ValueError) as error:
        raise InputError(
            f"evosax cannot set up {name} from a population of {population} and {controls} "
            f"controls{' with these options' if options else ' alone'}: {error}"
        ) from error


@contextlib.contextmanager
def _promoting() -> Iterator[None]:
    """evosax relies on both of JAX's promotions."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def _number(name: str, value: Any) -> Any:
    if not isinstance(value, numbers.Real):
        raise InputError(f"evosax's {name} must be a number, not {value!r:.60}.")
    return value


def _widened(leaf: Array) -> Array:
    """Some strategies start in float32 and go on in float64, which a compiled loop refuses."""
    return leaf.astype(float) if leaf.dtype == jnp.float32 else leaf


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
