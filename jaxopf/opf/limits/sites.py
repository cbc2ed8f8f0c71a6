"""Two devices of a kind never share a site, and a device keeps its site in all periods."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopf.evaluation import Band
from jaxopf.opf.features import LimitFeature, Schedules
from jaxopf.opf.setup import Setup
from jaxopf.opf.siting import Sites, next_free


class OwnSites(LimitFeature):
    position = 110
    smooth = False

    kinds: tuple[Sites, ...]

    @classmethod
    def plan(cls, setup: Setup) -> Self | None:
        kinds = tuple(Sites.plan(setup, kind) for kind in _kinds(setup))
        return cls(kinds) if kinds else None

    @classmethod
    def links_periods(cls, setup: Setup) -> bool:
        return bool(_kinds(setup))

    def over_periods(self, schedules: Schedules, gen_p: Array) -> list[Band]:
        bands = []
        for sites in self.kinds:
            rows = jax.vmap(lambda schedule, sites=sites: sites.chosen(schedule.T).T)(schedules)
            sharing = (rows[..., None] == rows[..., None, :]).sum(axis=-1, dtype=schedules.dtype)
            bands.append(Band(sharing.max(axis=-1, keepdims=True), -jnp.inf, 1.0))
            moved = rows[:, 1:] != rows[:, :1]
            bands.append(Band(moved.astype(schedules.dtype), -jnp.inf, 0.0))
        return bands

    def repair(self, schedules: Schedules) -> Schedules:
        """Takes the first period's sites. A device on a taken one goes on to the next free one."""
        for sites in self.kinds:
            choices = jax.vmap(_apart, (None, 0))(sites, schedules[:, 0])
            schedules = schedules.at[..., sites.columns].set(
                choices[:, None].astype(schedules.dtype)
            )
        return schedules


def _kinds(setup: Setup) -> list[str]:
    return list(dict.fromkeys(each.kind for each in setup.controls if each.kind.endswith("_site")))


def _apart(sites: Sites, controls: Array) -> Array:
    choices, taken = [], jnp.zeros(0, np.int32)
    for rows, wanted in zip(jnp.asarray(sites.rows), sites.choices(controls), strict=True):
        choices.append(next_free(wanted, (rows[:, None] != taken[None]).all(axis=1)))
        taken = jnp.append(taken, rows[choices[-1]])
    return jnp.stack(choices)
