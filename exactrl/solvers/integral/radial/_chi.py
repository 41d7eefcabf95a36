"""The noncentral chi law: the length of a normal vector X with unit variances, in floats or balls.

Half the squared length is a gamma variable of shape df / 2 + K, where K is Poisson and its mean is
half the squared length of X's mean. A gamma density of whole or half-whole shape is itself a
Poisson term, and its tails are sums of such terms. So everything here is a product of matrices of
positive numbers, and keeps its relative accuracy far into the tails. The sum over K stops where its
terms are below the arithmetic's aim.
"""

import math

import numpy as np
from scipy.special import xlog1py

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._elementary import sqrt
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._special import bounded_exp, pi
from exactrl.numerics._types import Array, Number
from exactrl.processes._families import Normal

# The most Poisson terms for one call, in floats and in balls.
MAX_TERMS = 20_000_000
MAX_LONG_TERMS = 2_000_000
_GUARD_DIGITS = 5  # beyond the aim, for the terms that are left out
_FLOAT_REACH = 40  # deviations from its mean, beyond which a normal density underflows


def chi_tails(
    ar: Arithmetic, df: int, noncentralities: Array, square: Number
) -> tuple[Array, Array]:
    """P(|X|^2 <= square) and P(|X|^2 > square), for each squared length of the mean."""
    count = _terms_needed(ar, noncentralities, square)
    is_odd = df % 2 == 1
    # Twice as many terms, so that the last lower tail that is used has all that matter to it.
    terms = _poisson_terms(ar, np.array([square / 2]), 2 * count + df // 2, is_odd)[0]
    lowest_shape_above = 2 * Normal().tails(ar, sqrt(square))[1] if is_odd else ar.number(0)
    gamma_below = np.cumsum(terms[::-1])[::-1]
    gamma_above = np.cumsum(np.append(lowest_shape_above, terms[:-1]))
    by_k = np.stack([gamma_below, gamma_above], axis=1)[df // 2 :][:count]
    below, above = ar.matmul(_poisson_terms(ar, noncentralities / 2, count), by_k).T
    # The sum was made long enough for the smaller tail, so the larger is its complement.
    is_lower = ar.centre(below) < 0.5
    return np.where(is_lower, below, 1 - above), np.where(is_lower, 1 - below, above)


def chi_density(ar: Arithmetic, df: int, noncentralities: Array, lengths: Array) -> Array:
    """The density of |X| at some lengths, with a row for each squared length of the mean."""
    count = _terms_needed(ar, noncentralities, lengths.max() ** 2)
    degrees = df + 2 * np.arange(count)
    terms = _poisson_terms(ar, lengths**2 / 2, count + df // 2, df % 2 == 1)[:, df // 2 :]
    central_densities = terms * ar.array(degrees) / lengths[:, None]
    return ar.matmul(_poisson_terms(ar, noncentralities / 2, count), central_densities.T)


def _terms_needed(ar: Arithmetic, noncentralities: Array, square: Number) -> int:
    """How many values of K matter, however small the sum.

    The largest term is near K = length * distance / 2, where the distance is that of the mean from
    the origin. Past it, the terms fall at least as fast as a Poisson tail.
    """
    length, distance = math.sqrt(float(square)), math.sqrt(float(noncentralities.max()))
    relevant = min(distance, length + _FLOAT_REACH) if ar is DOUBLE else distance
    peak = length * max(length, relevant) / 2
    log_accuracy = (ar.aim + _GUARD_DIGITS) * math.log(10)
    count = peak + math.sqrt(2 * log_accuracy * peak) + log_accuracy
    if not count * (len(noncentralities) + 2) <= (MAX_TERMS if ar is DOUBLE else MAX_LONG_TERMS):
        raise AccuracyError(
            f"the chi-squared law would take too many terms: the limit is {length:.4g} and the "
            f"mean {distance:.4g} standard deviations from the centre"
        )
    return math.ceil(count)


def _poisson_terms(ar: Arithmetic, means: Array, count: int, halves: bool = False) -> Array:
    """m^k exp(-m) / k! for each mean m, with k from 0, or with `halves` from 1/2, in steps of 1."""
    k = np.arange(count) + (0.5 if halves else 0.0)
    m = ar.centre(means)[:, None]
    if ar is not DOUBLE:
        first = np.exp(-m) * (2 * np.sqrt(m / pi(ar)) if halves else 1)
        return np.cumprod(np.hstack([first, m * (1 / ar.array(k[1:]))]), axis=1)
    # In floats, k log(m) - m - log(k!) would lose digits to cancellation. So each term is its peak,
    # at m = k, times a factor whose logarithm is small wherever the term matters.
    first_log_peak = -(math.log(math.pi / 2) + 1) / 2 if halves else 0.0
    log_peaks = np.cumsum(np.append(first_log_peak, xlog1py(k[:-1], 1 / k[:-1]) - 1))
    m = np.clip(m, 1e-290, 1e12)  # so that (k - m) / m is finite, and keeps some digits of k
    return bounded_exp(log_peaks + (k - m) - xlog1py(k, (k - m) / m))
