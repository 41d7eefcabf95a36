"""Choosing a chart's one continuous constant to meet an in-control target."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from exactrl.numerics._checks import constant, integer, one_of, real
from exactrl.numerics._errors import DesignWarning
from exactrl.numerics._roots import Bracket, narrow_bracket
from exactrl.runlength._distribution import RunLength

_MISS = 1e-6  # an `excess` that shows in the seven digits of a message
_ENDLESS = 600  # an `excess` so large that it stands for a chart that never signals


@dataclass(frozen=True)
class Goal:
    """An in-control ARL, or else the probability `value` of a signal within `steps` points."""

    value: float
    steps: int | None = None
    close: float = 2e-12
    """How small an `excess` counts as none."""

    @classmethod
    def of(cls, arl0: Any, median: Any, quantile: Sequence[Any] | None) -> Self:
        """From the public arguments of these names."""
        one_of(arl0=arl0, median=median, quantile=quantile)
        if median is not None:
            return cls(0.5, integer("median", median, 1, 10**30))
        if quantile is None:
            return cls(float(constant("arl0", 370 if arl0 is None else arl0, above=1, high=1e30)))
        if np.shape(quantile) != (2,):
            raise ValueError(
                f"quantile must be a probability q and a run length k, not {quantile!r}"
            )
        level = real("q in quantile", quantile[0], low=1e-30, below=1)
        return cls(float(level), integer("k in quantile", quantile[1], 1, 10**30))

    @property
    def arl(self) -> float:
        """The ARL of a geometric run length that meets the goal."""
        return self.value if self.steps is None else 1 - self.steps / math.log1p(-self.value)

    def excess(self, length: RunLength) -> float:
        """By how much a run length is too long, on a logarithmic scale."""
        if self.steps is None:
            return min(math.log(length.mean() / self.value), 700)
        # Aim a hair short, so that the quantile is `steps` whichever way the last digit falls.
        ended = max(length.cdf(self.steps), 1e-300)
        hazard = (
            -math.log1p(-ended) if ended < 0.9 else -math.log(max(length.sf(self.steps), 1e-300))
        )
        return math.log(-math.log1p(-self.value) / hazard) + 5 * self.close

    def describe(self, excess: float = 0) -> str:
        if self.steps is None:
            return f"an ARL0 of {self.value * math.exp(excess):.7g}"
        level = -math.expm1(math.log1p(-self.value) / math.exp(excess))
        return f"a probability of {level:.7g} of a false alarm within {self.steps} points"


class _Known(dict[float, float]):
    """A function's values, each computed once. It is far quicker to make than a `cache`."""

    def __init__(self, function: Callable[[float], float]) -> None:
        self._function = function

    def __missing__(self, x: float) -> float:
        self[x] = value = self._function(x)
        return value


def calibrate(
    goal: Goal,
    length: Callable[[float], RunLength],
    name: str,
    guess: float,
    low: float,
    high: float,
    rate: float | None = None,
) -> float:
    """The constant from `low` to `high` that meets the goal, on the side where run lengths rise.

    Secant steps of limited size go from the guess until the goal is bracketed. If the run length
    levels off or turns back before that, the goal is out of reach. `rate`, an estimate of the
    slope of the logarithm of the ARL at the guess, saves a step.

    If the run length jumps over the goal, the constant just past the jump comes with a warning.
    """
    excess = _Known(lambda x: goal.excess(length(x))).__getitem__
    last = min(max(guess, low), high)
    rising = excess(last) < 0
    first = 0.001 if rate is None else min(abs(excess(last)) / (rate * last), 0.1)
    x = min(max(last * (1 + first if rising else 1 - first), low), high)
    earlier = last
    while abs(excess(x)) > goal.close and (excess(x) < 0) == rising:
        slope = (excess(x) - excess(last)) / (x - last) if x != last else 0
        flat = abs(excess(x) - excess(last)) < 1e-11 and abs(x / last - 1) > 0.1
        if rising and slope < 0 and not flat:
            from scipy.optimize import minimize_scalar

            bounds = (earlier if earlier != last else max(low, last / 10), x)
            peak = minimize_scalar(lambda y: -excess(y), bounds=bounds, method="bounded").x
            if excess(peak) < 0:
                raise _out_of_reach(goal, name, "the rules allow at most", excess(peak))
            return calibrate(goal, length, name, 0.98 * peak, low, peak)
        if x in (low, high) or (flat and rising and excess(x) > -_ENDLESS):
            words = "the rules cap it at" if flat and rising else f"{name} = {x:g} gives"
            raise _out_of_reach(goal, name, words, excess(x))
        step = -excess(x) / slope if slope > 0 else math.inf if rising else -math.inf
        earlier, last = last, x
        x = min(max(x + step, x / 3, low), 1.3 * x, high)
    x, other = _close_in(excess, last, x, goal.close)
    if abs(excess(x)) <= _MISS:
        return x
    return _past_jump(goal, name, excess, *sorted((x, other), key=excess))


def _close_in(excess: Callable[[float], float], last: float, x: float, close: float) -> Bracket:
    """Narrow a bracket until its better end meets the goal, or it holds a jump over the goal.

    It stops short of a jump itself, where a head start would be exactly on a zone's line.
    """

    def is_jump(newest: float, replaced: float, opposite: float) -> bool:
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
