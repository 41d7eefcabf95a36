"""The chart of Shiryaev (1963) and Roberts (1966), as a recursion.

Its statistic is R' = (1 + R) exp(2k (Y - k)), where the second factor is the likelihood ratio of a
shift by 2k in a normal mean. It signals above h. On the scale x = log R that is

    x' = log(1 + exp x) + 2k (Y - k).
"""

import math
from dataclasses import dataclass
from functools import cached_property

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._elementary import log, log1p
from exactrl.numerics._types import Constant, Floats, Number
from exactrl.schemes._modes import trace
from exactrl.schemes._shiryaev_roberts import ShiryaevRobertsRule
from exactrl.solvers._scheme import Bounds
from exactrl.solvers._update_rule import UpdateRuleScheme
from exactrl.solvers.integral.nystrom._state_space import LogStateSpace, StateSpace
from exactrl.solvers.recursions._scheme import RecursionScheme
from exactrl.statistics._errors import TailRates
from exactrl.statistics._law import Timeline
from exactrl.statistics._statistic import statistic_of


@dataclass
class ShiryaevRobertsScheme(RecursionScheme):
    """A Shiryaev-Roberts chart. Its limit `h` and its `start` are values of R."""

    k: Constant
    h: Constant
    start: Constant
    sign: int = 1

    def increment_maps(self, ar: Arithmetic) -> list[tuple[Number, Number]]:
        k = self.sign * ar.decimal(self.k)
        return [(k, 2 * k)]

    def carried_starts(self, ar: Arithmetic) -> list[Number]:
        return [log1p(ar.decimal(self.start))]

    def spaces(self, ar: Arithmetic, t: int | None = None) -> list[StateSpace]:
        return [LogStateSpace(-math.inf, log(ar.decimal(self.h)), reflecting=True)]

    # Which moments stay finite over Phase I is found from the update, as for a user's chart.

    def steepness_at_peak(self, errors: TailRates) -> float:
        return 0  # the chart is one-sided, so that its ARL has no peak

    def has_logarithms(self, points: Timeline) -> bool:
        return False

    def large_deviation_rate(self, rests: Floats, errors: TailRates) -> Floats:
        return self._as_rule.large_deviation_rate(rests, errors)

    def large_deviation_bounds(self, rests: Floats, errors: TailRates) -> Bounds:
        return self._as_rule.large_deviation_bounds(rests, errors)

    @cached_property
    def _as_rule(self) -> UpdateRuleScheme:
        sided = "upper" if self.sign > 0 else "lower"
        rule = ShiryaevRobertsRule(float(self.k), float(self.h), float(self.start), sided)
        return UpdateRuleScheme(trace(rule), 1, {None: statistic_of("mean", 1)})
