import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxopf.fingerprint import fingerprint, is_opaque

X = np.zeros(3)


def through_a_mutable_array(x, k):
    cell = jax.new_ref(x)
    cell[0] = float(k)
    return cell[...]


@pytest.mark.parametrize(
    "function",
    [
        lambda x, k: x * (1 + k * 1e-15),
        lambda x, k: x[np.array([0, k])],
        lambda x, k: x[k],
        lambda x, k: x**k,
        lambda x, k: x + np.where(np.arange(5000) == 2500, k, 0)[:, None],
        lambda x, k: x + jax.random.normal(jax.random.key(k)),
        lambda x, k: (jnp.sin, jnp.cos)[k - 1](x),
        lambda x, k: jax.jit(lambda y: y + np.full(3, k))(x),
        lambda x, k: jax.lax.cond(x[0] > 0, lambda: x, lambda: x + k),
        lambda x, k: jax.lax.scan(lambda y, _: (y + k, None), x, length=2)[0],
        lambda x, k: jax.lax.while_loop(lambda y: y[0] < k, lambda y: y + 1, x),
        lambda x, k: jax.nn.relu(x - k),
        through_a_mutable_array,
    ],
)
def test_any_change_shows_and_nothing_else_does(function):
    one, again, other = (fingerprint(lambda x, k=k: function(x, k), X) for k in (1, 1, 2))
    assert one == again != other
    assert not is_opaque(one)


def test_names_unused_work_and_the_callers_precision_do_not_matter():
    def verbose(values):
        jax.debug.print("{}", values.sum())
        return values + 0.1

    with jax.enable_x64(True):
        plain = fingerprint(lambda x: x + 0.1, X)
    assert fingerprint(verbose, X) == plain


def test_a_host_callback_is_opaque_however_deep():
    def calls_back(x):
        return jax.pure_callback(np.sin, jax.ShapeDtypeStruct(x.shape, x.dtype), x)

    assert is_opaque(fingerprint(lambda x: jax.jit(calls_back)(x) + 1, X))
