"""Designs on a lattice, where only some run lengths can be attained."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from exactrl.charts.classical._estimated import Target
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import plain
from exactrl.numerics._errors import TooLarge
from exactrl.numerics._roots import last_true
from exactrl.rules._order import MovingRange
from exactrl.rules._rules import LIMIT, KOfW, Rule
from exactrl.runlength._distribution import RunLength
from exactrl.solvers.finite._cusum_on_lattice import LatticeCusum
from exactrl.solvers.finite._machine import MAX_STATES
from exactrl.statistics._lattice import Discrete, Lattice, reach

_EQUAL = 1e-12


@dataclass
class Ladder:
    """The charts `like` one but for a constant, from the narrowest on. `dist` is in control."""

    like: Any
    name: str
    value: Callable[[int], Any]
    size: int
    guess: int
    dist: object = "normal"
    peaks: bool = False
    """Whether run lengths fall again, as under a rule on points near the centre."""

    def __getitem__(self, rung: int) -> Any:
        return replace(self.like, **{self.name: self.value(rung)})

    def arl(self, rung: int) -> float:
        return self[rung].arl(dist=self.dist)

    def first(self, short: Callable[[int], bool]) -> int:
        """The first rung that is not too short; `size` if all are."""
        last = last_true(short, 0, self.size - 1, self.guess)
        return 0 if last is None else last + 1

    def length(self, rung: int, goal: Target) -> RunLength:
        chart = self[rung]
        return goal.length(chart, chart._scheme(), chart._timeline(dist=self.dist))

    def meeting(self, goal: Target) -> Any:
        """The narrowest chart that reaches a goal: for a quantile, passes the point before it."""
        if self.peaks:
            rungs = np.unique(
                np.linspace(self.guess / 2, min(2 * self.guess, self.size - 1), 16) // 1
            )
            top = max(map(int, rungs), key=self.arl)
            return replace(self, size=top + 1, peaks=False).meeting(goal)
        aim = replace(goal, steps=max(goal.steps - 1, 1)) if goal.steps else goal
        try:
            rung = self.first(lambda rung: aim.excess(self.length(rung, goal)) < -3 * goal.close)
        except TooLarge as error:
            raise TooLarge(f"no {self.name} was found for {goal.describe()}: {error}") from None
        if rung < self.size:
            length = self.length(rung, goal)
            if length.cdf(math.inf) if goal.steps or goal.guarantee else length.mean() < math.inf:
                return self[rung]
        best = f"{self.length(rung - 1, goal).mean():.7g}" if rung else "none"
        raise ValueError(
            f"no choice of {self.name} gives {goal.describe()}: of the ARL0s, the most that is "
            f"finite is {best}"
        )

    def between(self, low: float, high: float, most: int) -> list[list[Any]]:
        """As `Chart._between`."""
        if self.peaks:
            raise ValueError("between needs rules whose ARL0 rises with L, unlike nelson7")
        first = self.first(lambda rung: self.arl(rung) < low * (1 - _EQUAL))
        stop = self.first(lambda rung: self.arl(rung) <= high * (1 + _EQUAL))
        if stop - first > most:
            raise ValueError(f"a table has at most {most:,} rows, not {stop - first:,}")
        parts = [stop], range(first, stop), [first - 1]
        return [[self[rung] for rung in part if 0 <= rung < self.size] for part in parts]

    def neighbours(self) -> dict[str, Any]:
        """The attainable designs on either side of `like`, with their ARL0s."""
        if self.peaks:
            return {}
        own = self.like.arl(dist=self.dist)
        found = {}
        for side, charts in zip(
            ("wider", "", "narrower"), self.between(own, own, 10**6), strict=True
        ):
            for chart in charts if side else ():
                found[f"{side}_{self.name}"] = getattr(chart, self.name)
                found[f"{side}_arl"] = chart.arl(dist=self.dist)
        return found


def _near(statistic: Discrete) -> range:
    """The values that are not negligibly rare in control."""
    mean, sd = statistic.moments()
    values, far = statistic.values, reach(DOUBLE, sd)
    return values[bisect.bisect(values, mean - far) : bisect.bisect(values, mean + far)]


def widths(like: Any, statistic: Discrete, rule: Rule, dist: object) -> Ladder:
    """A Shewhart chart's L: the roundest between each two at which a line passes a value."""
    mean, sd = statistic.moments()
    sigmas = (np.array(_near(statistic)) - mean) / sd
    lines = [(sigmas, cut) for cut in rule._cuts() if cut]
    lines += [(sigmas - sigmas[0], x.c) for x in rule.members if isinstance(x, MovingRange)]
    passes = np.concatenate([heights * LIMIT / float(cut) for heights, cut in lines])
    ends = [0, *np.unique(passes[passes > 1e-9].round(11)).tolist()]
    ends.append(ends[-1] + 2)
    strict = not any(isinstance(member, KOfW) for member in rule.members)

    def roundest(rung: int) -> float:
        low, high = ends[rung : rung + 2]
        nearest = (round((low + high) / 2, places) for places in itertools.count())
        usual = low < LIMIT < high or (strict and low == LIMIT)
        return LIMIT if usual else next(L for L in nearest if low < L < high)

    peaks = any(getattr(getattr(x, "rule", x), "within", False) for x in rule.members)
    return Ladder(like, "L", roundest, len(ends) - 1, bisect.bisect(ends, 3) - 1, dist, peaks)


def tails(like: Any, statistic: Discrete, sided: str, dist: object) -> Ladder:
    """A Shewhart chart's limits: for each chance, the narrowest with no more beyond either."""
    values = _near(statistic)
    masses = np.array(statistic.law(0, 1, dist).chances(DOUBLE, values[:-1]))
    below, above = (np.append(0, each.cumsum()[:-1]) for each in (masses, masses[::-1]))
    chances = np.concatenate([below] * (sided != "upper") + [above] * (sided != "lower"))
    levels = np.unique(chances[(chances > 1e-15) & (chances < 0.25)])[::-1] * (1 + _EQUAL)
    lows, highs = (np.searchsorted(side, levels) - 1 for side in (below, above))
    pairs = [
        (
            values[low] if low and sided != "upper" else None,
            values[-1 - high] if high and sided != "lower" else None,
        )
        for low, high in dict.fromkeys(zip(lows.tolist(), highs.tolist(), strict=True))
    ]
    return Ladder(like, "limits", pairs.__getitem__, len(pairs), int(np.sum(levels > 2e-3)), dist)


def heights(like: Any, sums: LatticeCusum, guess: float, dist: object) -> Ladder:
    """A CUSUM's h: each value that a sum can take, and first one that any sum above 0 passes."""
    heads = [arm.head for arm in sums.arms]
    grain = math.gcd(*map(sums.grain, sums.arms), *heads)
    first = max(heads) // grain

    def h(rung: int) -> Any:
        return plain(Fraction(grain, sums.unit) * (first + rung or Fraction(1, 2)))

    return Ladder(like, "h", h, MAX_STATES, int(guess * sums.unit / grain) - first, dist)


def balanced(statistic: Discrete, changed: Lattice) -> Any:
    """The best k for a change, rounded to keep the lattice coarse, at a small cost in delay."""
    with DOUBLE.active():
        k = statistic.balance(changed)

    def candidates() -> Iterator[Fraction]:
        if 0 < k < 0.5:
            yield Fraction(1, round(1 / k))
        for power, each in itertools.product(range(17), (1, 2, 4, 5)):
            yield Fraction(round(k * each * 10**power), each * 10**power)

    near = abs(k - float(statistic.mean)) / 10
    return plain(next((each for each in candidates() if abs(each - k) <= near), Fraction(k)))
