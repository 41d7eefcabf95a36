"""Choosing a chart's one continuous constant to meet an in-control target.

We solve log(ARL / target) = 0, or the like for a quantile, since log ARL is nearly straight in a
limit. Secant steps of limited size go from a guess until the root is bracketed, and the bracket is
then narrowed until the equation holds to about twelve digits.

Runs rules make three other outcomes possible. The ARL may level off, because some rules signal
however wide the limits are. It may turn back, because others signal on points near the centre. And
it may jump, as a zone's line passes a head start. Each is reported with what can be attained.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Self

import numpy as np

from exactrl.numerics._checks import constant, integer, one_of, real
from exactrl.numerics._errors import DesignWarning
from exactrl.numerics._roots import Bracket, narrow_bracket
from exactrl.numerics._types import Constant
from exactrl.runlength._distribution import RunLength

_MISS = 1e-6  # an `excess` that shows in the seven digits of a message
_ENDLESS = 600  # an `excess` so large that it stands for a chart that never signals
# The first step is this share of the guess, to learn the slope. A known slope allows more.
_PROBE, _MAX_FIRST_STEP = 0.001, 0.1
# The factors by which a step may change the constant. Too wide a limit is the dearer mistake.
_MAX_RISE, _MAX_FALL = 1.3, 3
# The run length has levelled off if so long a relative step changes its `excess` so little.
_LONG_STEP, _NO_CHANGE = 0.1, 1e-11


@dataclass(frozen=True)
class Goal:
    """An in-control ARL, or else the probability `value` of a signal within `steps` points."""

    value: float
    steps: int | None = None
    close: float = 2e-12
    """How small an `excess` counts as none."""
    exact_value: Constant | None = field(default=None, kw_only=True)
    """The `value` as the user gave it, which may have more digits than a float."""

    @classmethod
    def of(cls, arl0: Any, median: Any, quantile: Sequence[Any] | None) -> Self:
        """The goal that the public arguments of these names ask for. By default it is 370."""
        one_of(arl0=arl0, median=median, quantile=quantile)
        if median is not None:
            return cls(0.5, integer("median", median, 1, 10**30))
        if quantile is None:
            arl = constant("arl0", 370 if arl0 is None else arl0, above=1, high=1e30)
            return cls(float(arl), exact_value=arl)
        if np.shape(quantile) != (2,):
            raise ValueError(
                f"quantile must be a probability q and a run length k, not {quantile!r}"
            )
        level = real("q in quantile", quantile[0], low=1e-30, below=1)
        return cls(
            float(level), integer("k in quantile", quantile[1], 1, 10**30), exact_value=level
        )

    @property
    def arl(self) -> float:
        """The ARL of a geometric run length that meets the goal."""
        return self.value if self.steps is None else 1 - self.steps / math.log1p(-self.value)

    def excess(self, length: RunLength) -> float:
        """By how much a run length is too long, on a logarithmic scale.

        For a quantile, the ratio is that of the cumulative hazards -log P(T > steps), which for a
        geometric run length is nearly that of the ARLs. It is kept finite, and within exp's range.
        """
        if self.steps is None:
            return min(math.log(length.mean() / self.value), 700)
        ended = max(length.cdf(self.steps), 1e-300)
        if ended < 0.9:
            hazard = -math.log1p(-ended)
        else:  # 1 - ended would have lost digits
            hazard = -math.log(max(length.sf(self.steps), 1e-300))
        # Aim a hair short, so that the quantile is `steps` whichever way the last digit falls.
        return math.log(-math.log1p(-self.value) / hazard) + 5 * self.close

    def exact_excess(self, length: RunLength) -> Fraction:
        """By what share a run length with `digits` is too long, with no rounding to floats."""
        target = real("the target", self.exact_value or self.value)
        if self.steps is None:
            return real("the ARL0", length.mean()) / target - 1
        return 1 - real("the probability", length.cdf(self.steps)) / target

    def describe(self, excess: float = 0) -> str:
        """In words, the goal, or what a run length with this `excess` attains."""
        if self.steps is None:
            return f"an ARL0 of {self.value * math.exp(excess):.7g}"
        level = -math.expm1(math.log1p(-self.value) / math.exp(excess))
        return f"a probability of {level:.7g} of a false alarm within {self.steps} points"


def calibrate(
    goal: Goal,
    length: Callable[[float], RunLength],
    name: str,
    guess: float,
    low: float,
    high: float,
    rate: float | None = None,
) -> float:
    """The positive constant, from `low` to `high`, whose run `length` meets the goal.

    It is sought on the side where run lengths rise with the constant, and `name` is what messages
    call it. `rate`, an estimate of the slope of log ARL at the guess, saves a step. If the run
    length jumps over the goal, the constant just past the jump comes with a warning.
    """
    known: dict[float, float] = {}

    def excess(x: float) -> float:
        if x not in known:
            known[x] = goal.excess(length(x))
        return known[x]

    earlier = last = min(max(guess, low), high)
    upwards = excess(last) < 0
    share = _PROBE if rate is None else min(abs(excess(last)) / (rate * last), _MAX_FIRST_STEP)
    x = min(max(last * (1 + share if upwards else 1 - share), low), high)
    while abs(excess(x)) > goal.close and (excess(x) < 0) == upwards:
        change = excess(x) - excess(last)
        slope = change / (x - last) if x != last else 0
        has_levelled = upwards and abs(change) < _NO_CHANGE and abs(x / last - 1) > _LONG_STEP
        if upwards and slope < 0 and not has_levelled:
            peak = _peak(excess, earlier if earlier != last else max(low, last / 10), x)
            if excess(peak) < 0:
                raise _out_of_reach(goal, name, "the rules allow at most", excess(peak))
            return calibrate(goal, length, name, 0.98 * peak, low, peak)  # on its rising side
        if x in (low, high) or (has_levelled and excess(x) > -_ENDLESS):
            words = "the rules cap it at" if has_levelled else f"{name} = {x:g} gives"
            raise _out_of_reach(goal, name, words, excess(x))
        # With no slope to follow, the step is the longest that is allowed.
        step = -excess(x) / slope if slope > 0 else math.copysign(math.inf, -excess(x))
        earlier, last = last, x
        x = min(max(x + step, x / _MAX_FALL, low), x * _MAX_RISE, high)
    x, other = _close_in(excess, last, x, goal.close)
    if abs(excess(x)) <= _MISS:
        return x
    short, long = sorted((x, other), key=excess)
    return _past_jump(goal, name, excess, short, long)


def _peak(excess: Callable[[float], float], low: float, high: float) -> float:
    """The constant with the longest run length, between two on either side of it."""
    from scipy.optimize import minimize_scalar

    return minimize_scalar(lambda x: -excess(x), bounds=(low, high), method="bounded").x


def _close_in(excess: Callable[[float], float], last: float, x: float, close: float) -> Bracket:
    """Narrow a bracket until its better end meets the goal, or it holds a jump over the goal.

    It stops short of a jump itself, where a head start would be exactly on a zone's line.
    """

    def is_jump(newest: float, replaced: float, opposite: float) -> bool:
        """Whether the bracket is tiny, and yet its end has come no nearer to the goal."""
        narrow = abs(newest - opposite) < 1e-11 * newest
        level = abs(excess(newest) - excess(replaced)) < 1e-9
        return narrow and level and _MISS < abs(excess(newest)) < _ENDLESS

    return narrow_bracket(excess, last, x, close, is_jump=is_jump)


def _past_jump(
    goal: Goal, name: str, excess: Callable[[float], float], short: float, long: float
) -> float:
    """The constant just past a jump over the goal, which lies between these two."""
    jump = (
        f"no {name} gives {goal.describe()}: at {name} = {long:.7g} it jumps from "
        f"{goal.describe(excess(short))} to "
    )
    if not excess(long) < _ENDLESS:
        raise ValueError(jump + "a chart that never signals")
    # Monitoring takes a point within 1e-9 of a line to be on it, so stay clear of the jump.
    clear = float(f"{long * (1 + 1e-7):.8g}")
    if 0 <= excess(clear) < excess(long) + 100 * _MISS:
        long = clear
    taken = f"{goal.describe(excess(long))}, which is the one taken"
    warnings.warn(jump + taken, DesignWarning, stacklevel=5)
    return long


def _out_of_reach(goal: Goal, name: str, words: str, excess: float) -> ValueError:
    return ValueError(f"no {name} gives {goal.describe()}: {words} {goal.describe(excess)}")
