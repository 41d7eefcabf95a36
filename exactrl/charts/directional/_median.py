"""The affine equivariant median of Hettmansperger and Randles (2002), with its transformation.

With u the unit vector along transform (x - center), the two solve

    mean(u) = 0,    mean(u u') = I / p.

The data are whitened, and then a step of Weiszfeld's for the centre alternates with one of Tyler's
for the transformation. The nearest observation is treated exactly, since Weiszfeld's step stalls
beside one. If the median is an observation, its u is the vector, no longer than 1, that makes the
first equation hold, and the second is scaled to the sum of the squared lengths.
"""

from typing import NamedTuple

import numpy as np

from exactrl.files._samples import as_reference
from exactrl.numerics._checks import real
from exactrl.numerics._matrices import root_of
from exactrl.numerics._types import Floats
from exactrl.statistics._reference import check_reference

_MAX_STEPS = 5000


class HRMedian(NamedTuple):
    """The median, and the upper triangular transformation with 1 in its first place."""

    center: Floats
    transform: Floats


def hr_median(x: object, *, tol: float = 1e-10, missing: str = "error") -> HRMedian:
    """The median and transformation of data with an observation to a row.

    Every entry of both equations holds to within `tol`.

    >>> square = [[x, y] for x in (0, 1, 2, 3) for y in (0, 2, 4, 6)]
    >>> hr_median(square).center.round(9), abs(hr_median(square).transform).round(9).tolist()
    (array([1.5, 3. ]), [[1.0, 0.0], [0.0, 0.5]])
    """
    values = as_reference(x, missing).values
    center, whitener = solve(values, float(real("tol", tol, low=1e-14, below=1)))
    upper = np.linalg.qr(whitener, mode="r")
    upper *= np.sign(np.diag(upper))[:, None]
    return HRMedian(center, upper / upper[0, 0] + 0.0)


def moments(x: Floats) -> tuple[Floats, Floats]:
    """The mean, and a matrix that whitens the sample covariance."""
    check_reference(x[None], 2, cells=False)
    spread = x.std(axis=0)
    return x.mean(axis=0), np.linalg.inv(root_of("the covariance", np.cov((x / spread).T))) / spread


def solve(x: Floats, tol: float) -> tuple[Floats, Floats]:
    """The median, and the transformation up to a rotation."""
    m, p = x.shape
    if p < 2:
        raise ValueError("the data must have at least 2 columns, one for each variable")
    mean, whitener = moments(x)
    z, turn = (x - mean) @ whitener.T, np.eye(p)
    origin = np.zeros(p)  # of z, in the first whitened coordinates
    for _ in range(_MAX_STEPS):
        lengths = np.sqrt(np.einsum("ij,ij->i", z, z))
        nearest = int(lengths.argmin())
        tied = np.flatnonzero(lengths <= lengths[nearest] * (1 + 1e-9) + 1e-14)
        tied = tied[(x[tied] == x[nearest]).all(axis=1)]
        lengths[tied] = np.inf
        weights = 1 / lengths
        signs = z * weights[:, None]
        total, others = weights.sum(), weights @ z
        pull = others - total * z[nearest]
        strength = max(float(np.linalg.norm(pull)), len(tied))
        move = z[nearest] + (1 - len(tied) / strength) * pull / total
        on_it = strength == len(tied)
        pulled = on_it or not z[nearest].any()
        signs[tied] = -pull / strength if pulled else z[nearest] / np.linalg.norm(z[nearest])
        scatter = signs.T @ signs
        scatter /= np.trace(scatter)
        balance = np.abs(others + len(tied) * signs[nearest]).max() / m
        if p * max(balance, np.abs(scatter - np.eye(p) / p).max()) < tol and not (
            on_it and move.any()
        ):
            center = x[nearest] if on_it else mean + np.linalg.solve(whitener, origin)
            return center, turn @ whitener
        origin += np.linalg.solve(turn, move)
        sizes, vectors = np.linalg.eigh(p * scatter)
        if sizes[0] < 1e-12 or np.abs(turn).max() > 1e9:
            break
        step = vectors / np.sqrt(sizes) @ vectors.T
        z, turn = (z - move) @ step, step @ turn
    raise ValueError(
        "the median and transformation do not exist for these data: too many observations are "
        "equal, or lie on one line or plane"
    )
