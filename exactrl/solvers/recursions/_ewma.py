"""The EWMA chart of Roberts (1959), as a recursion.

Let Y be the plotted point in deviations from its in-control mean. The chart's statistic is
Z' = (1 - lam) Z + lam Y. We work with x = Z / lam, whose increment is Y itself:

    x' = (1 - lam) x + Y.

Its steady-state deviation is 1 / sqrt(lam (2 - lam)), and the limits are L of those from 0. At
point t its exact deviation is sqrt(1 - (1 - lam)^(2t)) times that, which varying limits follow.
"""

import math
from dataclasses import dataclass

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._elementary import sqrt
from exactrl.numerics._types import Constant, Number
from exactrl.solvers.fast._normal_arl import normal_ewma_arl
from exactrl.solvers.fast._varying_limits import varying_limits_arl
from exactrl.solvers.integral.nystrom._discretisation import Discretisation
from exactrl.solvers.integral.nystrom._state_space import StateSpace
from exactrl.solvers.recursions._linear import LinearScheme
from exactrl.statistics._law import Gaussian, PointLaw, Timeline

_MANY_EARLY_POINTS = 60  # with more, the kernel for varying limits is quicker than following each


@dataclass
class EWMAScheme(LinearScheme):
    """An EWMA with the weight `lam`.

    `L`, `start` and `barrier` are in the statistic's steady-state deviations, towards the limit.
    `limits` and `start_value`, in the points' own units, take the place of `L` and `start`.
    """

    lam: Constant
    L: Constant
    start: Constant
    two_sided: bool
    barrier: Constant | None = None
    sign: int = 1
    in_control: PointLaw | None = None
    shewhart: Constant | None = None
    varying: bool = False
    limits: tuple[Constant | None, Constant | None] | None = None
    start_value: Constant | None = None

    @property
    def symmetric(self) -> bool:  # type: ignore[override]
        return self.two_sided and self.limits is None

    def mirrored(self) -> bool:
        return self.symmetric and not (self.start or self.start_value)

    def increment_maps(self, ar: Arithmetic) -> list[tuple[Number, Number]]:
        mean, sd = self.in_control_moments(ar)
        return [(mean, self.sign / sd)]

    def carried_starts(self, ar: Arithmetic) -> list[Number]:
        return [(1 - ar.decimal(self.lam)) * self.state_at(ar, self.start, self.start_value)]

    def spaces(self, ar: Arithmetic, t: int | None = None) -> list[StateSpace]:
        rho = 1 - ar.decimal(self.lam)
        lower, upper = self.limits or (None, None)
        if self.sign < 0:
            lower, upper = upper, lower
        narrowing = 1 if t is None else sqrt(1 - rho ** (2 * t))
        high = self.state_at(ar, self.L, upper) * narrowing
        if self.two_sided:
            low = self.state_at(ar, -self.L, lower) * narrowing
        else:
            low = -math.inf if self.barrier is None else self.state_at(ar, self.barrier)
        return [StateSpace(low, high, reflecting=not self.two_sided, rho=rho)]

    def state_at(
        self, ar: Arithmetic, deviations: Constant, value: Constant | None = None
    ) -> Number:
        """The x at a `value` of the EWMA, or without one at so many of its `deviations`."""
        lam = ar.decimal(self.lam)
        if value is None:
            return ar.decimal(deviations) / sqrt(lam * (2 - lam))
        ((offset, factor),) = self.increment_maps(ar)
        return (ar.decimal(value) - offset) * factor / lam

    def early_points(self, digits: float) -> int:
        """Varying limits have settled when (1 - lam)^(2t) is a tenth of the error allowed."""
        if not self.varying or self.lam == 1:
            return 0
        return math.ceil((digits + 1) * math.log(10) / -math.log1p(-self.lam) / 2)

    def quick_mean(self, mean: float, sd: float) -> tuple[float, float] | None:
        """There is one kernel for the plain two-sided chart, and one for varying limits."""
        if self.shewhart:
            return None
        if self.varying:
            if self.early_points(DOUBLE.aim) <= _MANY_EARLY_POINTS:
                return None
            law = Gaussian(mean, sd)
            with DOUBLE.active():
                return varying_limits_arl(Discretisation(DOUBLE, self, Timeline(law, law)))
        if not self.two_sided or self.in_control or self.limits:
            return None
        steady_sd = 1 / (sd * math.sqrt(self.lam * (2 - self.lam)))  # in deviations of a point
        rho = 1 - float(self.lam)
        return normal_ewma_arl(rho, self.L * steady_sd, self.start * steady_sd, mean / sd)
