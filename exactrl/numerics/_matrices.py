"""Covariance matrices that users give."""

import math

import numpy as np

from exactrl.numerics._types import ArrayLike, Floats

# Correlations may differ across the diagonal by this much, as rounding in a file makes them do.
_ASYMMETRY = 1e-8


def root_of(name: str, matrix: ArrayLike) -> Floats:
    """The lower Cholesky factor of a covariance matrix, which may be given flat, row by row.

    We factor the correlation matrix, so that the variables may have very different units.
    """
    try:
        entries = np.array(matrix, dtype=float)
        square = entries.reshape(math.isqrt(entries.size), -1)
        with np.errstate(all="ignore"):
            sds = np.sqrt(np.diag(square))
            correlation = square / sds / sds[:, None]
        if np.allclose(correlation, correlation.T, rtol=0, atol=_ASYMMETRY):
            return sds[:, None] * np.linalg.cholesky(correlation)
    except (TypeError, ValueError):  # numpy's LinAlgError is a ValueError
        pass
    raise ValueError(f"{name} must be a symmetric positive definite matrix, not {matrix!r:.60}")
