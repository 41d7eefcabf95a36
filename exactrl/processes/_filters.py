"""Polynomials in the backshift operator B, as lists that start with the constant, in any field."""

import itertools
from collections import deque
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._types import Array, Number

Polynomial: TypeAlias = Sequence[Number] | Array


def product(*factors: Polynomial) -> list[Number]:
    total: Array = np.array([1], dtype=object)
    for factor in factors:
        total = np.convolve(total, np.array(factor, dtype=object))
    return list(total)


def response(ar: Arithmetic, top: Polynomial, bottom: Polynomial) -> Iterator[Number]:
    """The impulse response of top / bottom, where bottom starts with 1."""
    recent: deque[Number] = deque(maxlen=len(bottom) - 1)
    for push in itertools.chain(top, itertools.repeat(ar.number(0))):
        value = ar.centre(push - sum(c * past for c, past in zip(bottom[1:], recent, strict=False)))
        recent.appendleft(value)
        yield value


def _step_down(polynomial: Polynomial) -> Iterator[Polynomial]:
    """The predictors of each lower order of the process 1 / polynomial (Levinson, in reverse)."""
    while len(polynomial) > 1:
        yield polynomial
        k = polynomial[-1]
        pairs = zip(polynomial[:-1], polynomial[:0:-1], strict=True)
        polynomial = [(a - k * b) / (1 - k * k) for a, b in pairs]


def is_stable(polynomial: Polynomial) -> bool:
    """Whether all roots are outside the unit circle: exact for rational coefficients."""
    return all(abs(each[-1]) < 1 for each in _step_down(polynomial))


def inverse_roots(polynomial: Polynomial) -> Array:
    return np.roots([float(c) for c in polynomial])


def root_radius(polynomial: Polynomial) -> float:
    """The largest inverse root in size, in floats."""
    return float(np.abs(inverse_roots(polynomial)).max(initial=0))


def covariances(tops: Sequence[Polynomial], bottom: Polynomial) -> Array:
    """The covariance matrix of the processes top / bottom, driven by one noise of variance 1.

    The state of 1 / bottom, with companion matrix A, has the covariance G that solves the
    Lyapunov equation G = A G A' + e e'. That G is Toeplitz, and Levinson's recursion gives it.
    """
    predictors = list(_step_down(bottom))[::-1]
    gamma = [reduce(lambda total, each: total / (1 - each[-1] * each[-1]), predictors, bottom[0])]
    size = max(map(len, tops), default=0)
    for lag in range(1, size):
        weights = predictors[min(lag, len(predictors)) - 1][1:] if predictors else []
        gamma.append(0 * gamma[0] - sum(w * gamma[-i] for i, w in enumerate(weights, 1)))
    state = np.array([[gamma[abs(i - k)] for k in range(size)] for i in range(size)], dtype=object)
    rows = np.array([[*top, *[0] * (size - len(top))] for top in tops], dtype=object)
    return rows @ state @ rows.T if len(tops) else np.empty((0, 0), dtype=object)
