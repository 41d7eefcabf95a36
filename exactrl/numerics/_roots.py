"""Roots of monotone functions, among reals and among whole numbers."""

from collections.abc import Callable

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._errors import AccuracyError


def rising_root(
    ar: Arithmetic,
    function: Callable[[Number, Number], Number],
    low: Number,
    high: Number,
    digits: float | None = None,
) -> Number:
    """Where each of several rising functions crosses 0, or the nearer end if it does not.

    `function(x, which)` evaluates the functions numbered `which` at the points `x`. The method
    is that of Chandrupatla (1997), which SciPy offers for floats only: inverse quadratic
    interpolation where it is safe, bisection elsewhere. Roots hold to `digits` relative to
    1 + |x|; by default, to a little more than the arithmetic aims for.
    """
    if digits is None:
        digits = 14.5 if ar is DOUBLE else ar.aim + 4
    tolerance = ar.number(10) ** ar.number(-digits)
    a, b = ar.centre(low), ar.centre(high)
    which = np.arange(len(a))
    fa, fb = ar.centre(function(a, which)), ar.centre(function(b, which))
    roots: Number = np.where(fa >= 0, a, b)
    keep = (fa < 0) & (fb > 0)
    which, a, b, fa, fb = (part[keep] for part in (which, a, b, fa, fb))
    t = ar.number(0.5)
    for _ in range(100 + int(4 * digits)):
        if not len(which):
            return roots
        x = ar.centre(a + t * (b - a))
        fx = ar.centre(function(x, which))
        same = (fx > 0) == (fa > 0)
        pairs: Number = np.where(same, [a, fa, b, fb], [b, fb, a, fa])
        c, fc, b, fb = pairs
        a, fa = x, fx
        roots[which] = np.where(abs(fa) < abs(fb), a, b)
        least = tolerance * (1 + abs(a)) / abs(b - a)
        xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
        t = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        t = np.where((phi * phi < xi) & ((1 - phi) * (1 - phi) < 1 - xi), t, ar.number(0.5))
        t = np.where(t > least, np.where(t < 1 - least, t, 1 - least), least)
        keep = (least < 0.5) & (fa != 0)
        which, a, b, fa, fb, t = (part[keep] for part in (which, a, b, fa, fb, t))
    raise AccuracyError("a root was not found to the accuracy needed")


def last_true(holds: Callable[[int], bool], low: int, high: int, guess: int) -> int | None:
    """The largest i from `low` to `high` that `holds`, if it holds up to a point and not beyond.

    Strides double away from `guess`, so a good guess costs two evaluations.
    """
    good, bad = low - 1, high + 1
    at, stride = min(max(guess, low), high), 1
    while bad - good > 1:
        if holds(at):
            good, at = at, at + stride
        else:
            bad, at = at, at - stride
        stride *= 2
        if not good < at < bad:
            at, stride = (good + bad) // 2, high - low + 1
    return good if good >= low else None
