"""The length of a normal vector with unit variances, in floats and in balls.

With h half the squared length of the mean, half the squared length is a gamma variable of shape
df / 2 + K, where K is Poisson with mean h. The gamma's density and tails are themselves sums of
Poisson terms, so all below are products of matrices of positive numbers.
"""

import math

import numpy as np
from scipy.special import xlog1py

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import Level
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._special import bounded_exp, pi
from exactrl.processes._families import Normal

MAX_TERMS = 20_000_000
MAX_LONG_TERMS = 2_000_000


def chi_tails(ar: Arithmetic, df: int, squares: Number, square: Number) -> Level:
    """P(|X|^2 <= square) and P(|X|^2 > square), for each of the mean's squared lengths."""
    count = _count(ar, squares, square)
    terms = _poisson(ar, np.array([square / 2]), 2 * count + df // 2, df % 2)[0]
    first = 2 * Normal().tails(ar, np.sqrt(square))[1] if df % 2 else ar.number(0)
    gammas = np.cumsum(terms[::-1])[::-1], np.cumsum(np.append(first, terms[:-1]))
    columns = np.stack(gammas, axis=1)[df // 2 :][:count]
    below, above = ar.matmul(_poisson(ar, squares / 2, count, 0), columns).T
    lower = ar.centre(below) < 0.5
    return np.where(lower, below, 1 - above), np.where(lower, 1 - below, above)


def chi_density(ar: Arithmetic, df: int, squares: Number, lengths: Number) -> Number:
    """The density of |X| at some lengths, with a row for each of the mean's squared lengths."""
    count = _count(ar, squares, lengths.max() ** 2)
    shapes = np.arange(count) * 2 + df
    terms = _poisson(ar, lengths**2 / 2, count + df // 2, df % 2)[:, df // 2 :]
    gammas = terms * ar.array(shapes) / lengths[:, None]
    return ar.matmul(_poisson(ar, squares / 2, count, 0), gammas.T)


def _count(ar: Arithmetic, squares: Number, square: Number) -> int:
    """How many values of K matter, however small the sum."""
    near, far = math.sqrt(float(square)), math.sqrt(float(squares.max()))
    peak = near * max(near, min(far, near + 40) if ar is DOUBLE else far) / 2
    logarithm = (ar.aim + 5) * math.log(10)
    count = peak + math.sqrt(2 * logarithm * peak) + logarithm
    if not count * (len(squares) + 2) <= (MAX_TERMS if ar is DOUBLE else MAX_LONG_TERMS):
        raise AccuracyError(
            f"the chi-squared law would take too many terms: the limit is {near:.4g} and the mean "
            f"{far:.4g} standard deviations from the centre"
        )
    return math.ceil(count)


def _poisson(ar: Arithmetic, means: Number, count: int, odd: int) -> Number:
    """m^k exp(-m) / k! for each mean m, with k from 0, or if `odd` from 1/2, in steps of 1."""
    k, m = np.arange(count) + odd / 2, ar.centre(means)[:, None]
    if ar is not DOUBLE:
        first = np.exp(-m) * (2 * np.sqrt(m / pi(ar)) if odd else 1)
        return np.cumprod(np.hstack([first, m * (1 / ar.array(k[1:]))]), axis=1)
    # The term for m = k, times a factor whose logarithm is small wherever the term matters.
    first = -(math.log(math.pi / 2) + 1) / 2 * odd
    peaks = np.cumsum(np.append(first, xlog1py(k[:-1], 1 / k[:-1]) - 1))
    m = np.clip(m, 1e-290, 1e12)
    return bounded_exp(peaks + (k - m) - xlog1py(k, (k - m) / m))
