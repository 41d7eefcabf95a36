"""The control-chart constants as users ask for them."""

from collections.abc import Callable

import exactrl.statistics._constants as _constants
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import ACCURACY
from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._checks import integer
from exactrl.numerics._precision import Precision
from exactrl.numerics._types import Digits, Number

MAX_N = 10**9
"""The largest sample for which the constants are given."""


def _value(
    constant: Callable[[int, Arithmetic], Number], n: int, digits: int | None
) -> float | Digits:
    n = integer("n", n, 2, MAX_N)
    return Precision.of(digits).compute(lambda ar: [constant(n, ar)])[0]


@documented(ACCURACY)
def c4(n: int, digits: int | None = None) -> float | Digits:
    """The mean of the standard deviation of n standard normal values.

    Parameters
    ----------
    n
        The size of the sample, at least 2.

    Examples
    --------
    >>> round(c4(5), 6)
    0.939986
    """
    return _value(_constants.c4, n, digits)


@documented(c4)
def d2(n: int, digits: int | None = None) -> float | Digits:
    """The mean of the range of n standard normal values.

    Examples
    --------
    >>> round(d2(5), 6)
    2.325929
    """
    return _value(_constants.d2, n, digits)


@documented(c4)
def d3(n: int, digits: int | None = None) -> float | Digits:
    """The standard deviation of the range of n standard normal values.

    Parameters
    ----------
    digits
        Compute this many significant digits, up to 150, in place of double precision. The result is
        then an `mpmath.mpf`.

    Examples
    --------
    >>> round(d3(5), 6)
    0.864082
    """
    return _value(_constants.d3, n, digits)
