"""Designs for an ARL that is averaged over Phase I, which is infinite once the limit is too wide.

The average is dearest to compute just short of the limit at which it diverges, the pole, and a
search that knows nothing of the pole keeps landing there. So we find the pole first, which takes no
run length, and search well below it. Only if the target is not met there do we go nearer, on the
scale -log(1 - limit / pole), on which the logarithm of the average is nearly straight.
"""

import math
from collections.abc import Callable
from functools import cache

from exactrl.charts.classical._phase1_goal import Phase1Goal
from exactrl.numerics._errors import AccuracyError
from exactrl.runlength._distribution import RunLength
from exactrl.solvers._target import Goal, calibrate
from exactrl.solvers.phase1.estimates._law import AverageOverEstimates

_FAR = 3  # a pole beyond so many times the guess is not in the search's way
_SAFE = 0.9  # up to this share of the pole, an average costs little more than any other
_NEAREST = 12  # -log(1 - limit / pole), past which a float cannot place the limit finely enough


def calibrate_finite(
    goal: Goal,
    length: Callable[[float], RunLength],
    name: str,
    guess: float,
    low: float,
    high: float,
    rate: float | None = None,
) -> float:
    """As `calibrate`, but keeping to limits at which an averaged ARL is finite."""
    is_averaged = (
        isinstance(goal, Phase1Goal) and goal.phase1 and not (goal.guarantee or goal.steps)
    )
    pole = _pole(length, low, min(_FAR * max(guess, low), high)) if is_averaged else None
    if pole is None:
        return calibrate(goal, length, name, guess, low, high, rate)
    length = cache(length)
    safe = max(_SAFE * pole, low)
    if goal.excess(length(safe)) >= 0:
        return calibrate(goal, length, name, guess, low, safe, rate)

    def limit(nearness: float) -> float:
        return -pole * math.expm1(-nearness)

    def near_pole(nearness: float) -> RunLength:
        run = length(limit(nearness))
        if isinstance(run._law, AverageOverEstimates):  # a search takes several such averages
            run._law.work_limit = AverageOverEstimates.work_limit / 3
        return run

    first = -math.log1p(-safe / pole)
    try:
        return limit(calibrate(goal, near_pole, name, first, first, _NEAREST))
    except AccuracyError:
        raise AccuracyError(
            f"the ARL0, averaged over Phase I, is infinite from {name} = {pole:.6g}, and too close "
            f"to diverging to be computed before it reaches {goal.value:g}: design for a median or "
            "a guarantee, or take a larger reference"
        ) from None


def _pole(length: Callable[[float], RunLength], low: float, high: float) -> float | None:
    """The limit at which the ARL turns infinite, by bisection, if that is within the range."""

    def finite(limit: float) -> bool:
        return length(limit)._law.finite(1)

    if finite(high) or not finite(low):
        return None
    while high - low > 1e-7 * high:  # finer than the nearest approach, exp(-_NEAREST)
        middle = (low + high) / 2
        low, high = (middle, high) if finite(middle) else (low, middle)
    return low
