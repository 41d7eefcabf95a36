"""Designs for a discrete statistic, where only some in-control run lengths can be attained.

The ARL0 changes only when a limit passes a value that the chart can take. So the designs that
differ can be listed from the narrowest on, and a target is met by searching that list.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from exactrl.charts.classical._phase1_goal import Phase1Goal
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import plain
from exactrl.numerics._errors import TooLarge
from exactrl.numerics._roots import last_true
from exactrl.rules._order import MovingRange
from exactrl.rules._rules import LIMIT, KOfW, Rule
from exactrl.runlength._distribution import RunLength
from exactrl.solvers.finite._cusum_on_lattice import LatticeCusum
from exactrl.solvers.finite._machine import MAX_STATES
from exactrl.statistics._lattice import MAX_VALUES, Discrete, Lattice

_EQUAL = 1e-12  # the relative difference below which two ARLs or two chances are the same
_PEAK_TRIALS = 16  # designs tried in search of the largest ARL, where it does not rise throughout
_MOST_EQUAL_DESIGNS = 10**6  # that may share one ARL0
# Probability limits are listed for chances between these. The search starts near 3 sigma's.
_LEAST_TAIL, _USUAL_TAIL, _LARGEST_TAIL = 1e-15, 2e-3, 0.25
# Secant steps towards an EWMA's L, in thousandths. A long one could reach an ARL beyond floats.
_SECANT_STEPS, _FIRST_SECANT_STEP, _LONGEST_SECANT_STEP = 6, 100, 700
_MAX_DECIMALS = 17  # of a float


@dataclass
class AttainableDesigns:
    """The charts that differ from `like` only in the constant `name`, from the narrowest on."""

    like: Any
    name: str
    value: Callable[[int], Any]
    """The constant of the design at each index."""
    size: int
    guess: int
    """The index at which searches start."""
    dist: object = "normal"
    """The in-control distribution."""
    peaks: bool = False
    """Whether run lengths fall again, as under a rule on points near the centre."""

    def __getitem__(self, index: int) -> Any:
        return replace(self.like, **{self.name: self.value(index)})

    def arl(self, index: int) -> float:
        return self[index].arl(dist=self.dist)

    def first_not(self, is_short: Callable[[int], bool]) -> int:
        """The first index whose run is not too short, or `size` if all are."""
        last = last_true(is_short, 0, self.size - 1, self.guess)
        return 0 if last is None else last + 1

    def length(self, index: int, goal: Phase1Goal) -> RunLength:
        chart = self[index]
        return goal.length(chart, chart._scheme(), chart._timeline(dist=self.dist))

    def meeting(self, goal: Phase1Goal) -> Any:
        """The narrowest chart that reaches a goal. For a quantile, it passes the point before."""
        if self.peaks:
            trials = np.linspace(self.guess / 2, min(2 * self.guess, self.size - 1), _PEAK_TRIALS)
            peak = max(np.unique(trials.astype(int)).tolist(), key=self.arl)
            return replace(self, size=peak + 1, peaks=False).meeting(goal)
        aim = replace(goal, steps=max(goal.steps - 1, 1)) if goal.steps else goal
        try:
            index = self.first_not(lambda i: aim.excess(self.length(i, goal)) < -3 * goal.close)
        except TooLarge as error:
            raise TooLarge(f"no {self.name} was found for {goal.describe()}: {error}") from None
        if index < self.size:
            length = self.length(index, goal)
            needs_mean = not (goal.steps or goal.guarantee)
            if length.mean() < math.inf if needs_mean else length.cdf(math.inf) > 0:
                return self[index]
        best = f"{self.length(index - 1, goal).mean():.7g}" if index else "none"
        raise ValueError(
            f"no choice of {self.name} gives {goal.describe()}: of the ARL0s, the most that is "
            f"finite is {best}"
        )

    def between(self, low: float, high: float, most: int) -> list[list[Any]]:
        """The nearest design below a range of ARL0, those within it, and the nearest above."""
        if self.peaks:
            raise ValueError("between needs rules whose ARL0 rises with L, unlike nelson7")
        first = self.first_not(lambda index: self.arl(index) < low * (1 - _EQUAL))
        stop = self.first_not(lambda index: self.arl(index) <= high * (1 + _EQUAL))
        if stop - first > most:
            raise ValueError(f"a table has at most {most:,} rows, not {stop - first:,}")
        parts = [first - 1], range(first, stop), [stop]
        return [[self[index] for index in part if 0 <= index < self.size] for part in parts]

    def neighbours(self) -> dict[str, Any]:
        """The attainable designs on either side of `like`, with their ARL0s."""
        if self.peaks:
            return {}
        own = self.like.arl(dist=self.dist)
        narrower, _, wider = self.between(own, own, _MOST_EQUAL_DESIGNS)
        found = {}
        for side, charts in (("wider", wider), ("narrower", narrower)):
            for chart in charts:
                found[f"{side}_{self.name}"] = getattr(chart, self.name)
                found[f"{side}_arl"] = chart.arl(dist=self.dist)
        return found


class EstimatedDesigns(AttainableDesigns):
    """Designs of an EWMA, which are searched by the estimate of each ARL, without its bounds."""

    def length(self, index: int, goal: Phase1Goal) -> RunLength:
        return RunLength(super().length(index, goal)._law)

    def meeting(self, goal: Phase1Goal) -> Any:
        """The ARL is nearly smooth in L, so a few secant steps spare most of the bisection."""
        last, index = self.guess, self.guess + _FIRST_SECANT_STEP
        if last >= 0:
            last_excess = goal.excess(self.length(last, goal))
            for _ in range(_SECANT_STEPS):
                excess = goal.excess(self.length(index, goal))
                slope = (excess - last_excess) / (index - last)
                if not slope > 0:
                    break
                step = np.clip(-excess / slope, -_LONGEST_SECANT_STEP, _LONGEST_SECANT_STEP)
                last, last_excess = index, excess
                index = min(max(index + round(step), 0), self.size - 1)
                if abs(index - last) < _SECANT_STEPS:
                    break
        return AttainableDesigns.meeting(replace(self, guess=index), goal)


def _likely_values(statistic: Discrete) -> range:
    """The values that are not negligibly rare in control."""
    mean, values, far = statistic.moments().mean, statistic.values, statistic.reach(DOUBLE)
    if far > MAX_VALUES:
        raise TooLarge(f"the designs cannot be listed over {MAX_VALUES:,} counts: give the limits")
    return values[bisect.bisect(values, mean - far) : bisect.bisect(values, mean + far)]


def sigma_limits(like: Any, statistic: Discrete, rule: Rule, dist: object) -> AttainableDesigns:
    """A Shewhart chart's L: the roundest between each two at which a line passes a value."""
    mean, sd = statistic.moments()
    sigmas = (np.array(_likely_values(statistic)) - mean) / sd
    lines = [(sigmas, cut) for cut in rule._cuts() if cut]
    lines += [(sigmas - sigmas[0], x.c) for x in rule.members if isinstance(x, MovingRange)]
    passes = np.concatenate([heights * LIMIT / float(cut) for heights, cut in lines])
    ends = [0, *np.unique(passes[passes > 1e-9].round(11)).tolist()]  # rounding parts no two
    ends.append(ends[-1] + 2)  # the widest design has its lines beyond every likely value
    strictly_beyond = not any(isinstance(member, KOfW) for member in rule.members)

    def roundest(index: int) -> float:
        low, high = ends[index : index + 2]
        if low < LIMIT < high or (strictly_beyond and low == LIMIT):
            return LIMIT
        nearest = (round((low + high) / 2, places) for places in itertools.count())
        return next(L for L in nearest if low < L < high)

    peaks = any(getattr(getattr(x, "rule", x), "within", False) for x in rule.members)
    usual = bisect.bisect(ends, LIMIT) - 1
    return AttainableDesigns(like, "L", roundest, len(ends) - 1, usual, dist, peaks)


def probability_limits(
    like: Any, statistic: Discrete, sided: str, dist: object
) -> AttainableDesigns:
    """A Shewhart chart's limits: for each chance, the narrowest with no more beyond either."""
    values = _likely_values(statistic)
    masses = np.array(statistic.law(0, 1, dist).chances(DOUBLE, values[:-1]))
    below, above = (np.append(0, each.cumsum()[:-1]) for each in (masses, masses[::-1]))
    chances = {"lower": below, "upper": above, "two": np.concatenate([below, above])}[sided]
    chances = chances[(chances > _LEAST_TAIL) & (chances < _LARGEST_TAIL)]
    levels = np.unique(chances)[::-1] * (1 + _EQUAL)
    lows, highs = (np.searchsorted(side, levels) - 1 for side in (below, above))
    pairs = [
        (
            values[low] if low and sided != "upper" else None,
            values[-1 - high] if high and sided != "lower" else None,
        )
        for low, high in dict.fromkeys(zip(lows.tolist(), highs.tolist(), strict=True))
    ]
    usual = int(np.count_nonzero(levels > _USUAL_TAIL))
    return AttainableDesigns(like, "limits", pairs.__getitem__, len(pairs), usual, dist)


def decision_intervals(
    like: Any, sums: LatticeCusum, guess: float, dist: object
) -> AttainableDesigns:
    """A CUSUM's h: each value that a sum can take, and first one that any sum above 0 passes."""
    heads = [arm.head for arm in sums.arms]
    grain = math.gcd(*map(sums.grain, sums.arms), *heads)
    first = max(heads) // grain

    def h(index: int) -> Any:
        grains = first + index
        return plain(Fraction(grain, sums.unit) * (grains if grains else Fraction(1, 2)))

    start = int(guess * sums.unit / grain) - first
    return AttainableDesigns(like, "h", h, MAX_STATES, start, dist)


def rounded_reference_value(statistic: Discrete, changed: Lattice) -> Any:
    """The best k for a change, rounded to keep the chain small, at a small cost in delay."""
    with DOUBLE.active():
        k = statistic.balance(changed)

    def ever_finer() -> Iterator[Fraction]:
        if 0 < k < 0.5:
            yield Fraction(1, round(1 / k))
        for power, each in itertools.product(range(_MAX_DECIMALS), (1, 2, 4, 5)):
            yield Fraction(round(k * each * 10**power), each * 10**power)

    tolerance = abs(k - float(statistic.mean)) / 10  # the delay is flat about its least
    return plain(next((each for each in ever_finer() if abs(each - k) <= tolerance), Fraction(k)))
