import jax
import numpy as np
from scipy import stats

from jaxopf.search import draws


def test_words_are_those_of_splitmix64(float64):
    state, mask, expected = 1234567, 2**64 - 1, []
    for _ in range(4):
        state = word = (state + 0x9E3779B97F4A7C15) & mask
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & mask
        word = (word ^ word >> 27) * 0x94D049BB133111EB & mask
        expected.append(word ^ word >> 31)
    assert np.ravel(draws.words(jax.random.key(1234567), (2, 2))).tolist() == expected


def test_the_streams_of_two_keys_are_uniform_and_unrelated(float64):
    one, other = (
        np.array(draws.uniform(k, (20_000,))) for k in jax.random.split(jax.random.key(0))
    )
    assert stats.kstest(one, "uniform").pvalue > 0.01
    assert abs(np.corrcoef(one, other)[0, 1]) < 0.03
    assert abs(np.corrcoef(one[1:], one[:-1])[0, 1]) < 0.03


def test_light_keys_split_into_unrelated_streams_of_each_distribution(float64):
    @jax.jit
    def drawn(key):
        keys = jax.random.split(draws.light(key), 3)
        folded = jax.random.fold_in(keys[0], 7)
        uniform = jax.random.uniform(folded, (20_000,), np.float32)
        return (
            uniform,
            jax.random.normal(keys[1], (20_000,)),
            jax.random.randint(keys[2], (20_000,), 0, 7),
        )

    uniform, normal, whole = drawn(jax.random.key(0))
    assert stats.kstest(uniform, "uniform").pvalue > 0.01
    assert stats.kstest(normal, "norm").pvalue > 0.01
    assert stats.chisquare(np.bincount(whole)).pvalue > 0.01
    assert abs(np.corrcoef([uniform, normal, whole]) - np.eye(3)).max() < 0.03


def test_each_step_has_keys_of_its_own_that_serve_all_of_jax_random(float64):
    keys = jax.vmap(draws.step_keys, (None, 0))(jax.random.key(0), np.arange(500))
    assert len(np.unique(jax.random.key_data(keys).reshape(-1, 2), axis=0)) == 1000
    assert jax.eval_shape(jax.random.poisson, keys[0, 0], 2.0).shape == ()  # it takes no other kind
