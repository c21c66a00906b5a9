import numpy as np
import pytest
from scipy import sparse

from rezago_models.nowcasts.adaptive.algebra import Squares, cholesky, invert


def positive_definite(size):
    root = np.random.default_rng(size).normal(size=(size, size))
    return root @ root.T + np.eye(size)


@pytest.mark.parametrize("size", [1, 40, 301])
def test_the_inverse_is_numpys(size):
    matrix = positive_definite(size)
    np.testing.assert_allclose(invert(cholesky(matrix.copy())), np.linalg.inv(matrix), atol=1e-10)


@pytest.mark.parametrize("value", [-1.0, np.nan])
def test_a_matrix_without_a_factor_is_refused(value):
    with pytest.raises(np.linalg.LinAlgError):
        cholesky(np.diag([1.0, value, 1.0]))


def test_squares_give_what_dense_products_do():
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(30, 12)) * (rng.random((30, 12)) < 0.3)
    rows[4] = 0
    weights, covariance, squares = (
        rng.random(30),
        positive_definite(12),
        Squares(sparse.csr_array(rows)),
    )
    np.testing.assert_allclose(squares.weighted_sum(weights), np.tril(rows.T * weights @ rows))
    np.testing.assert_allclose(squares.variances(covariance), np.diag(rows @ covariance @ rows.T))
