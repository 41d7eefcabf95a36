"""A chart of normal means and a chart of their spreads, as one scheme.

The mean and the spread of a normal sample are independent. So the pair signals just as the chart of
means would if its point were infinitely far out whenever the spread is beyond a limit, provided
that it has a rule for such a point. The pair is then one Shewhart chart with an unusual law,
and everything that is computed for Shewhart charts serves it, the average over Phase I included.
"""

from dataclasses import dataclass, field, replace
from fractions import Fraction

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._types import Number, Values
from exactrl.rules._zones import Beyond
from exactrl.solvers.finite._runs_rules import RunsRuleScheme
from exactrl.statistics._law import Gaussian, Timeline
from exactrl.statistics._spread import SpreadStatistic

_FAR = Fraction(10**100)  # the limit of the added rule, which no mean itself ever passes


@dataclass
class _MeanUnlessSpreadSignals(Gaussian):
    """A normal mean, which goes to -inf or inf, with equal chances, if the spread signals.

    The spread's limits are L of its standard deviations from its mean.
    """

    spread: SpreadStatistic = field(kw_only=True)
    L: float = field(kw_only=True)

    def tails(self, ar: Arithmetic, x: Values) -> tuple[Values, Values]:
        (mean, sd), scale = self.spread.moments(ar), ar.decimal(self.scale)
        reach = ar.decimal(self.L) * sd
        too_low, _ = self.spread.tails(ar, (mean - reach) / scale)
        not_too_high, too_high = self.spread.tails(ar, (mean + reach) / scale)
        within, each_infinity = not_too_high - too_low, (too_low + too_high) / 2
        below, above = super().tails(ar, x)
        return below * within + each_infinity, above * within + each_infinity

    def mapped(self, offset: Number, factor: Number) -> Gaussian:
        return replace(self, shift=(self.shift - offset) * factor, scale=self.scale * factor)


def joint_scheme(
    means: RunsRuleScheme, spread: SpreadStatistic, L: float
) -> tuple[RunsRuleScheme, Timeline]:
    """The pair's scheme, and its points in control."""
    outermost_cut = max(means.rule._cuts(), default=0) + 1
    rule = means.rule | Beyond(1, 1, outermost_cut)
    law = _MeanUnlessSpreadSignals(spread=spread, L=L)
    return RunsRuleScheme(rule, [-_FAR, *means.bounds, _FAR]), Timeline(law, law)
