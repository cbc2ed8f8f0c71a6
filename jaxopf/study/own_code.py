"""Recognises a user's own term, limit, function or algorithm, which a result folder cannot keep.

A fingerprint decides, as long as the same software traces the code and the trace shows all of it.
Otherwise a digest of the user's source does. Probes, the code's values at fixed inputs, outlast an
upgrade of Python and see into the data that it reads. They can show a change, but not its absence.
"""

import enum
import sys
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopf.errors import InputWarning
from jaxopf.fingerprint import OPAQUE, bytecode_digest, fingerprint, is_opaque, software
from jaxopf.grid import Case
from jaxopf.opf.custom import as_flow, function_fingerprint
from jaxopf.opf.function import Function, code_of
from jaxopf.opf.problem import Problem, searches_of
from jaxopf.powerflow import PowerFlow
from jaxopf.powerflow.result import branch_columns
from jaxopf.search.algorithm import Algorithm, Context
from jaxopf.search.external.optimiser import External
from jaxopf.search.external.surroundings import Surroundings
from jaxopf.search.external.turns import Replication
from jaxopf.search.recording import Recorder
from jaxopf.search.registry import name_of
from jaxopf.search.tracing import algorithm_fingerprint
from jaxopf.search.weights import context_of
from jaxopf.sources import comparable, source_digest

PROBED_FLOWS, PROBED_POINTS, PROBED_STEPS = 4, 8, 8
PROBE_TOLERANCE = 1e-7  # relative; probes are stored to nine digits


class OwnCode(NamedTuple):
    """What identifies one term, limit or algorithm.

    Attributes:
        name: The user's name for it.
        numbers: A term's weight or a limit's bounds, as text.
        probes: Its values at fixed inputs, as text. Folders of format 1 have fewer, or none.
        fingerprint: A digest of its trace. Folders of format 1 have none.
        software: A digest of the software that traced it.
        source: A digest of the user's code that it can reach. Older folders have none.
    """

    name: str
    numbers: tuple[str, ...] = ()
    probes: tuple[str, ...] = ()
    fingerprint: str | None = None
    software: str | None = None
    source: str | None = None


class Match(enum.Enum):
    """How a piece of code compares with an earlier one."""

    SAME = enum.auto()
    OPAQUE = enum.auto()  # the sources and probes agree, but no trace shows what it reads
    UNPROVEN = enum.auto()  # the probes agree, and the traces cannot be compared
    DIFFERENT = enum.auto()


def match(earlier: OwnCode, now: OwnCode) -> Match:
    if (earlier.name, earlier.numbers) != (now.name, now.numbers):
        return Match.DIFFERENT
    traced = earlier.fingerprint is not None and now.fingerprint is not None
    alike = traced and earlier.fingerprint == now.fingerprint
    if alike and not is_opaque(str(now.fingerprint)):
        return Match.SAME
    if traced and not alike and earlier.software == now.software:
        return Match.DIFFERENT
    read = comparable(earlier.source, now.source)
    if read and earlier.source != now.source:
        return Match.DIFFERENT
    shared = min(len(earlier.probes), len(now.probes))
    old, new = (np.array(code.probes[:shared], float) for code in (earlier, now))
    if not np.allclose(old, new, PROBE_TOLERANCE, equal_nan=True):
        return Match.DIFFERENT
    return Match.OPAQUE if alike and read else Match.UNPROVEN


def identify_terms_and_limits(problem: Problem) -> tuple[OwnCode, ...]:
    """One entry for each of the user's own terms, and then for each limit."""
    if isinstance(problem, Function):
        return (_identify_function(problem),)
    parts: list[Any] = [*problem.custom_terms, *problem.custom_limits]
    identified = []
    with jax.enable_x64(True):
        flows = _probed_flows(problem.case) if parts else []
        for name, function, *numbers in parts:
            values = [np.asarray(function(flow)).ravel() for flow in flows]
            # Format 1 has the plain sums alone, which are blind to the order of a limit's values.
            weighted = (each @ np.arange(1, each.size + 1) for each in values)
            probes = _as_text([*map(np.sum, values), *weighted])
            given = tuple(repr(np.asarray(number).tolist()) for number in numbers)
            traced = function_fingerprint(function, problem.case)
            source = source_digest(function)
            identified.append(OwnCode(name, given, probes, traced, software(), source))
    return tuple(identified)


def identify_algorithm(algorithm: Algorithm, problem: Problem) -> OwnCode | None:
    """The entry of a user's own algorithm as it runs on a problem; None for a built-in one."""
    controls = problem.lower.size // searches_of(problem)
    if isinstance(algorithm, External):
        return _identify_optimiser(algorithm, controls)
    traced = algorithm_fingerprint(algorithm, controls)
    if traced is None:
        return None
    points = np.random.default_rng(0).uniform(size=(algorithm.population, controls))
    with jax.enable_x64(True):
        # A new function each time, or JAX would reuse the program of the code before an edit.
        probes = jax.jit(lambda *given: _probed_steps(*given))(algorithm, points)
    source = source_digest(type(algorithm))
    return OwnCode(name_of(algorithm), (), _as_text(probes.tolist()), traced, software(), source)


def identify_records(recorder: Recorder | None) -> tuple[OwnCode, ...]:
    """One entry for each of the user's own functions of the state."""
    pairs = zip(recorder.own_names, recorder.fingerprints, strict=True) if recorder else ()
    return tuple(OwnCode(name, (), (), traced, software()) for name, traced in pairs)


def _identify_function(function: Function) -> OwnCode:
    code, rng, probes = code_of(function), np.random.default_rng(0), []
    for point in rng.uniform(function.lower, function.upper, (PROBED_POINTS, *function.shape)):
        objective, limits = code.explained(point)
        probes += [objective, len(limits), limits @ np.arange(1, len(limits) + 1)]
    traced = fingerprint(code.traced, function.lower) if code.jit else OPAQUE
    source = source_digest(code.objective, code.constraints)
    return OwnCode(function.name, (), _as_text(probes), traced, software(), source)


def has_constraints(function: OwnCode) -> bool:
    """Of a plain function, which a folder knows by its probes alone."""
    return function.probes[1] != "0"


def _identify_optimiser(algorithm: External, controls: int) -> OwnCode:
    """It has no trace. Its probes are what it asks for on a bowl, if it repeats that."""
    source = source_digest(algorithm.optimiser, algorithm.options)
    probes = _probed_asks(algorithm, controls)
    if probes != _probed_asks(algorithm, controls):
        probes = ()
        warnings.warn(
            f"{algorithm.label} does not repeat itself for the same seed, so its study cannot be "
            "repeated. Draw its random numbers from the seed that it is given.",
            InputWarning,
            stacklevel=2,
        )
    # Folders without a source have only this digest of a plain function's own body.
    code = None if algorithm.library else getattr(algorithm.optimiser, "__code__", None)
    body = OPAQUE + (bytecode_digest(code) if code else "")
    python = f"{software()} {sys.implementation.cache_tag}"
    return OwnCode(algorithm.label, (), probes, body, python, source)


def _probed_asks(algorithm: External, controls: int) -> tuple[str, ...]:
    budget, asked = PROBED_STEPS * algorithm.population, list[float]()
    with Surroundings() as surroundings:
        bounds = np.tile([0.0, 1.0], (controls, 1))
        optimiser = Replication(algorithm, bounds, budget, 0, None, surroundings)
        while optimiser.asked is not None and len(asked) < budget:
            points = np.nan_to_num(optimiser.asked).clip(0, 1)
            asked += (points**2).mean(axis=1).tolist()
            optimiser.tell(((points - 0.3) ** 2).sum(axis=1))
        optimiser.stop()
    return _as_text(map(np.sum, np.array_split(asked[:budget], PROBED_STEPS)))


def _as_text(probes: Iterable[Any]) -> tuple[str, ...]:
    return tuple(f"{np.real(probe):.9g}" for probe in probes)


def _probed_flows(case: Case) -> list[PowerFlow]:
    """Made-up solutions. Stored probes rest on these very draws, in this order."""
    rng, flows = np.random.default_rng(0), []
    buses, units, branches = len(case.bus), len(case.gen), len(case.branch)
    for _ in range(PROBED_FLOWS):
        vm, tap = rng.uniform(0.9, 1.1, buses), rng.uniform(0.9, 1.1, branches)
        va_deg = rng.uniform(-20, 20, buses)
        gen_p, gen_q = rng.uniform(0, case.base_mva, (2, units))
        solved: dict[str, Any] = {
            "converged": np.True_,
            "iterations": np.int32(1),
            "vm": vm,
            "va_deg": va_deg,
        }
        solved |= {"gen_p": gen_p, "gen_q": gen_q, "loss_mw": rng.uniform(1, 20), "tap": tap}
        flows.append(as_flow(case, branch_columns(case) | solved))
    return flows


def _probed_steps(algorithm: Algorithm, points: Array) -> Array:
    """The mean square of each batch that the algorithm asks for, on a bowl in the unit box."""
    lower, upper = jnp.zeros_like(points[0]), jnp.ones_like(points[0])
    weight = jnp.asarray(1.0, float)
    budget = jnp.asarray((PROBED_STEPS + 1) * len(points), int)

    def context(step: Array) -> Context:
        return context_of(algorithm, (lower, upper), step, (step + 1) * len(points), budget, weight)

    def scores(batch: Array) -> Array:
        return jnp.stack([((batch - 0.3) ** 2).sum(axis=1), jnp.maximum(batch[:, 0] - 0.8, 0)], 1)

    def one_step(state: Any, step: Array) -> tuple[Any, Array]:
        ask_key, tell_key = jax.random.split(jax.random.fold_in(key, step))
        batch, state = algorithm.ask(state, ask_key, context(step))
        batch = jnp.clip(batch, lower[None], upper[None])
        state = algorithm.tell(state, tell_key, batch, scores(batch), context(step))
        return state, (batch**2).mean()

    key = jax.random.key(0, impl="threefry2x32")
    first = algorithm.init(key, points, scores(points), context(jnp.asarray(0, int)))
    return jax.lax.scan(one_step, first, jnp.arange(PROBED_STEPS))[1]
