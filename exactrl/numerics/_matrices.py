"""Covariance matrices that users give."""

import math

import numpy as np

from exactrl.numerics._types import ArrayLike, Floats


def root_of(name: str, matrix: ArrayLike) -> Floats:
    """The lower Cholesky factor of a matrix, or of its entries row by row, in whatever units."""
    try:
        entries = np.array(matrix, dtype=float)
        square = entries.reshape(math.isqrt(entries.size), -1)
        with np.errstate(all="ignore"):
            spread = np.sqrt(np.diag(square))
            unitless = square / spread / spread[:, None]
        if np.allclose(unitless, unitless.T, 0, 1e-8):
            return spread[:, None] * np.linalg.cholesky(unitless)
    except (TypeError, ValueError):  # numpy's LinAlgError is a ValueError
        pass
    raise ValueError(f"{name} must be a symmetric positive definite matrix, not {matrix!r:.60}")
