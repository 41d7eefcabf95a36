"""Constants, functions and polynomials in floats and in balls.

The ranges in which SciPy's special functions may be trusted are in `_ranges.py`.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._types import Array, Number, Values

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)


def pi(ar: Arithmetic) -> Number:
    return math.pi if ar is DOUBLE else ar.number(0).pi()


def apply(ar: Arithmetic, name: str, x: Values) -> Values:
    """A function such as erf or log1p that SciPy and balls both have, real or complex."""
    if ar is DOUBLE:
        return getattr(special, name)(x)
    return np.frompyfunc(lambda ball: getattr(ball, name)(), 1, 1)(x)


@lru_cache(maxsize=256)
def stirling(ar: Arithmetic, x: Any) -> Number:
    """The error of Stirling's formula for log gamma(x)."""
    if ar is not DOUBLE:
        assert isinstance(ar, Ball)
        cancelled = int(x).bit_length() + 8  # the terms are as large as x log x
        with replace(ar, bits=ar.bits + cancelled).active():
            y = ar.number(x)
            return y.lgamma() - (y - 0.5) * y.log() + y - (2 * pi(ar)).log() / 2
    if x < 12:  # from there on, the first term left out of the series is below 1e-16
        return stirling(ar, x + 1) + ((x + 0.5) * math.log1p(1 / x) - 1)
    return sum(term * (1 / x) ** (2 * j + 1) for j, term in enumerate(_STIRLING))


def legendre(ar: Arithmetic, u: Array, degree: int) -> Array:
    """The Legendre polynomials on (0, 1) below a degree, along a new first axis."""
    x = ar.centre(2 * u - 1)
    values = [0 * x + 1, x]
    for k in range(1, degree - 1):
        values.append(ar.centre(((2 * k + 1) * x * values[-1] - k * values[-2]) / (k + 1)))
    return np.array(values)


def chebyshev_basis(ar: Arithmetic, x: Array, degree: int) -> Array:
    """The Chebyshev polynomials on (-1, 1) below a degree, with a point to a row."""
    columns = [0 * x + 1, x]
    while len(columns) < degree:
        columns.append(ar.centre(2 * x * columns[-1] - columns[-2]))
    return np.stack(columns[:degree], axis=1)


def bounded_exp(x: Array) -> Array:
    """exp(x), with 0 for floats so small that they would be slow."""
    if x.dtype == object:
        return np.exp(x)
    return np.exp(x, out=np.zeros_like(x), where=x > -700)
