"""The run length of each scheme when the plotted means are those of a Gaussian ARMA process.

An EWMA between fixed limits is a linear function of the data, and so is a plain Shewhart chart,
which is an EWMA of weight 1. Those two are solved as linear systems, for the longer models too.
Every other scheme goes by its rules or its update, with the process as one more real state.
"""

import math
from functools import singledispatch

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import Precision
from exactrl.rules._parse import parse_rule
from exactrl.runlength._distribution import RunLength
from exactrl.schemes._cusum import CusumRule
from exactrl.schemes._ewma import EwmaRule
from exactrl.schemes._modes import trace, without_idle_parts
from exactrl.solvers._scheme import Scheme
from exactrl.solvers._several_states import rule_on_process, runs_rules_on_process
from exactrl.solvers._update_rule import UpdateRuleScheme
from exactrl.solvers._zones import place
from exactrl.solvers.finite._runs_rules import RunsRuleScheme
from exactrl.solvers.linear_gaussian import ewma_on
from exactrl.solvers.recursions._cusum import CUSUMScheme
from exactrl.solvers.recursions._ewma import EWMAScheme
from exactrl.solvers.recursions._shiryaev_roberts import ShiryaevRobertsScheme
from exactrl.statistics._dependence import DependentPoints


@singledispatch
def on_dependent_data(scheme: Scheme, points: DependentPoints, precision: Precision) -> RunLength:
    """The run length of a scheme on these points."""
    raise AccuracyError("this chart is not computed on dependent data: use simulate")


@on_dependent_data.register
def _runs_rules(scheme: RunsRuleScheme, points: DependentPoints, precision: Precision) -> RunLength:
    if scheme.rule != parse_rule("we1"):
        return runs_rules_on_process(scheme, points, precision)
    low, high = (float(place(DOUBLE, line)) for line in scheme.bounds)
    return ewma_on(points, 1, low, high, precision=precision)


@on_dependent_data.register
def _ewma(scheme: EWMAScheme, points: DependentPoints, precision: Precision) -> RunLength:
    """The EWMA on dependent points: a linear system, but for a barrier or Shewhart limit."""
    if scheme.varying and scheme.lam != 1:
        raise AccuracyError("varying limits are not computed on dependent data: use simulate")
    # The scheme's state is the average over lam, and for a lower chart its negative.
    lam, (space,) = float(scheme.lam), scheme.spaces(DOUBLE)
    floor, limit = lam * float(space.low), lam * float(space.high)
    start = scheme.sign * lam * float(scheme.state_at(DOUBLE, scheme.start, scheme.start_value))
    has_barrier = not scheme.two_sided and floor > -math.inf and lam < 1
    if not (has_barrier or scheme.shewhart):
        ends = scheme.sign * (floor if scheme.two_sided else -math.inf), scheme.sign * limit
        return ewma_on(points, lam, min(ends), max(ends), start, precision)
    steady_sd = math.sqrt(lam / (2 - lam))
    rule = EwmaRule(
        lam=lam,
        L=((-floor if scheme.two_sided else limit) / steady_sd, limit / steady_sd),
        head_start=start / steady_sd,
        sided=_sided(scheme),
        barrier=-floor / steady_sd if has_barrier else None,
        shewhart=float(scheme.shewhart) if scheme.shewhart else None,
    )
    return rule_on_process(without_idle_parts(trace(rule)), 1, points, precision)


@on_dependent_data.register
def _cusum(scheme: CUSUMScheme, points: DependentPoints, precision: Precision) -> RunLength:
    k, h, start = ((float(low), float(high)) for low, high in (scheme.k, scheme.h, scheme.start))
    rule = CusumRule(
        k, h, start, _sided(scheme), float(scheme.shewhart) if scheme.shewhart else None
    )
    # While both sums are positive their total falls by the gap between the two k at each point.
    one_is_zero_at_signal = max(sum(start), *h) - min(h) <= k[1] - k[0]
    if scheme.two_sided and not one_is_zero_at_signal:
        raise AccuracyError(
            "on dependent data a two-sided CUSUM is computed only if each sum is at 0 when the "
            "other signals, which limits so unequal or so large a head start prevent: use simulate"
        )
    return rule_on_process(trace(rule), 1, points, precision, additive=scheme.two_sided)


@on_dependent_data.register
def _shiryaev_roberts(
    scheme: ShiryaevRobertsScheme, points: DependentPoints, precision: Precision
) -> RunLength:
    return on_dependent_data(scheme._as_rule, points, precision)


@on_dependent_data.register
def _update_rule(
    scheme: UpdateRuleScheme, points: DependentPoints, precision: Precision
) -> RunLength:
    return rule_on_process(scheme.traced, scheme._n, points, precision)


def _sided(scheme: EWMAScheme | CUSUMScheme) -> str:
    if scheme.two_sided:
        return "two"
    return "upper" if scheme.sign > 0 else "lower"
