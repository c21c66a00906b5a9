"""The matrix products that take most of a fit's time."""

import numpy as np
from scipy import linalg, sparse

from rezago_models.arrays import Floats

_SMALL = 128


class Squares:
    """The outer product of each row of a sparse matrix with itself, worked out once."""

    def __init__(self, rows: sparse.csr_array) -> None:
        rows = rows.sorted_indices()
        self.size = rows.shape[1]
        # Each entry is paired with itself and with those before it in its row.
        lengths = np.diff(rows.indptr)
        start = np.repeat(rows.indptr[:-1], lengths)
        partners = np.arange(rows.nnz) - start + 1
        ends = np.append(0, partners.cumsum())
        second = np.arange(ends[-1]) + np.repeat(start - ends[:-1], partners)
        first = np.repeat(np.arange(rows.nnz), partners)
        places = rows.indices[second].astype(np.int64) * self.size + rows.indices[first]
        products = rows.data[first] * rows.data[second]
        self.upper = sparse.csr_array(
            (products, places, ends[rows.indptr]), shape=(len(lengths), self.size**2)
        )
        self.diagonal = rows.power(2)

    def weighted_sum(self, weights: Floats) -> Floats:
        """Its lower triangle, in the order of memory that LAPACK takes without a copy."""
        return np.asarray((weights @ self.upper).reshape(self.size, self.size).T)

    def variances(self, covariance: Floats) -> Floats:
        """Of each row times a vector with this covariance."""
        doubled = 2 * (self.upper @ covariance.ravel(order="K"))
        return np.asarray(doubled - self.diagonal @ covariance.diagonal())


def cholesky(matrix: Floats) -> Floats:
    """The lower factor, from the lower triangle. The matrix is used up."""
    factor, failed = linalg.lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    if failed or not np.isfinite(factor[-1, -1]):
        raise np.linalg.LinAlgError("a covariance or precision is not positive definite")
    return np.asarray(factor)


def invert(factor: Floats) -> Floats:
    """The inverse of a matrix, from its lower Cholesky factor."""
    lower, _ = linalg.lapack.dlauum(_invert_triangle(factor), lower=True, overwrite_c=True)
    inverse: Floats = np.add(lower, lower.T, order="C")
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse


def _invert_triangle(lower: Floats) -> Floats:
    """By halves, which leaves the work to matrix products: twice as fast as OpenBLAS's own way."""
    if len(lower) <= _SMALL:
        return np.asarray(linalg.lapack.dtrtri(lower, lower=True)[0])
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    inverse[:half, :half] = top = _invert_triangle(lower[:half, :half])
    inverse[half:, half:] = bottom = _invert_triangle(lower[half:, half:])
    corner = linalg.blas.dtrmm(1, top, lower[half:, :half], side=1, lower=True)
    inverse[half:, :half] = linalg.blas.dtrmm(-1, bottom, corner, lower=True, overwrite_b=True)
    return inverse
