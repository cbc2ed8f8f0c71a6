"""A user's own term, limit and algorithm, with globals for tests to edit."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxopf

PRICE = 3.0
THRESHOLD = 100.0  # MW
BUSES = (1, 2)
LATE_WIDTH = 0.05
WIDTH = 0.2


def excess(power):
    return jnp.maximum(0, power - THRESHOLD)


def surcharge(flow):
    return PRICE * excess(flow.gen_p.sum()) * _solved(flow)


def _solved(flow):
    """1 at a solution, whose first bus has the angle 0, and 0 at made-up values."""
    return abs(flow.va_deg[0]) < 1e-9


def voltages(flow):
    return flow.vm[np.array(BUSES)]


class Cloud(jaxopf.Algorithm):
    population: int = 10

    def init(self, key, points, scores, context):
        best = jnp.argmin(context.fitness(scores), keepdims=True)
        return points[best], scores[best]

    def ask(self, state, key, context):
        share = jnp.where(context.progress > 0.95, LATE_WIDTH, WIDTH)  # no probe goes this far
        noise = jax.random.normal(key, (self.population, len(context.lower)))
        return state[0] + share * (context.upper - context.lower)[None] * noise, state

    def tell(self, state, key, points, scores, context):
        both = jnp.concatenate([state[0], points]), jnp.concatenate([state[1], scores])
        return self.init(key, *both, context)


def problem():
    grid = jaxopf.load_problem(Path(__file__).parent / "format1" / "interrupted" / "case.m")
    grid = grid.replace(name="three").with_term("surcharge", surcharge)
    return grid.with_limit("voltages", voltages, lower=[0.9, 1.0])


def solve(out, replications=2):
    small = {"key": jax.random.key(0), "replications": replications, "evaluations": 200}
    return jaxopf.solve(problem(), Cloud(), out=out, **small)
