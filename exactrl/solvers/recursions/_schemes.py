"""The EWMA, the CUSUM and the Shiryaev-Roberts statistic as recursions.

A lower chart is the upper one on -Y, which a `sign` of -1 says. `control` is the in-control law of
Y, or None for the mean 0 and the deviation 1. `shewhart` is a limit for one point, in those
deviations, on the sides that the chart watches.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias, cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, PROBE, Arithmetic, Number
from exactrl.numerics._checks import real
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Constant, Floats
from exactrl.solvers._scheme import ConditionalRunLength, Measure, Scheme
from exactrl.solvers.fast._many_normals import many_normals
from exactrl.solvers.fast._normal_arl import quick_cusum, quick_ewma
from exactrl.solvers.fast._varying_limits import VaryingLimits
from exactrl.solvers.integral.nystrom._discretisation import MAX_EARLY_STEPS
from exactrl.solvers.integral.nystrom._increment import Span
from exactrl.solvers.integral.nystrom._law import RecursionScheme
from exactrl.solvers.integral.nystrom._rare_signals import Exponentials, OneSidedRecursion, long_run
from exactrl.solvers.integral.nystrom._state_space import LogStateSpace, StateSpace
from exactrl.solvers.recursions._large_deviations import fewest_steps, least_push
from exactrl.statistics._errors import TailRates
from exactrl.statistics._law import Gaussian, Moments, PointLaw, Timeline

Pair: TypeAlias = tuple[Constant, Constant]
"""Constants of the lower side and of the upper."""


class _Sided(RecursionScheme):
    two: bool
    sign: int
    control: PointLaw | None
    shewhart: Constant | None

    def moments(self, ar: Arithmetic) -> Moments:
        zero = ar.number(0)
        return Moments(zero, zero + 1) if self.control is None else self.control.moments(ar)

    def cut(self, ar: Arithmetic) -> Span:
        if self.shewhart is None:
            return None, None
        mean, sd = self.moments(ar)
        low, high = (
            mean + side * sd * ar.decimal(self.shewhart) if self.two or side == self.sign else None
            for side in (-1, 1)
        )
        return low, high

    def arl_rises_as_points_shrink(self) -> bool:
        return self.mirrored()

    def is_vectorised(self, points: Timeline) -> bool:
        banded = self.spaces(DOUBLE)[0].total or (self.opening(DOUBLE.aim) and not self.varying)
        plain = not (self.shewhart or banded)
        return plain and isinstance(points.final, Gaussian) and points.start == "zero"

    def for_preview(self, points: Timeline) -> tuple[Scheme, int]:
        return (self, 2) if self.varying else super().for_preview(points)

    def measured(
        self,
        ar: Arithmetic,
        points: Timeline,
        offsets: Number,
        factors: Number,
        measure: Measure,
        digits: Floats | None = None,
    ) -> Number:
        if not (ar is DOUBLE and self.is_vectorised(points)):
            return super().measured(ar, points, offsets, factors, measure, digits)
        (mean, sd) = cast(Gaussian, points.final).floats()
        aims = ar.aim if digits is None else digits
        found = many_normals(self, (mean - offsets) * factors, sd * factors, measure, aims)
        if len(rest := np.delete(np.arange(len(offsets)), np.r_[:0, *(x for x, _ in found)])):
            found.append(
                (rest, super().measured(ar, points, offsets[rest], factors[rest], measure))
            )
        numbers, values = map(np.hstack, zip(*found, strict=True))
        return values[:, numbers.argsort()]

    def has_logarithms(self, points: Timeline) -> bool:
        """Varying limits are then as good as fixed, unless a head start begins near them."""
        return self.is_vectorised(points) and not (self.varying and any(self.origins(DOUBLE)))

    def log_measured(
        self, points: Timeline, offsets: Floats, factors: Floats, measure: Measure, digits: Floats
    ) -> Floats:
        mean, sd = cast(Gaussian, points.final).floats()
        laws = zip((mean - offsets) * factors, sd * factors, digits, strict=True)
        runs = [long_run(self._standardised(centre, unit), aim) for centre, unit, aim in laws]
        with PROBE.active():
            return np.log(np.array(measure(cast(ConditionalRunLength, Exponentials(runs))))).astype(
                float
            )

    def prefers_logarithms(self) -> bool:
        return self.varying  # whose first points, each with a matrix of its own, are then skipped

    def log_cost(self, points: Timeline, factors: Floats) -> float:
        sd = cast(Gaussian, points.final).floats()[1]
        return sum(side.work() for factor in factors for side in self._standardised(0, sd * factor))

    def _standardised(self, mean: float, sd: float) -> list[OneSidedRecursion]:
        """Each way to a signal for normal points, in the deviations of one step."""
        sides = []
        spaces = zip(self.spaces(DOUBLE), self.maps(DOUBLE), self.origins(DOUBLE), strict=True)
        for space, (offset, factor), origin in spaces:
            unit = sd * abs(factor)
            step, origin = (mean - offset) * factor / unit, origin / unit
            barrier = space.low / unit if space.held and space.low is not None else -math.inf
            sides.append(OneSidedRecursion(barrier, space.high / unit, space.rho, step, origin))
            if not space.held:
                sides.append(
                    OneSidedRecursion(-math.inf, -space.low / unit, space.rho, -step, -origin)
                )
        return sides

    def large_deviation_rate(self, rests: Floats, errors: TailRates) -> Floats:
        costs, power = [np.full(len(rests), math.inf)], errors.exponent
        for space, offset, factor in self._ways():
            cost = least_push(space, (rests - offset) * factor, power) / abs(factor) ** power
            # Points that rest on their floor cannot go lower.
            costs.append(np.where(cost > 0, math.inf, 0) if factor < 0 <= errors.floor else cost)
        for side, limit in zip((-1, 1), self.cut(DOUBLE), strict=True):
            if limit is not None and limit > errors.floor:
                costs.append(np.maximum(side * (limit - rests), 0) ** power / 2)
        return np.min(costs, axis=0)

    def fewest_bounded_points(self, floor: float) -> float:
        if floor == -math.inf or self.two or self.sign > 0:
            return 0
        ((space, offset, factor),), lower = self._ways(), self.cut(DOUBLE)[0]
        return 1 if lower and lower > floor else fewest_steps(space, (floor - offset) * factor)

    def _ways(self) -> Iterator[tuple[StateSpace, float, float]]:
        """Each way to a signal, as a space that signals above, and the map to its increments."""
        for space, (offset, factor) in zip(self.spaces(DOUBLE), self.maps(DOUBLE), strict=False):
            yield space, offset, factor
            if not space.held and space.low is not None:
                yield replace(space, low=-space.high, high=-space.low), offset, -factor


@dataclass
class EWMAScheme(_Sided):
    """x' = (1 - lam) x + Y, for Y in deviations from its mean: the EWMA over lam.

    `L`, `start` and `barrier` are in the statistic's steady-state deviations, towards the limit.
    `limits` and `first`, in the units of Y, take the place of `L` and `start`.
    """

    lam: Constant
    L: Constant
    start: Constant
    two: bool
    barrier: Constant | None = None
    sign: int = 1
    control: PointLaw | None = None
    shewhart: Constant | None = None
    varying: bool = False
    limits: tuple[Constant | None, Constant | None] | None = None
    first: Constant | None = None

    @property
    def symmetric(self) -> bool:  # type: ignore[override]
        return self.two and self.limits is None

    def mirrored(self) -> bool:
        return self.symmetric and not (self.start or self.first)

    def maps(self, ar: Arithmetic) -> list[tuple[Number, Number]]:
        mean, sd = self.moments(ar)
        return [(mean, self.sign / sd)]

    def origins(self, ar: Arithmetic) -> list[Number]:
        start = self.placed(ar, self.start, self.first)
        return [(1 - ar.decimal(self.lam)) * start]

    def spaces(self, ar: Arithmetic, t: int | None = None) -> list[StateSpace]:
        rho = 1 - ar.decimal(self.lam)
        lower, upper = (self.limits or (None, None))[:: self.sign]
        share = 1 if t is None else np.sqrt(1 - rho ** (2 * t))
        if self.two:
            low = self.placed(ar, -self.L, lower) * share
        else:
            low = None if self.barrier is None else self.placed(ar, self.barrier, None)
        return [StateSpace(low, self.placed(ar, self.L, upper) * share, not self.two, rho)]

    def opening(self, digits: float) -> int:
        if not self.varying or self.lam == 1:
            return 0
        return math.ceil((digits + 1) * math.log(10) / -math.log1p(-self.lam) / 2)

    def quick_mean(self, mean: float, sd: float) -> tuple[float, float] | None:
        if not self.two or self.control or self.shewhart or self.varying or self.limits:
            return None
        unit = 1 / (sd * math.sqrt(self.lam * (2 - self.lam)))
        return quick_ewma(1 - float(self.lam), self.L * unit, self.start * unit, mean / sd)

    def varying_mean(self, *case: Number) -> tuple[float, float] | None:
        return VaryingLimits(*case).arl()

    def placed(self, ar: Arithmetic, deviations: Constant, value: Constant | None) -> Number:
        """The x at a value of the EWMA, or else at so many of its deviations."""
        lam = ar.decimal(self.lam)
        if value is None:
            return ar.decimal(deviations) / np.sqrt(lam * (2 - lam))
        ((offset, factor),) = self.maps(ar)
        return (ar.decimal(value) - offset) * factor / lam


@dataclass
class CUSUMScheme(_Sided):
    """x' = max(0, x + Y - k) for the upper sum, and max(0, x + k - Y) for the lower.

    While both sums are positive, their total falls by the gap between the two k at each step. Each
    is then at 0 when the other signals, as two spaces need, if no total is more than that gap above
    the smaller h. Under equal limits, a larger head start is followed as one sum in a band, until
    the total is that small. With no gap it never is.
    """

    k: Pair
    h: Pair
    start: Pair
    two: bool
    sign: int = 1
    control: PointLaw | None = None
    shewhart: Constant | None = None

    @property
    def even(self) -> bool:
        """Whether the sides mirror each other."""
        return self.k[0] == -self.k[1] and self.h[0] == self.h[1] and self.start[0] == self.start[1]

    def mirrored(self) -> bool:
        return self.two and self.even

    @property
    def _sides(self) -> tuple[int, ...]:
        return (1, 0) if self.two else (int(self.sign > 0),)

    def maps(self, ar: Arithmetic) -> list[tuple[Number, Number]]:
        return [(ar.decimal(self.k[side]), 2 * side - 1) for side in self._sides]

    def origins(self, ar: Arithmetic) -> list[Number]:
        return [ar.decimal(self.start[side]) for side in self._sides]

    def spaces(self, ar: Arithmetic, t: int | None = None) -> list[StateSpace]:
        if t is None and self._early < math.inf:
            return [
                StateSpace(ar.number(0), ar.decimal(self.h[side]), True) for side in self._sides
            ]
        gap, h = ar.decimal(self.k[1]) - ar.decimal(self.k[0]), ar.decimal(self.h[1])
        total = sum(self.origins(ar)) - (t or 0) * gap
        return [StateSpace(total - h, h, False, 1, total)]

    def opening(self, digits: float) -> int:
        return int(self._early) if self._early < math.inf else 0

    @property
    def _early(self) -> float:
        """For how many points both sums must stay positive."""
        if not self.two or (self.h[0] == self.h[1] and not any(self.start)):
            return 0
        k, h, start = ([real("k", x) for x in pair] for pair in (self.k, self.h, self.start))
        gap = k[1] - k[0]
        excess = max(sum(start), *h) - min(h) - gap
        if excess <= 0:
            return 0
        if h[0] != h[1]:
            raise AccuracyError(
                "one sum may be positive when the other signals, because the larger h, or the "
                "total of the head starts, exceeds the smaller h by more than the gap between the "
                "two k: use simulate, or a one-sided chart for each side"
            )
        if gap and excess / gap > MAX_EARLY_STEPS:
            raise ValueError(
                f"head_start must come within h / 2 + k in {MAX_EARLY_STEPS:,} steps of k, not "
                f"{math.ceil(excess / gap):,}"
            )
        return math.ceil(excess / gap) if gap else math.inf

    def quick_mean(self, mean: float, sd: float) -> tuple[float, float] | None:
        (low, high), h = self.k, self.h[self.sign > 0]
        if self.shewhart or self.start != (0, 0) or (self.two and self.h[0] != h):
            return None
        first = quick_cusum(h / sd, (mean - high if self.sign > 0 else low - mean) / sd)
        if not self.two or first is None:
            return first
        lower = first if low - mean == mean - high else quick_cusum(h / sd, (low - mean) / sd)
        if lower is None:
            return None
        arl = 1 / (1 / first[0] + 1 / lower[0])
        return arl, arl * max(first[1] / first[0], lower[1] / lower[0])


@dataclass
class ShiryaevRobertsScheme(RecursionScheme):
    """R' = (1 + R) exp(2k(Y - k)), which signals above h, on the scale of log R."""

    k: Constant
    h: Constant
    start: Constant
    sign: int = 1

    def maps(self, ar: Arithmetic) -> list[tuple[Number, Number]]:
        k = self.sign * ar.decimal(self.k)
        return [(k, 2 * k)]

    def origins(self, ar: Arithmetic) -> list[Number]:
        return [np.log1p(ar.decimal(self.start))]

    def spaces(self, ar: Arithmetic, t: int | None = None) -> list[StateSpace]:
        return [LogStateSpace(None, np.log(ar.decimal(self.h)), True)]
