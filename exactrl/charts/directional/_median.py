"""The affine equivariant median of Hettmansperger and Randles (2002), with its transformation.

With u the unit vector along transform (x - center), the two solve

    mean(u) = 0,    mean(u u') = I / p.

The data are whitened, and then a step of Weiszfeld (1937) for the centre alternates with one of
Tyler (1987) for the transformation, until both equations hold. Weiszfeld's step stalls beside an
observation, so the nearest one is treated exactly. If the median is an observation, its u is the
vector, no longer than 1, that makes the first equation hold, and the second is scaled to the sum of
the squared lengths.
"""

from typing import NamedTuple

import numpy as np

from exactrl.files._samples import as_reference
from exactrl.numerics._checks import real
from exactrl.numerics._matrices import root_of
from exactrl.numerics._types import Floats
from exactrl.statistics._reference import check_reference

_MAX_STEPS = 5000  # convergence is linear, and slow when a solution only just exists
# If too many observations lie in one plane, the iteration flattens the data onto it without end.
# It shows in an eigenvalue of the signs' scatter near 0, or in a transformation that keeps growing.
_LEAST_EIGENVALUE = 1e-12
_MAX_STRETCH = 1e9


class HRMedian(NamedTuple):
    """A multivariate median with its transformation, as `hr_median` returns them.

    Attributes
    ----------
    center
        The median of the variables.
    transform
        The upper triangular matrix that standardises the data about the median. Its first entry is
        1.
    """

    center: Floats
    transform: Floats


def hr_median(x: object, *, tol: float = 1e-10, missing: str = "error") -> HRMedian:
    """The affine equivariant multivariate median of Hettmansperger and Randles (2002).

    It comes with a transformation. The signs of the centred and transformed data have the mean 0
    and the covariance matrix I / p.

    Parameters
    ----------
    x
        The data, with an observation in each row and a variable in each column.
    tol
        The largest error that any entry of that mean or that covariance matrix may have.
    missing
        What to do with an observation that lacks a value: "error" stops, and "skip" leaves it out
        with a warning.

    Examples
    --------
    >>> square = [[x, y] for x in (0, 1, 2, 3) for y in (0, 2, 4, 6)]
    >>> hr_median(square).center.round(9), abs(hr_median(square).transform).round(9).tolist()
    (array([1.5, 3. ]), [[1.0, 0.0], [0.0, 0.5]])
    """
    values = as_reference(x, missing).values
    center, whitener = median_and_whitener(values, float(real("tol", tol, low=1e-14, below=1)))
    upper = np.linalg.qr(whitener, mode="r")  # a rotation changes neither equation
    upper *= np.sign(np.diag(upper))[:, None]
    return HRMedian(center, upper / upper[0, 0] + 0.0)  # adding 0 turns each -0.0 into 0.0


def mean_and_whitener(x: Floats) -> tuple[Floats, Floats]:
    """The mean, and a matrix that whitens the sample covariance."""
    check_reference(x[None], 2, cells=False)
    sds = x.std(axis=0)
    root = root_of("the covariance", np.cov((x / sds).T))
    return x.mean(axis=0), np.linalg.inv(root) / sds


def median_and_whitener(x: Floats, tol: float) -> tuple[Floats, Floats]:
    """The median, and the transformation up to a rotation and a scale.

    The data z are kept centred at the present estimate and transformed by it. With y the data as
    first whitened, z = transform (y - origin).
    """
    p = x.shape[1]
    if p < 2:
        raise ValueError("the data must have at least 2 columns, one for each variable")
    mean, whitener = mean_and_whitener(x)
    z = (x - mean) @ whitener.T
    transform, origin = np.eye(p), np.zeros(p)
    for _ in range(_MAX_STEPS):
        step = _weiszfeld_step(x, z)
        scatter = step.signs.T @ step.signs
        scatter /= np.trace(scatter)
        error = p * max(step.imbalance, np.abs(scatter - np.eye(p) / p).max())
        if error < tol:
            if step.observation is None:
                return mean + np.linalg.solve(whitener, origin), transform @ whitener
            if not step.move.any():
                return x[step.observation], transform @ whitener
        origin += np.linalg.solve(transform, step.move)
        eigenvalues, vectors = np.linalg.eigh(p * scatter)
        if eigenvalues[0] < _LEAST_EIGENVALUE or np.abs(transform).max() > _MAX_STRETCH:
            break
        inverse_root = vectors / np.sqrt(eigenvalues) @ vectors.T  # Tyler's step
        z = (z - step.move) @ inverse_root
        transform = inverse_root @ transform
    raise ValueError(
        "the median and transformation do not exist for these data: too many observations are "
        "equal, or lie on one line or plane"
    )


class _MedianStep(NamedTuple):
    """One step towards the spatial median of data that are centred at the last estimate."""

    move: Floats
    observation: int | None
    """The observation on which the step lands, if it does."""
    signs: Floats
    """The vector u of each observation, before the step."""
    imbalance: float
    """The largest entry of their mean, in absolute value."""


def _weiszfeld_step(x: Floats, z: Floats) -> _MedianStep:
    """A step that lowers the sum of the distances to the rows of z, which stand for those of x.

    Weiszfeld bounds each distance by a quadratic, and minimises the sum of these. We keep the
    distances to the nearest observation and its copies as they are. The minimum is then at that
    observation, unless the pull of the others on it is stronger than the number of copies.
    """
    distances = np.sqrt(np.einsum("ij,ij->i", z, z))
    nearest = int(distances.argmin())
    as_near = np.flatnonzero(distances <= distances[nearest] * (1 + 1e-9) + 1e-14)  # to rounding
    copies = as_near[(x[as_near] == x[nearest]).all(axis=1)]
    distances[copies] = np.inf  # which leaves them out of the weighted sums
    weights = 1 / distances
    total_weight, sum_of_signs = weights.sum(), weights @ z
    pull = sum_of_signs - total_weight * z[nearest]
    strength = max(float(np.linalg.norm(pull)), len(copies))
    move = z[nearest] + (1 - len(copies) / strength) * pull / total_weight
    lands = strength == len(copies)

    signs = z * weights[:, None]
    if lands or not z[nearest].any():
        signs[copies] = -pull / strength
    else:
        signs[copies] = z[nearest] / np.linalg.norm(z[nearest])
    imbalance = np.abs(sum_of_signs + len(copies) * signs[nearest]).max() / len(z)
    return _MedianStep(move, nearest if lands else None, signs, imbalance)
