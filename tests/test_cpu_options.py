"""Our compiler options change no function's value. Which ones would depends on the processor."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose

import jaxopf
from jaxopf import cpu_options, platforms

UNARY = """sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh exp exp2 expm1
log log2 log10 log1p sqrt cbrt reciprocal floor ceil round sign"""
BINARY = "arctan2 hypot power divide fmod logaddexp"
SPECIAL = "erf erfc expit"
FUNCTIONS = {name: (getattr(jnp, name), getattr(np, name)) for name in f"{UNARY} {BINARY}".split()}
FUNCTIONS |= {
    name: (getattr(jax.scipy.special, name), getattr(scipy.special, name))
    for name in SPECIAL.split()
}


def arguments(name, x):
    return (x, x[::-1] + 0.3) if name in BINARY.split() else (x,)


def every_function(samples):
    return {
        name: [ours(*arguments(name, x)) for x in samples] for name, (ours, _) in FUNCTIONS.items()
    }


@pytest.mark.parametrize("scatter_free", [False, True])
def test_every_elementary_function_has_numpys_values(float64, scatter_free):
    drawn = np.random.default_rng(0).normal(0, 2, 1027)
    samples = [drawn, drawn.astype(np.float32)]
    found = platforms.compiled(every_function, "cpu", scatter_free)(samples)
    with np.errstate(all="ignore"):
        for name, (_, theirs) in FUNCTIONS.items():
            for x, values in zip(samples, found[name], strict=True):
                close = 100 * np.finfo(x.dtype).eps
                assert_allclose(values, theirs(*arguments(name, x)), close, close, err_msg=name)


def test_lshade_which_needs_arctan_gives_the_same_on_every_jax():
    result = jaxopf.solve(
        "ieee30-fuel", "lshade", key=jax.random.key(0), replications=2, evaluations=600
    )
    assert result.objective.min() == pytest.approx(801.42, abs=0.01)  # a wrong one gave 805.38


def faulty_under(monkeypatch, spoils):
    """Makes a JAX whose first function is wrong under the options that `spoils` picks."""
    compile_rightly = jax.stages.Lowered.compile

    def compile_wrongly(lowered, options):
        program = compile_rightly(lowered, options)

        def run(samples):
            first, *others = program(samples)
            return [[x.at[-1].add(1e-3 * spoils(options)) for x in first], *others]

        return run

    monkeypatch.setattr(jax.stages.Lowered, "compile", compile_wrongly)


def test_an_option_that_an_unknown_jax_gets_wrong_is_dropped_alone(monkeypatch):
    *others, spoilt = cpu_options.sound_options()
    faulty_under(monkeypatch, lambda options: spoilt in options)
    found = cpu_options.sound_options.__wrapped__()
    assert spoilt not in found
    assert "xla_backend_optimization_level" in {*found, spoilt}
    assert set(found) <= set(others)


def test_so_is_one_that_it_no_longer_has(monkeypatch):
    expected = cpu_options.sound_options()
    monkeypatch.setitem(cpu_options.FAST, "xla_cpu_no_such_option", True)
    assert cpu_options.sound_options.__wrapped__() == expected


def test_a_jax_that_is_wrong_whatever_the_options_is_reported(monkeypatch):
    faulty_under(monkeypatch, lambda options: True)
    with pytest.warns(RuntimeWarning, match="computes atan wrongly on this CPU"):
        assert cpu_options.sound_options.__wrapped__() == {}
