"""Where one statistic of a recursion may be, and how it is carried to the next point."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.solvers.integral.nystrom._increment import Increment, Singularity
from exactrl.solvers.integral.nystrom._panels import tolerance


@dataclass(frozen=True)
class StateSpace:
    """x' = rho x + a increment, which signals above `high`, and below `low` unless it is `held`
    there.

    With no `low`, `floored` chooses one too low to matter. A space with a `total` stands for two
    sums, x and total - x.
    """

    low: Number
    high: Number
    held: bool
    rho: Number = 1
    total: Number = None
    near: float = -math.inf
    """Below this, functions of x change ever more slowly."""
    grain = math.inf
    """The longest distance over which `carry` is nearly straight."""

    def carry(self, x: Number) -> Number:
        return self.rho * x

    def back(self, centre: Number) -> Number | None:
        """The x that is carried here, if there is one."""
        return centre / self.rho if self.rho > 0 else None

    def rest(self, mean: float) -> float:
        """Where increments of this mean tend to keep x."""
        if self.rho == 1:
            return -math.inf if self.held else float(self.low + self.high) / 2
        return mean / float(1 - self.rho)

    def floored(self, ar: Arithmetic, origin: Number, increments: Sequence[Increment]) -> Self:
        lam, lows, nears, digits = float(1 - self.rho), [], [], ar.aim + 3
        for increment in increments:
            top = min(float(origin), float(increment.mean) / lam, float(self.high))
            spread = float(increment.sd) / math.sqrt(lam * (2 - lam))
            nears.append(top - spread * math.sqrt(4.61 * digits))
            lows.append(ar.number(nears[-1]))
            if not increment.normal:
                lows[-1] += min(increment.reach(digits) - float(increment.mean), 0)
            if (end := increment.ends[0]) is not None and end / (1 - self.rho) < self.high:
                lows[-1] = max(lows[-1], min(end / (1 - self.rho), origin + end))
        return replace(self, low=min(lows), near=min(nears))

    def path(self, origin: Number, step: Number, most: int) -> Iterator[Number]:
        """Where equal increments take x, until it signals or comes to rest."""
        for _ in range(most):
            x = origin + step
            x = self.low if self.held and x < self.low else x
            yield x
            if self.beyond(x) or self.carry(x) == origin:
                return
            origin = self.carry(x)

    def beyond(self, x: Number) -> int:
        """1 or -1 if x signals above or below, by more than rounding."""
        slack = 1e-13 * (abs(self.high) + abs(x))
        return int(x > self.high + slack) - int(not self.held and x < self.low - slack)

    def earlier(
        self, ar: Arithmetic, marks: Sequence[Singularity], increment: Increment, digits: float
    ) -> list[Singularity]:
        """The marks of a function of the state one step before, from those of one on this space."""
        close, found = tolerance(ar, max(float(self.low), self.near), self.high), []
        inner = [mark for mark in marks if self.low + close < mark.place < self.high - close]
        for mark in Singularity(self.low, self.held / 2, self.held), Singularity(self.high), *inner:
            for step in increment.marks:
                digits_kept = mark.digits_kept + step.digits_kept
                if (
                    digits_kept < digits - 1
                    and (place := self.back(mark.place - step.place)) is not None
                ):
                    sides = mark.sides | {-side for side in step.sides}
                    rough = mark.rough or step.rough
                    found.append(
                        Singularity(
                            ar.centre(place), digits_kept, mark.order + step.order, rough, sides
                        )
                    )
        kept: list[Singularity] = []
        for mark in sorted(found, key=lambda mark: mark.place):
            if kept and mark.place - kept[-1].place < close:
                _, digits_kept, order, rough, sides = kept.pop()
                least = min(digits_kept, mark.digits_kept), min(order, mark.order)
                mark = Singularity(mark.place, *least, rough or mark.rough, sides | mark.sides)
            kept.append(mark)
        return kept


class LogStateSpace(StateSpace):
    """x' = log(1 + exp x) + a increment."""

    grain = 1.5

    def carry(self, x: Number) -> Number:
        return np.where(x > 0, x, 0) + np.log1p(np.exp(-abs(x)))

    def back(self, centre: Number) -> Number | None:
        return centre + np.log(-np.expm1(-centre)) if centre > 1e-290 else None

    def rest(self, mean: float) -> float:
        return mean - math.log(-math.expm1(mean)) if mean < 0 else 0

    def floored(self, ar: Arithmetic, origin: Number, increments: Sequence[Increment]) -> Self:
        lows = [
            ar.number(increment.reach(ar.aim + 3))
            if increment.ends[0] is None
            else increment.ends[0]
            for increment in increments
        ]
        low = min(max(min(lows), ar.number(-2.31 * (ar.aim + 3))), self.high - 1)
        near = min(increment.bulk[0] - 2 * increment.bulk[1] for increment in increments)
        return replace(self, low=low, near=min(max(near, -3), float(self.high) - 1))
