import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from jaxopf.powerflow.lu.cofactors import invert_symmetric, negative_eigenvalues


def test_inverses_and_inertia_are_numpys(float64):
    blocks = np.random.default_rng(0).normal(size=(3, 50, 4, 4))
    blocks += blocks.swapaxes(2, 3)
    lanes_last = np.moveaxis(blocks, 1, -1)
    assert_allclose(np.moveaxis(invert_symmetric(lanes_last), -1, 1), np.linalg.inv(blocks), 1e-8)
    expected = (np.linalg.eigvalsh(blocks) < 0).sum(axis=(0, 2))
    assert_array_equal(negative_eigenvalues(lanes_last), expected)
