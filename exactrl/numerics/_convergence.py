"""Error control by refinement: compute again with more nodes until the result stays the same.

A Gauss rule or a series of polynomials, applied to a smooth function, has an error that falls
geometrically with its size. The difference between two sizes is then almost wholly the error of
the smaller. We report that difference as the error, and return the result of the larger size,
which is better still. This is an estimate of the error and not a proof.

Each solver chooses its own sizes, since it knows what a node costs and how many are likely to do.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._types import Array, Floats

# Two sizes can agree to the last bit by luck, so at most this many digits beyond the aim are
# claimed. In floats that makes 12.
_MOST_SURPLUS = 0.7
# Where the error falls steadily, more nodes gain whole digits. A gain below this is rounding.
_LEAST_GAIN = 0.2
# A result that rounding stops short of the aim is kept if it is 10^0.6, or four, times more
# accurate than promised, because the size of a rounding error is itself known only roughly.
_ROUNDING_MARGIN = 0.6


class Converged(NamedTuple):
    """The outcome of `converge`."""

    values: Array
    """The results at the last size, without the error bounds that balls carry."""
    digits: float
    """The estimated number of correct digits in the least accurate of them."""
    size: int
    """The size before the last, which is the least that was shown to be enough."""


def converge(
    ar: Arithmetic,
    approximate: Callable[[int], Any],
    sizes: Iterable[int],
    failure: AccuracyError | None = None,
    *,
    aim: float | Floats | None = None,
    plausible: Callable[[Array], object] | None = None,
    steady: bool = False,
) -> Converged:
    """Call `approximate` at each of the `sizes` until two in a row give the same values.

    Parameters
    ----------
    approximate
        Takes a size to a number, or to a list or an array of numbers.
    failure
        The error to raise if the sizes run out. The default asks for a longer arithmetic.
    aim
        The digits to which the values must agree, or an array with the digits for each value.
        The default is the arithmetic's aim.
    plausible
        A further test that the values must pass, as that probabilities add up to 1. It catches two
        sizes that agree only because both have missed a narrow peak.
    steady
        Whether each size is sure to improve on the one before. If one then does not, rounding is
        the cause and more nodes cannot help, so `Imprecise` asks for a longer arithmetic at once.
    """
    wanted = ar.aim if aim is None else aim
    coarse, coarse_size, best = None, 0, -math.inf
    for size in sizes:
        fine = np.array(approximate(size), dtype=ar.dtype)[()]
        if coarse is not None and (plausible is None or plausible(fine)):
            agreement = np.asarray(ar.scale(fine) - ar.magnitude(fine - coarse))
            digits = float(agreement.min())
            if (agreement >= wanted).all():
                return Converged(ar.centre(fine), min(digits, ar.aim + _MOST_SURPLUS), coarse_size)
            if steady and not digits > best + _LEAST_GAIN:
                return Converged(fine, _despite_rounding(ar, min(digits, best)), coarse_size)
            best = digits
        coarse, coarse_size = fine, size
    raise failure or Imprecise("an integral does not converge")


def _despite_rounding(ar: Arithmetic, digits: float) -> float:
    """The digits that rounding has left, if they keep the promise. Balls can always be longer."""
    if ar is DOUBLE and digits > ar.promise + _ROUNDING_MARGIN:
        return digits
    raise Imprecise("rounding errors keep the result from converging")
