"""A chart of normal means and a chart of their spreads, as one scheme.

The mean and the spread of a normal sample are independent. So the pair signals just as the chart of
means would if its point were infinitely far out whenever the spread is beyond a limit, provided
that it has a rule for such a point. The pair is then one Shewhart chart with an unusual law,
and everything that is computed for Shewhart charts serves it, the average over Phase I included.

If samples differ in size, each one's size is taken to be drawn at random from those that the data
have, so that this law is a mixture over the sizes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, cast

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._types import Number, Values
from exactrl.rules._zones import Beyond
from exactrl.solvers.finite._runs_rules import RunsRuleScheme
from exactrl.statistics._law import Gaussian, Timeline
from exactrl.statistics._spread import SpreadStatistic
from exactrl.statistics._statistic import statistic_of

_FAR = Fraction(10**100)  # the limit of the added rule, which no mean itself ever passes


@dataclass
class _MeanUnlessSpreadSignals(Gaussian):
    """A normal mean, which goes to -inf or inf, with equal chances, if the spread signals.

    The spread's limits are L of its standard deviations from its mean. `sizes` says how many
    samples have each size, and `shift` is in the sigmas of a mean of the `usual` size.
    """

    spread: str = field(kw_only=True)
    sizes: Mapping[int, int] = field(kw_only=True)
    usual: int = field(kw_only=True)
    L: float = field(kw_only=True)

    def tails(self, ar: Arithmetic, x: Values) -> tuple[Values, Values]:
        below: Any = 0
        above: Any = 0
        for size, count in self.sizes.items():
            share = ar.number(Fraction(count, sum(self.sizes.values())))
            within, each_infinity = self._spread_chances(ar, size)
            low, high = Gaussian(self.shift, self.scale, Fraction(size, self.usual)).tails(ar, x)
            below = below + (low * within + each_infinity) * share
            above = above + (high * within + each_infinity) * share
        return below, above

    def _spread_chances(self, ar: Arithmetic, size: int) -> tuple[Any, Any]:
        """The chance that the spread is within its limits, and half the chance that it is not."""
        if size == 1:  # which has no spread
            return 1, 0
        spread = cast(SpreadStatistic, statistic_of(self.spread, size))
        (mean, sd), scale = spread.moments(ar), ar.decimal(self.scale)
        reach = ar.decimal(self.L) * sd
        too_low, _ = spread.tails(ar, (mean - reach) / scale)
        not_too_high, too_high = spread.tails(ar, (mean + reach) / scale)
        return not_too_high - too_low, (too_low + too_high) / 2

    def mapped(self, offset: Number, factor: Number) -> Gaussian:
        return replace(self, shift=(self.shift - offset) * factor, scale=self.scale * factor)


def joint_scheme(
    means: RunsRuleScheme, spread: str, sizes: Mapping[int, int], usual: int, L: float
) -> tuple[RunsRuleScheme, Timeline]:
    """The pair's scheme, and its points in control."""
    outermost_cut = max(means.rule._cuts(), default=0) + 1
    rule = means.rule | Beyond(1, 1, outermost_cut)
    law = _MeanUnlessSpreadSignals(spread=spread, sizes=sizes, usual=usual, L=L)
    return RunsRuleScheme(rule, [-_FAR, *means.bounds, _FAR]), Timeline(law, law)
