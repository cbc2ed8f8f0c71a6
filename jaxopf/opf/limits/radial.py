"""The open switches leave no loop.

As many are opened as there are loops, so the feeder is then also whole.
"""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool

from jaxopf.evaluation import Band
from jaxopf.opf.controls.switch import after_opening, feeder_loops
from jaxopf.opf.features import LimitFeature, Schedules
from jaxopf.opf.setup import Setup
from jaxopf.opf.siting import Sites, next_free


class Radial(LimitFeature):
    position = 120
    smooth = False

    sites: Sites
    loops: Bool[Any, "loop site"]

    @classmethod
    def plan(cls, setup: Setup) -> Self | None:
        if setup.settings.switches is None:
            return None
        sites = Sites.plan(setup, "open_branch")
        return cls(sites, feeder_loops(setup.case)[:, sites.rows[0]])

    def over_periods(self, schedules: Schedules, gen_p: Array) -> list[Band]:
        def open_one(loops: Array, wanted: Array) -> tuple[Array, None]:
            return after_opening(loops, wanted), None

        def loops_left(controls: Array) -> Array:
            loops, _ = lax.scan(open_one, self.loops, self.sites.choices(controls))
            return loops.any(axis=1).sum(keepdims=True, dtype=controls.dtype)

        return [Band(jax.vmap(jax.vmap(loops_left))(schedules), -jnp.inf, 0.0)]

    def repair(self, schedules: Schedules) -> Schedules:
        """Opens the switches in turn. One that is on no loop by then yields to the next that is."""

        def open_one(loops: Array, wanted: Array) -> tuple[Array, Array]:
            branch = next_free(wanted, loops.any(axis=0))
            return after_opening(loops, branch), branch

        def radial(controls: Array) -> Array:
            _, opened = lax.scan(open_one, self.loops, self.sites.choices(controls))
            return controls.at[self.sites.columns].set(opened.astype(controls.dtype))

        return jax.vmap(jax.vmap(radial))(schedules)
