"""Storage and ramp limits, which link periods. Schedules are (candidate, period, control)."""

import jax.numpy as jnp
from jax import Array, lax

from jaxopf.opf.controls import split
from jaxopf.opf.model import Model
from jaxopf.opf.operation import Band


def repaired(model: Model, schedules: Array) -> Array:
    """Cuts each period's controls back to what the periods before it allow.

    A random schedule almost never ends on its final state of charge, so a search could not find
    one by a penalty. A schedule that keeps the limits, and never charges and discharges at once,
    is left as it is. Only a slack generator's ramp is left to the penalty.
    """
    horizon, batteries = model.horizon, model.horizon.batteries
    unlimited = jnp.full(len(model.p_control), jnp.inf)
    up = unlimited.at[horizon.ramped].set(horizon.ramp_up)[model.rows.gen_p][None]
    down = unlimited.at[horizon.ramped].set(horizon.ramp_down)[model.rows.gen_p][None]

    def period(state: tuple[Array, Array], now: tuple[Array, Array, Array]) -> tuple:
        (last_p, energy), (controls, lowest, highest) = state, now
        set_by = split(controls, model.rows, -1)
        gen_p = jnp.clip(set_by.gen_p, last_p - down, last_p + up)
        net = set_by.discharge - set_by.charge
        wanted = energy + _stored(model, jnp.maximum(-net, 0), jnp.maximum(net, 0))
        after = jnp.clip(wanted, lowest[None], highest[None])
        rate, most = (after - energy) / horizon.hours, batteries.power[None]
        charge = jnp.clip(rate / batteries.charge_efficiency[None], 0, most)
        discharge = jnp.clip(-rate * batteries.discharge_efficiency[None], 0, most)
        kept = set_by._replace(gen_p=gen_p, charge=charge, discharge=discharge)
        return (gen_p, after), jnp.concatenate(kept, axis=-1)

    first = split(schedules[:, 0], model.rows, -1)
    state = first.gen_p, jnp.broadcast_to(batteries.initial, first.charge.shape)
    periods = schedules.swapaxes(0, 1), batteries.lowest, batteries.highest
    return lax.scan(period, state, periods)[1].swapaxes(0, 1)


def ramp_band(model: Model, gen_p: Array) -> Band:
    """The changes of (candidate, period, generator) powers, against their limits."""
    horizon, base = model.horizon, model.network.base_mva
    change = jnp.diff(gen_p[..., horizon.ramped], axis=1) / base
    return Band(change, -horizon.ramp_down[None, None] / base, horizon.ramp_up[None, None] / base)


def energy_band(model: Model, schedules: Array) -> Band:
    """The stored energy after each period, against its limits and its final value."""
    batteries, base = model.horizon.batteries, model.network.base_mva
    set_by = split(schedules, model.rows, -1)
    gained = jnp.cumsum(_stored(model, set_by.charge, set_by.discharge), axis=1)
    energy = batteries.initial[None, None] + gained
    return Band(energy / base, batteries.lowest[None] / base, batteries.highest[None] / base)


def _stored(model: Model, charge: Array, discharge: Array) -> Array:
    batteries = model.horizon.batteries
    gain = jnp.broadcast_to(batteries.charge_efficiency, charge.shape)
    yielded = jnp.broadcast_to(batteries.discharge_efficiency, charge.shape)
    return model.horizon.hours * (charge * gain - discharge / yielded)
