"""The CUSUM chart of Page (1954), as a recursion.

The upper sum is x' = max(0, x + Y - k), and the lower is x' = max(0, x + k - Y) with its own k.

A two-sided chart can be solved on the two axes, one for each sum, if each sum is at 0 whenever the
other signals (see integral/nystrom/_transition.py). While both sums are positive, their total falls
at each point by the gap between the two k. So that condition holds as long as no total is more than
the gap above the smaller h.

A large head start breaks it, but only at first. Until the total has fallen far enough, neither sum
can reach 0 without the other signalling. The total is then known at each point, and the upper sum
alone is the state, between total - h and h. With no gap, the chart stays so for ever.

Unequal limits can break it for good. Both sums are then needed at once, and the chart goes to the
general solver for two real states.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._checks import real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._types import Constant, Number
from exactrl.runlength._distribution import RunLength
from exactrl.schemes._cusum import CusumRule
from exactrl.schemes._modes import trace
from exactrl.solvers.fast._normal_arl import normal_cusum_arl, two_sided_cusum_arl
from exactrl.solvers.integral.nystrom._recursion import MAX_EARLY_STEPS
from exactrl.solvers.integral.nystrom._state_space import StateSpace
from exactrl.solvers.recursions._linear import LinearScheme
from exactrl.statistics._law import PointLaw, Timeline

Pair: TypeAlias = tuple[Constant, Constant]
"""Constants of the lower side and of the upper."""
LOWER, UPPER = 0, 1


@dataclass
class CUSUMScheme(LinearScheme):
    """A CUSUM with reference values `k`, limits `h` and head starts `start`, in the units of Y."""

    k: Pair
    h: Pair
    start: Pair
    two_sided: bool
    sign: int = 1
    in_control: PointLaw | None = None
    shewhart: Constant | None = None

    @property
    def sides_alike(self) -> bool:
        """Whether the constants of the two sides mirror each other."""
        k, h, start = self.k, self.h, self.start
        return k[LOWER] == -k[UPPER] and h[LOWER] == h[UPPER] and start[LOWER] == start[UPPER]

    @property
    def is_additive(self) -> bool:
        """Whether, from the first point on, each sum is at 0 whenever the other signals."""
        return self._excess_of_totals()[0] <= 0

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        if self.h[LOWER] == self.h[UPPER] or not self.two_sided or self.is_additive:
            return super().run_length(points, precision)
        mean, sd = map(float, self.in_control_moments(DOUBLE))
        rule = CusumRule(self.k, self.h, self.start, "two", self.shewhart, mean, sd)  # type: ignore[arg-type]
        from exactrl.solvers._several_states import several_states_run_length

        return several_states_run_length(trace(rule), points.n, points, precision)

    def mirrored(self) -> bool:
        return self.two_sided and self.sides_alike

    @property
    def _sides(self) -> tuple[int, ...]:
        if self.two_sided:
            return UPPER, LOWER
        return (UPPER,) if self.sign > 0 else (LOWER,)

    def increment_maps(self, ar: Arithmetic) -> list[tuple[Number, Number]]:
        return [(ar.decimal(self.k[side]), 1 if side == UPPER else -1) for side in self._sides]

    def carried_starts(self, ar: Arithmetic) -> list[Number]:
        return [ar.decimal(self.start[side]) for side in self._sides]

    def spaces(self, ar: Arithmetic, t: int | None = None) -> list[StateSpace]:
        if t is None and self._points_with_both_positive() < math.inf:
            limits = [ar.decimal(self.h[side]) for side in self._sides]
            return [StateSpace(ar.number(0), h, reflecting=True) for h in limits]
        gap = ar.decimal(self.k[UPPER]) - ar.decimal(self.k[LOWER])
        total = sum(self.carried_starts(ar)) - (t or 0) * gap
        h = ar.decimal(self.h[UPPER])
        return [StateSpace(total - h, h, reflecting=False, total=total)]

    def early_points(self, digits: float) -> int:
        count = self._points_with_both_positive()
        return int(count) if count < math.inf else 0

    def _excess_of_totals(self) -> tuple[Fraction, Fraction]:
        """How far the sums' total can be above the smaller h plus the gap, and that gap."""
        # As the decimals that were typed, so that a total on the boundary is seen to be on it.
        k, h, start = ([real("k", x) for x in pair] for pair in (self.k, self.h, self.start))
        gap = k[UPPER] - k[LOWER]
        return max(sum(start), *h) - min(h) - gap, gap

    def _points_with_both_positive(self) -> float:
        """For how many points a large head start keeps both sums positive, unless one signals."""
        if not self.two_sided or (self.h[LOWER] == self.h[UPPER] and not any(self.start)):
            return 0
        excess, gap = self._excess_of_totals()
        if excess <= 0:
            return 0
        if self.h[LOWER] != self.h[UPPER]:
            raise AccuracyError(
                "one sum may be positive when the other signals, since the two h differ by more "
                "than the two k. That is not computed with states or a reference: use simulate"
            )
        if not gap:
            return math.inf
        count = math.ceil(excess / gap)
        if count > MAX_EARLY_STEPS:
            raise ValueError(
                f"head_start must come within h / 2 + k in {MAX_EARLY_STEPS:,} steps of k, not "
                f"{count:,}"
            )
        return count

    def quick_mean(self, mean: float, sd: float) -> tuple[float, float] | None:
        """The kernels serve sums that start from 0, with one limit and no Shewhart limit."""
        if self.shewhart or self.start != (0, 0):
            return None
        upper_mean, lower_mean = mean - self.k[UPPER], self.k[LOWER] - mean
        if not self.two_sided:
            side, increment_mean = (UPPER, upper_mean) if self.sign > 0 else (LOWER, lower_mean)
            return normal_cusum_arl(self.h[side] / sd, increment_mean / sd)
        h = self.h[UPPER]
        if self.h[LOWER] != h:
            return None
        return two_sided_cusum_arl(h / sd, (upper_mean / sd, lower_mean / sd))
