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
