"""The water cycle algorithm and its fully informed variant.

Equation numbers are those of Barzegar, Sadollah and Su, arXiv:1909.08800. Leader 0 is the sea and
leaders 1 onwards are the rivers. An iteration moves the streams and then the rivers, a wave at a
time, and ends with evaporation and rain.
"""

import math
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Integer

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores

SEA = 0
NO_PULL = -1


class Water(NamedTuple):
    leaders: Points
    leader_scores: Scores
    # The rivers' turns and padding follow the last stream.
    streams: Float[Array, "wave place control"]
    follows: Integer[Array, "wave place"]  # the leader of each stream
    d_max: Array


class WCA(Algorithm):
    """The water cycle algorithm of Eskandar, Sadollah, Bahreininejad and Hamdi (2012).

    The best point is the sea, the next best are rivers, and the rest are streams. A stream flows
    to its river or to the sea, and a river to the sea. One that beats its leader takes its place.
    When a river evaporates, its streams fall as rain, anywhere in the box.

        x ← x + C·rand·(leader - x)

    Attributes:
        rivers: How many leaders there are besides the sea.
        c: The longest pull, as a multiple of the distance to the leader.
        evaporation: The chance that a river evaporates in an iteration.
        d_max: The distance from the sea within which a river or stream evaporates, at the start.
        wave: How many move before the leaders are refreshed. 1 is the paper's Algorithm 1.
        redraw_river: Whether rain replaces an evaporated river too, or only its streams.
        rain_variance: If given, an evaporated stream of the sea is redrawn around the sea, with
            this variance in each control's own unit. The authors' constrained code has 0.1.
        straight_to_sea: Whether a stream of the sea draws one number for all its controls, as in
            the authors' code, and so moves along the line to the sea.

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.WCA(rivers=3), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Eskandar, Sadollah, Bahreininejad and Hamdi, *Computers & Structures* 110-111, 2012.
    """

    rivers: int = 4
    c: float = 2.0
    evaporation: float = 0.1
    d_max: float = 1e-5
    wave: int = 20
    redraw_river: bool = False
    rain_variance: float | None = None
    straight_to_sea: bool = False

    def check(self) -> None:
        self.require(self.rivers >= 1, f"rivers must be at least 1, not {self.rivers}")
        least = 2 * (self.rivers + 1)
        self.require(
            self.population >= least,
            f"{self.rivers} rivers need a population of at least {least}, so that each of them "
            f"and the sea has a stream, not {self.population}",
        )
        self.require(self.wave >= 1, f"wave must be at least 1, not {self.wave}")
        self.require(self.c > 0, f"c must be positive, not {self.c}")
        self.require(0 <= self.evaporation <= 1, "evaporation must be a chance from 0 to 1")
        self.require(self.d_max >= 0, "d_max cannot be negative")
        self.require(
            self.rain_variance is None or self.rain_variance > 0, "rain_variance must be positive"
        )

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Water:
        fitness = context.fitness(scores)
        order = jnp.argsort(fitness)
        leaders, streams = order[: self.rivers + 1], order[self.rivers + 1 :]
        counts = share_streams(fitness[order[: self.rivers + 2]], len(streams))
        # Streams are dealt to the waves in turn, so that every wave can refresh every leader.
        dealt = np.argsort(np.arange(len(streams)) % len(self._places()), kind="stable")
        places = dealt[np.minimum(self._places(), len(streams) - 1)]
        follows = (places[..., None] >= jnp.cumsum(counts)[None, None]).sum(axis=-1)
        d_max = jnp.asarray(self.d_max, float)
        return Water(points[leaders], scores[leaders], points[streams[places]], follows, d_max)

    def ask(self, state: Water, key: Array, context: Context) -> tuple[Points, Water]:
        wave, river = self._turn(context)
        is_river = (river >= 1) & (river <= self.rivers)
        river = jnp.where(is_river, river, 0)
        points = jnp.where(is_river[:, None], state.leaders[river], state.streams[wave])
        targets = self._targets(jnp.where(is_river, SEA, state.follows[wave]), river)
        rand = uniform_pulls(key, len(targets), points.shape)
        if self.straight_to_sea:
            of_sea = ~is_river & (state.follows[wave] == SEA)
            rand = jnp.where(of_sea[None, :, None], rand[..., :1], rand)
        return pull(points, state.leaders, targets, self.c * rand, self._chained), state

    def wanted(self, state: Water, context: Context) -> Array:
        return self._turn(context)[1] <= self.rivers

    def tell(
        self, state: Water, key: Array, points: Points, scores: Scores, context: Context
    ) -> Water:
        wave, river = self._turn(context)
        # Rivers move unconditionally; only the sea is elitist.
        turn = jnp.arange(self.rivers + 1) - river[0]
        moved = (turn >= 0) & (turn < len(river)) & (jnp.arange(self.rivers + 1) != SEA)
        leaders = jnp.where(moved[:, None], points[turn], state.leaders)
        leader_scores = jnp.where(moved[:, None], scores[turn], state.leader_scores)

        follows = jnp.where(river < 1, state.follows[wave], NO_PULL)
        leaders, leader_scores, points = swap_roles(
            leaders, leader_scores, points, scores, follows, context
        )
        streams = lax.dynamic_update_index_in_dim(state.streams, points, wave, 0)
        state = state._replace(leaders=leaders, leader_scores=leader_scores, streams=streams)
        last = wave == len(state.streams) - 1
        return lax.cond(last, lambda: self._weather(state, key, context), lambda: state)

    def _targets(self, follows: Array, river: Array) -> Array:
        """The leaders that pull each mover, in order, as (pull, mover).

        `follows` is a mover's own leader, and `river` its number as a river, or 0 for a stream.
        """
        return follows[None]

    @property
    def _chained(self) -> bool:
        return True

    def _places(self) -> np.ndarray:
        movers = self.population - 1
        width = min(self.wave, movers)
        return np.arange(math.ceil(movers / width) * width).reshape(-1, width)

    def _turn(self, context: Context) -> tuple[Array, Array]:
        """The wave that moves now, and each mover's number as a river: below 1 for a stream."""
        waves, width = self._places().shape
        wave = context.step % waves
        return wave, wave * width + jnp.arange(width) - (self.population - self.rivers - 2)

    def _weather(self, state: Water, key: Array, context: Context) -> Water:
        chance_key, rain_key, near_key = jax.random.split(draws.light(key), 3)
        chance = jax.random.uniform(chance_key, (self.rivers + 1,))
        fresh = context.uniform(rain_key, state.follows.size + self.rivers + 1)
        if self.rain_variance is not None:
            scatter = jnp.sqrt(self.rain_variance) * jax.random.normal(near_key, fresh.shape)
            # The leaders' drops come first, and then the streams'.
            of_sea = jnp.pad(state.follows.ravel() == SEA, (self.rivers + 1, 0))
            fresh = jnp.where(of_sea[:, None], state.leaders[SEA][None] + scatter, fresh)
        state = rain(state, chance < self.evaporation, fresh, self.redraw_river)
        iterations = context.budget / self.population
        return state._replace(d_max=state.d_max - state.d_max / iterations)  # eq. 20


class FIWCA(WCA):
    """The fully informed water cycle algorithm: every river pulls the rivers and their streams.

    It is `WCA`, whose settings it shares, with more pulls (eq. 18). A river ends with the sea's.

        x ← x + C·rand·(river_k - x),   for each river k from the last to the first

    Attributes:
        pulls: "chained" applies the pulls of eqs. 18b-c one after another, which contracts.
            "summed" adds them up from one point, as printed, which overshoots threefold.

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.FIWCA(c=1.5), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Barzegar, Sadollah and Su, arXiv:1909.08800.
    """

    pulls: Literal["chained", "summed"] = "chained"

    def _targets(self, follows: Array, river: Array) -> Array:
        descending = jnp.arange(self.rivers, 0, -1)[:, None]  # eq. 18b
        skipping_itself = jnp.where(descending <= river[None], descending - 1, descending)  # 18c
        sea_alone = jnp.where(descending == 1, SEA, NO_PULL)  # eq. 18a
        return jnp.where(((follows == SEA) & (river == 0))[None], sea_alone, skipping_itself)

    @property
    def _chained(self) -> bool:
        return self.pulls == "chained"


def share_streams(fitness: Array, streams: int) -> Array:
    """Eqs. 16-17, from the sorted fitness of the leaders and of the best stream.

    The rounding is mended so that each leader has a stream and the counts add up.
    """
    lead = abs(fitness[:-1] - fitness[-1])
    usable = jnp.isfinite(lead.sum()) & (lead.sum() > 0)
    lead = jnp.where(usable, lead, 1)
    counts = jnp.maximum(jnp.round(lead / lead.sum() * streams).astype(int), 1)

    def mend(_: int, counts: Array) -> Array:
        missing = jnp.sign(streams - counts.sum())
        return counts + jnp.where(jnp.arange(len(counts)) == jnp.argmax(counts), missing, 0)

    return lax.fori_loop(0, len(counts), mend, counts)


def uniform_pulls(key: Array, pulls: int, shape: tuple[int, ...]) -> Array:
    """Uniform numbers on a grid of 65,536, four from each 64-bit draw."""
    words = draws.words(key, (math.ceil(pulls / 4), *shape))
    parts = [(words[k // 4] >> 16 * (k % 4)).astype(jnp.int32) & 0xFFFF for k in range(pulls)]
    return jnp.stack([(part.astype(float) + 0.5) / 65536 for part in parts])


def pull(points: Points, leaders: Points, targets: Array, strength: Array, chained: bool) -> Points:
    """Eq. 18, where `strength` is C·rand as (pull, mover, control)."""
    moved = points
    for target, share in zip(targets, strength, strict=True):
        towards = leaders[jnp.maximum(target, 0)] - (moved if chained else points)
        moved = moved + jnp.where((target != NO_PULL)[:, None], share * towards, 0)
    return moved


def swap_roles(
    leaders: Points,
    leader_scores: Scores,
    points: Points,
    scores: Scores,
    follows: Array,
    context: Context,
) -> tuple[Points, Scores, Points]:
    """Each leader trades places with its best stream if that is better, then the sea likewise."""
    numbers = jnp.arange(len(leaders))
    offers = jnp.where(follows[None] == numbers[:, None], context.fitness(scores)[None], jnp.inf)
    champion = jnp.argmin(offers, axis=1)
    swaps = offers.min(axis=1) < context.fitness(leader_scores)
    promoted = (follows >= 0) & swaps[follows] & (champion[follows] == jnp.arange(len(points)))
    streams = jnp.where(promoted[:, None], leaders[follows], points)
    leaders = jnp.where(swaps[:, None], points[champion], leaders)
    leader_scores = jnp.where(swaps[:, None], scores[champion], leader_scores)

    best = jnp.argmin(context.fitness(leader_scores))
    order = jnp.where(numbers == SEA, best, jnp.where(numbers == best, SEA, numbers))
    return leaders[order], leader_scores[order], streams


def rain(state: Water, by_chance: Array, fresh: Points, redraw_river: bool) -> Water:
    """Eq. 19: `fresh` points replace the streams of evaporated rivers, and those at the sea."""

    def at_sea(points: Array) -> Array:
        sea = jnp.broadcast_to(state.leaders[SEA], points.shape)
        return jnp.linalg.norm(points - sea, axis=-1) < state.d_max

    count = len(state.leaders)
    dry = (at_sea(state.leaders) | by_chance) & (jnp.arange(count) != SEA)
    redrawn = jnp.where(state.follows == SEA, at_sea(state.streams), dry[state.follows])
    drops = fresh[count:].reshape(state.streams.shape)
    state = state._replace(streams=jnp.where(redrawn[..., None], drops, state.streams))
    if not redraw_river:
        return state
    # A redrawn river is not evaluated, so the best of its new streams takes its place.
    return state._replace(
        leaders=jnp.where(dry[:, None], fresh[:count], state.leaders),
        leader_scores=jnp.where(dry[:, None], jnp.inf, state.leader_scores),
    )
