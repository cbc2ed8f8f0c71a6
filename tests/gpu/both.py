"""Runs the same call on the GPU and on the CPU."""

import contextlib

import jax
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxopf
from tests.gpu.emulator.counts import IS_EMULATED, counted

# The warning that a GPU differs from the CPU is one of these.
ON_GPU = [pytest.mark.gpu, pytest.mark.filterwarnings("error::RuntimeWarning")]
emulated = pytest.mark.skipif(not IS_EMULATED, reason="It needs the emulator's counts or settings.")
SMALL = {"key": jax.random.key(0), "replications": 2, "evaluations": 600}


def on_cpu():
    return jax.default_device(jax.devices("cpu")[0])


def on_both(function, *arguments, **options):
    """The GPU's result and the CPU's. The emulator also tells that each ran where it should."""
    counting = counted if IS_EMULATED else contextlib.nullcontext
    with counting() as on_gpu:
        found = function(*arguments, **options)
    with counting() as meanwhile, on_cpu():
        expected = function(*arguments, **options)
    assert not IS_EMULATED or on_gpu["instructions"] > 100 * meanwhile["instructions"]
    return found, expected


def assert_same_result(found, expected, rtol=1e-6):
    assert_array_equal(found.feasible, expected.feasible)
    assert_allclose(found.objective, expected.objective, rtol)


def solves_alike(problem, algorithm="fiwca", rtol=1e-6, **changes):
    found, expected = on_both(jaxopf.solve, problem, algorithm, **SMALL | changes)
    assert found.environments[0]["device"] == jax.devices("gpu")[0].device_kind
    assert_array_equal(found.evaluations, expected.evaluations)
    assert_same_result(found, expected, rtol)
    return found


def valley(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def rosenbrock(size=6, **options):
    """Far quicker to compile than a grid."""
    return jaxopf.Function(valley, [-2] * size, [2] * size, **options)
