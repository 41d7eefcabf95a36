"""Where a recursion's statistic may be, and how it is carried from one point to the next."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._elementary import exp, expm1, log, log1p, where
from exactrl.numerics._types import Number
from exactrl.solvers.integral.nystrom._increment import Increment
from exactrl.solvers.integral.nystrom._singularities import Singularity, merged, rounding_distance

TIE = 1e-13
"""A state within this relative distance of a limit is on it, and so does not signal."""
GUARD_DIGITS = 3  # beyond the aim, for the chance of passing a barrier that is not the chart's
_LN10 = 2.31  # rounded up


def normal_reach(digits: float) -> float:
    """The deviations beyond which a normal tail is below 10^-digits, as exp(-z^2 / 2) is."""
    return math.sqrt(4.61 * digits)  # 4.61 is 2 log(10), rounded up


@dataclass(frozen=True)
class StateSpace:
    """The interval in which x' = rho x + increment goes on without a signal.

    Above `high` the chart signals. If `low` is `reflecting`, a value below it is replaced by it,
    and otherwise the chart signals there too. A one-sided chart with no barrier has -inf for `low`.
    """

    low: Number
    high: Number
    reflecting: bool
    rho: Number = 1
    total: Number | None = None
    """If given, x stands for both sums of a CUSUM, which are x and total - x."""
    sparse_below: float = -math.inf
    """Below this, the ARL changes ever more slowly with x, so nodes may be ever further apart."""

    longest_unit = math.inf
    """The longest distance over which `carry` is nearly straight."""

    @property
    def unbounded(self) -> bool:
        return bool(self.low == -math.inf)

    def carry(self, x: Number) -> Any:
        """What is kept of the state, or of each in an array, when the next increment is added."""
        return self.rho * x

    def carry_inverse(self, carried: Number) -> Number | None:
        """The x that is carried to this value, if there is one."""
        return carried / self.rho if self.rho > 0 else None

    def equilibrium(self, mean: float) -> float:
        """Where increments of this mean tend to keep x, if neither end is in the way."""
        if self.rho == 1:
            return -math.inf if self.reflecting else float(self.low + self.high) / 2
        return mean / float(1 - self.rho)

    def truncated(self, ar: Arithmetic, start: Number, increments: Sequence[Increment]) -> Self:
        """An unbounded space, with a barrier too low to matter under any of these increments.

        The barrier is many steady-state deviations below both the carried `start` and the
        equilibrium. For a law that is not normal, it is lower still by one extreme increment.
        """
        lam, digits = float(1 - self.rho), ar.aim + GUARD_DIGITS
        barriers, normal_barriers = [], []
        for increment in increments:
            centre = min(float(start), float(increment.mean) / lam, float(self.high))
            steady_sd = float(increment.sd) / math.sqrt(lam * (2 - lam))
            normal_barriers.append(centre - steady_sd * normal_reach(digits))
            barrier = ar.number(normal_barriers[-1])
            if not increment.normal:
                barrier += min(increment.far_below(digits) - float(increment.mean), 0)
            least = increment.ends[0]
            if least is not None and least / (1 - self.rho) < self.high:
                lowest_state = min(least / (1 - self.rho), start + least)
                barrier = max(barrier, lowest_state)
            barriers.append(barrier)
        return replace(self, low=min(barriers), sparse_below=min(normal_barriers))

    def signal_side(self, x: Number) -> int:
        """1 if x signals above, -1 if it signals below, and otherwise 0."""
        slack = TIE * (abs(self.high) + abs(x))
        if x > self.high + slack:
            return 1
        return -1 if not self.reflecting and x < self.low - slack else 0

    def path(self, carried: Number, increment: Number, most: int) -> Iterator[Number]:
        """The states to which equal increments lead, until a signal or a fixed point."""
        for _ in range(most):
            x = carried + increment
            if self.reflecting and x < self.low:
                x = self.low
            yield x
            if self.signal_side(x) or self.carry(x) == carried:
                return
            carried = self.carry(x)

    def singularities_before(
        self, ar: Arithmetic, later: Sequence[Singularity], increment: Increment, digits: float
    ) -> list[Singularity]:
        """The singularities of the ARL one step before it has the `later` ones on this space."""
        tolerance = rounding_distance(ar, max(float(self.low), self.sparse_below), self.high)
        # The ARL jumps to 0 at a limit. At a barrier it only has a kink, which is milder.
        at_low = Singularity(self.low, 0.5, order=1) if self.reflecting else Singularity(self.low)
        inner = [at for at in later if self.low + tolerance < at.place < self.high - tolerance]
        found = []
        for parent in at_low, Singularity(self.high), *inner:
            for of_increment in increment.singularities:
                if parent.digits_kept + of_increment.digits_kept >= digits - 1:
                    continue
                place = self.carry_inverse(parent.place - of_increment.place)
                if place is not None:
                    found.append(parent.convolved(of_increment, ar.centre(place)))
        return merged(found, tolerance)


class LogStateSpace(StateSpace):
    """The space of x' = log(1 + exp x) + increment, where x is the log of Shiryaev-Roberts' R."""

    longest_unit = 1.5  # about half the distance from the real line to the branch points of carry
    _NEARLY_FLAT = -3  # below this, carry(x) is within 0.05 of 0

    def carry(self, x: Number) -> Any:
        return where(x > 0, x, 0) + log1p(exp(-abs(x)))  # in this form it cannot overflow

    def carry_inverse(self, carried: Number) -> Number | None:
        return carried + log(-expm1(-carried)) if carried > 1e-290 else None

    def equilibrium(self, mean: float) -> float:
        return mean - math.log(-math.expm1(mean)) if mean < 0 else 0

    def truncated(self, ar: Arithmetic, start: Number, increments: Sequence[Increment]) -> Self:
        """x is never below its last increment, and a negligible exp(x) is as good as any other."""
        digits = ar.aim + GUARD_DIGITS
        least_increment = min(
            ar.number(each.far_below(digits)) if each.ends[0] is None else each.ends[0]
            for each in increments
        )
        barrier = max(least_increment, ar.number(-_LN10 * digits))
        bulk_from = min(each.median - 2 * each.unit for each in increments)
        sparse_below = max(bulk_from, self._NEARLY_FLAT)
        # Both stay 1 below the limit, so that the interval is never empty.
        return replace(
            self,
            low=min(barrier, self.high - 1),
            sparse_below=min(sparse_below, float(self.high) - 1),
        )
