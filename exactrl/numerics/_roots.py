"""Root finding: one method for each kind of problem that the package meets.

| function | problem | method |
| --- | --- | --- |
| `bracketed_root` | one costly function of a float | secants, guarded by bisection |
| `rising_root` | many functions at once, in floats or balls | Chandrupatla (1997) |
| `positive_root` | a derivative is at hand, as for a quantile | Newton's, on logarithms |
| `last_true` | a condition on whole numbers | doubling steps, then bisection |

SciPy's root finders serve floats only, and importing `scipy.optimize` takes longer than a design.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._elementary import exp, where
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._types import Array, Ints, Number

# The relative width at which a bracket of floats counts as closed: one or two gaps between floats.
_FLOAT_RESOLUTION = 2.0**-52
_LEAST_WIDTH = 1e-300  # and the absolute width, for a root at 0
# A secant step must take a tenth off the function's size, or the next step is a bisection.
_SLOWEST_DECREASE = 0.9
# What `rising_root` aims for: nearly all of a float, or else a few digits more than the results
# that will be built on the root.
_FLOAT_DIGITS = 14.5
_GUARD_DIGITS = 4
# Newton's method doubles its digits near the root, so this allows a long approach from afar.
_MAX_NEWTON_STEPS = 200


def bracketed_root(
    function: Callable[[float], float],
    first: float,
    second: float,
    *,
    f_tolerance: float = 0.0,
    x_tolerance: float = _LEAST_WIDTH,
) -> float:
    """A root between two points at which the function has opposite signs, by `narrow_bracket`."""
    return narrow_bracket(function, first, second, f_tolerance, x_tolerance).root


class Bracket(NamedTuple):
    """Two points between which a function changes sign."""

    root: float
    """The one at which the function is nearer to 0."""
    other: float


def narrow_bracket(
    function: Callable[[float], float],
    first: float,
    second: float,
    f_tolerance: float,
    x_tolerance: float = _LEAST_WIDTH,
    is_jump: Callable[[float, float, float], bool] | None = None,
) -> Bracket:
    """Close in on a root between two points at which the function has opposite signs.

    Each step follows the secant through the last two points. If that would leave the bracket, or
    the step before gained little, the bracket is halved instead, as in Dekker (1969). The search
    ends when the function is within `f_tolerance` of 0, or when the bracket is no wider than
    `x_tolerance` or than floats can resolve. Give the better guess `second`.

    A function may jump over 0. After each step, `is_jump` can end the search, given the newest
    point, the end that it replaced and the opposite end.
    """
    last, f_last = first, function(first)
    x, fx = second, function(second)
    if (fx < 0) == (f_last < 0) and min(abs(fx), abs(f_last)) > f_tolerance:
        raise AccuracyError(f"no root was found between {first:g} and {second:g}")
    far, f_far = last, f_last  # the root is always between x and far
    while min(abs(fx), abs(f_far)) > f_tolerance:
        resolution = x_tolerance + _FLOAT_RESOLUTION * abs(x)
        if abs(far - x) <= resolution:
            break
        step = fx * (x - last) / (f_last - fx) if fx != f_last else math.inf
        if abs(step) < resolution:  # pass the root, so that the far end closes in too
            step = math.copysign(resolution, far - x)
        trial = x + step
        if not min(x, far) < trial < max(x, far) or abs(fx) > _SLOWEST_DECREASE * abs(f_last):
            trial = (x + far) / 2
        last, f_last = x, fx
        x, fx = trial, function(trial)
        replaced = last
        if (fx < 0) != (f_last < 0):
            replaced = far
            far, f_far = last, f_last
        if is_jump is not None and is_jump(x, replaced, far):
            break
    if abs(f_far) < abs(fx):
        x, far = far, x
    return Bracket(float(x), float(far))


def rising_root(
    ar: Arithmetic,
    function: Callable[[Array, Ints], Number],
    low: Array,
    high: Array,
    digits: float | None = None,
) -> Array:
    """Where each of several rising functions crosses 0, or the nearer end if it does not.

    `function(x, which)` evaluates the functions numbered `which` at the points `x`. The method
    is that of Chandrupatla (1997), in his notation: the root is between a and b, where a is the
    newest point, and c is the point that was last dropped. The next point is a + t (b - a).
    Roots hold to `digits` relative to 1 + |x|; by default, to a little more than the arithmetic
    aims for.
    """
    if digits is None:
        digits = _FLOAT_DIGITS if ar is DOUBLE else ar.aim + _GUARD_DIGITS
    tolerance = ar.number(10) ** ar.number(-digits)
    a, b = ar.centre(low), ar.centre(high)
    which = np.arange(len(a))
    fa, fb = ar.centre(function(a, which)), ar.centre(function(b, which))
    roots = where(fa >= 0, a, b)
    unsolved = (fa < 0) & (fb > 0)
    which, a, b, fa, fb = (part[unsolved] for part in (which, a, b, fa, fb))
    t = ar.number(0.5)
    # Bisection alone takes 3.3 steps for a digit; the 100 are for a bracket far wider than 1.
    for _ in range(100 + int(4 * digits)):
        if not len(which):
            return roots
        x = ar.centre(a + t * (b - a))
        fx = ar.centre(function(x, which))
        same_side = (fx > 0) == (fa > 0)
        c, fc, b, fb = np.where(same_side, [a, fa, b, fb], [b, fb, a, fa])
        a, fa = x, fx
        roots[which] = where(abs(fa) < abs(fb), a, b)
        t = _next_fraction(ar, (a, b, c), (fa, fb, fc))
        least = tolerance * (1 + abs(a)) / abs(b - a)  # no point is nearer than this to an end
        t = where(t > least, where(t < 1 - least, t, 1 - least), least)
        unsolved = (least < 0.5) & (fa != 0)
        which, a, b, fa, fb, t = (part[unsolved] for part in (which, a, b, fa, fb, t))
    raise AccuracyError("a root was not found to the accuracy needed")


def _next_fraction(ar: Arithmetic, points: tuple[Array, ...], values: tuple[Array, ...]) -> Array:
    """Chandrupatla's t: from the inverse quadratic where that is monotone, and otherwise 1/2."""
    a, b, c = points
    fa, fb, fc = values
    xi = (a - b) / (c - b)
    phi = (fa - fb) / (fc - fb)
    monotone = (phi * phi < xi) & ((1 - phi) * (1 - phi) < 1 - xi)
    t = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    return where(monotone, t, ar.number(0.5))


def positive_root(
    ar: Arithmetic, log_step: Callable[[Any], Number], guess: Number, digits: float
) -> Any:
    """A positive root, or an array of them, by Newton's method in log x.

    `log_step(x)` is the step in log x. To solve F(x) = p for a tail probability F, it is
    log(p / F(x)) F(x) / (x F'(x)). That is exact where F is a power of x, as most tails nearly
    are, and it can never make x negative. Each step squares the relative error, so we stop after
    one that is below 10^(-digits / 2).
    """
    x = ar.centre(guess)
    for _ in range(_MAX_NEWTON_STEPS):
        step = ar.centre(log_step(x))
        x = ar.centre(x * exp(step))
        if np.all(ar.magnitude(step) < -digits / 2):
            return x
    raise Imprecise("Newton's method did not find a quantile")


def last_true(holds: Callable[[int], bool], low: int, high: int, guess: int) -> int | None:
    """The largest i from `low` to `high` that `holds`, if it holds up to a point and not beyond.

    Steps double away from `guess` until the answer is bracketed, and bisection follows, so a good
    guess costs two evaluations. The result is None if the condition fails even at `low`.
    """
    good, bad = low - 1, high + 1
    at, step = min(max(guess, low), high), 1
    while bad - good > 1:
        if holds(at):
            good, at = at, at + step
        else:
            bad, at = at, at - step
        step *= 2
        if not good < at < bad:
            at = (good + bad) // 2
            step = high - low + 1  # so long that every later step is a bisection too
    return good if good >= low else None
