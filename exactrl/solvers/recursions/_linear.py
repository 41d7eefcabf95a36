"""What the EWMA and the CUSUM share, as recursions whose carry(x) is a multiple of x.

Either may have a Shewhart limit beside it. The rest of this file serves the average over Phase I,
which needs the run length for thousands of normal laws. Being linear, these schemes can solve many
laws at once, give the logarithm of a huge ARL, and say how fast the ARL grows with the limits.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, PROBE, Arithmetic, Ball
from exactrl.numerics._types import Array, Constant, Floats
from exactrl.solvers._scheme import PREVIEW_DIGITS, Batch, ConditionalRunLength, Measure, Scheme
from exactrl.solvers.fast._many_normals import many_normals, mapped_normals
from exactrl.solvers.fast._many_normals_in_balls import many_normals_in_balls
from exactrl.solvers.integral.nystrom._increment import Span
from exactrl.solvers.integral.nystrom._rare_signals import (
    ExponentialRuns,
    OneSidedRecursion,
    exponential_run,
)
from exactrl.solvers.integral.nystrom._state_space import StateSpace
from exactrl.solvers.recursions._large_deviations import least_signal_cost, steps_to_signal
from exactrl.solvers.recursions._scheme import RecursionScheme
from exactrl.statistics._errors import TailRates
from exactrl.statistics._law import Gaussian, Moments, PointLaw, Timeline


class LinearScheme(RecursionScheme):
    """x' = rho x + increment, where the increment is a linear function of the plotted point Y."""

    two_sided: bool
    sign: int
    """-1 for a lower chart, and otherwise 1."""
    in_control: PointLaw | None
    """The in-control law of Y, or None if that has the mean 0 and the deviation 1."""
    shewhart: Constant | None
    """A limit for one point, in its in-control deviations, on the sides that the chart watches."""

    def in_control_moments(self, ar: Arithmetic) -> Moments:
        if self.in_control is None:
            return Moments(ar.number(0), ar.number(1))
        return self.in_control.moments(ar)

    def shewhart_limits(self, ar: Arithmetic) -> Span:
        if self.shewhart is None:
            return None, None
        mean, sd = self.in_control_moments(ar)
        distance = sd * ar.decimal(self.shewhart)
        low = mean - distance if self.two_sided or self.sign < 0 else None
        high = mean + distance if self.two_sided or self.sign > 0 else None
        return low, high

    def arl_rises_as_points_shrink(self) -> bool:
        return self.mirrored()

    # Many normal laws at once

    def is_vectorised(self, points: Timeline) -> bool:
        """`many_normals` takes no Shewhart limit or large head start.

        Under varying limits, it takes no tau or drift.
        """
        has_total = self.spaces(DOUBLE)[0].total is not None
        large_head_start = has_total or (self.early_points(DOUBLE.aim) and not self.varying)
        if self.shewhart or large_head_start:
            return False
        return isinstance(points.final, Gaussian) and not (
            self.varying and (points.tau or points.drift)
        )

    def for_preview(self, points: Timeline) -> tuple[Scheme, int]:
        return (self, PREVIEW_DIGITS) if self.varying else super().for_preview(points)

    def measured_together(
        self,
        ar: Arithmetic,
        points: Timeline,
        offsets: Array,
        factors: Array,
        measure: Measure,
        digits: Floats,
    ) -> Iterable[Batch]:
        if isinstance(ar, Ball):
            return many_normals_in_balls(ar, self, points, offsets, factors, measure, digits) or []
        return many_normals(self, points, offsets, factors, measure, digits) or []

    # ARLs beyond the range of floats

    def has_logarithms(self, points: Timeline) -> bool:
        """In so long a run, varying limits are as good as fixed, unless it starts near them."""
        starts_near_limits = self.varying and any(self.carried_starts(DOUBLE))
        return self.is_vectorised(points) and not (starts_near_limits or points.delayed)

    def prefers_logarithms(self) -> bool:
        return self.varying  # whose first points, each with a matrix of its own, are then skipped

    def log_measured(
        self, points: Timeline, offsets: Floats, factors: Floats, measure: Measure, digits: Floats
    ) -> Floats:
        laws = zip(*mapped_normals(points.final, offsets, factors), digits, strict=True)
        runs = [exponential_run(self._standardised(mean, sd), aim) for mean, sd, aim in laws]
        with PROBE.active():
            values = measure(cast(ConditionalRunLength, ExponentialRuns(runs)))
            return np.log(np.array(values)).astype(float)

    def log_cost(self, points: Timeline, factors: Floats) -> float:
        _, sd = cast(Gaussian, points.final).floats()
        return sum(side.work() for factor in factors for side in self._standardised(0, sd * factor))

    def _standardised(self, mean: float, sd: float) -> list[OneSidedRecursion]:
        """Each limit of the chart for normal points, in deviations of one increment."""
        sides = []
        for space, (offset, factor), carried_start in zip(
            self.spaces(DOUBLE),
            self.increment_maps(DOUBLE),
            self.carried_starts(DOUBLE),
            strict=True,
        ):
            unit, rho = sd * abs(factor), float(space.rho)
            step, start = (mean - offset) * factor / unit, carried_start / unit
            barrier = space.low / unit if space.reflecting else -math.inf
            sides.append(OneSidedRecursion(barrier, space.high / unit, rho, step, start))
            if not space.reflecting:
                sides.append(OneSidedRecursion(-math.inf, -space.low / unit, rho, -step, -start))
        return sides

    # Which moments stay finite

    def large_deviation_rate(self, rests: Floats, errors: TailRates) -> Floats:
        """The least cost among all the ways to a signal."""
        power = errors.exponent
        costs = [np.full(len(rests), math.inf)]
        for space, offset, factor in self._upper_limits():
            cost = least_signal_cost(space, (rests - offset) * factor, power) / abs(factor) ** power
            if factor < 0 <= errors.floor:  # points that rest on their floor cannot go lower
                cost = np.where(cost > 0, math.inf, 0)
            costs.append(cost)
        for side, limit in zip((-1, 1), self.shewhart_limits(DOUBLE), strict=True):
            if limit is not None and limit > errors.floor:
                costs.append(np.maximum(side * (limit - rests), 0) ** power / 2)
        return np.min(costs, axis=0)

    def fewest_bounded_points(self, floor: float) -> float:
        """Only a lower chart of points with a floor cannot be made to signal by one huge point."""
        if floor == -math.inf or self.two_sided or self.sign > 0:
            return 0
        shewhart, _ = self.shewhart_limits(DOUBLE)
        if shewhart and shewhart > floor:
            return 1
        ((space, offset, factor),) = self._upper_limits()
        return steps_to_signal(space, (floor - offset) * factor)

    def _upper_limits(self) -> Iterator[tuple[StateSpace, float, float]]:
        """Each limit as the upper one of a space, with the offset and factor of its increment."""
        maps = self.increment_maps(DOUBLE)
        for space, (offset, factor) in zip(self.spaces(DOUBLE), maps, strict=False):
            yield space, float(offset), float(factor)
            if not space.reflecting:
                yield replace(space, low=-space.high, high=-space.low), float(offset), -factor
