"""A chart of normal means beside one of their spreads, as one scheme.

The mean and the spread of a normal sample are independent. So the pair signals just as the upper
panel would if its point were at infinity whenever the lower panel signals, given a rule for that.
"""

from dataclasses import dataclass, field, replace
from fractions import Fraction

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._axis import Level
from exactrl.rules._zones import Beyond
from exactrl.solvers.finite._runs_rules import RunsRuleScheme
from exactrl.statistics._law import Gaussian, Timeline
from exactrl.statistics._spread import SpreadStatistic

_FAR = Fraction(10**100)


@dataclass
class _Beside(Gaussian):
    """The lower panel's limits are L of the spread's deviations from its mean."""

    spread: SpreadStatistic = field(kw_only=True)
    L: float = field(kw_only=True)

    def tails(self, ar: Arithmetic, x: Number) -> Level:
        (mean, sd), scale = self.spread.moments(ar), ar.decimal(self.scale)
        reach = ar.decimal(self.L) * sd
        under, _ = self.spread.tails(ar, (mean - reach) / scale)
        within, over = self.spread.tails(ar, (mean + reach) / scale)
        below, above = (
            tail * (within - under) + (under + over) / 2 for tail in super().tails(ar, x)
        )
        return below, above

    def mapped(self, offset: Number, factor: Number) -> Gaussian:
        return replace(self, shift=(self.shift - offset) * factor, scale=self.scale * factor)


def both(
    upper: RunsRuleScheme, spread: SpreadStatistic, L: float
) -> tuple[RunsRuleScheme, Timeline]:
    """The pair's scheme, and its points in control."""
    rule = upper.rule | Beyond(1, 1, max(upper.rule._cuts(), default=0) + 1)
    law = _Beside(spread=spread, L=L)
    return RunsRuleScheme(rule, [-_FAR, *upper.bounds, _FAR]), Timeline(law, law)
