"""What estimating from Phase I does to a chart of counts, signs, ranks or exceedances."""

from fractions import Fraction
from typing import Any, cast

from exactrl.charts.classical._percentiles import PERCENTILES
from exactrl.charts.classical._phase1 import Phase1, averaged
from exactrl.files._samples import Samples
from exactrl.numerics._errors import AccuracyError
from exactrl.solvers._discrete_schemes import DiscreteCusum, DiscreteEwma, DiscreteRunsRules
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.phase1._averaged import UnconditionalLaw
from exactrl.solvers.phase1._mean_count import AverageOverMeanCount
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._exceedance import Exceedance
from exactrl.statistics._lattice import Discrete
from exactrl.statistics._law import Timeline


@averaged.register
def _(
    statistic: Discrete, scheme: Scheme, points: Timeline, scale: float, phase1: Phase1
) -> UnconditionalLaw:
    if phase1.estimate == "sigma" or phase1.estimator:
        raise ValueError(f"with a reference, {statistic.name} takes no sigma or estimator")
    return discrete_average(statistic, scheme, points, phase1.m * (phase1.n or 1))


def discrete_average(
    statistic: Discrete, scheme: Scheme, points: Timeline, m: int | Fraction
) -> UnconditionalLaw:
    """The run length, averaged over Phase I samples of m values."""
    if isinstance(statistic, Exceedance):  # whose run length is such an average already
        statistic.require_size(int(m))
        return cast(UnconditionalLaw, scheme.run_length(points)._law)
    is_plain_cusum = isinstance(scheme, DiscreteCusum) and scheme.rule.shewhart is None
    if isinstance(statistic, CountStatistic) and is_plain_cusum:
        raise ValueError("reference does not go with this chart: k and h use no estimate")
    # The sums below stop where Poisson totals are negligible, and a longer tail may diverge there.
    if isinstance(statistic, CountStatistic) and not statistic.long_tailed:
        is_shewhart = isinstance(scheme, DiscreteRunsRules) and not scheme.limits
        if is_shewhart and cast(DiscreteRunsRules, scheme).signals_on_low_points():
            machine_at = cast(DiscreteRunsRules, scheme).machine
            return AverageOverMeanCount(machine_at, statistic, m, points)
        # Limits or a head start in counts would not move with the estimate as the rest does.
        is_ewma = isinstance(scheme, DiscreteEwma) and not (scheme.limits or scheme.rule.head_start)
        if is_ewma and cast(DiscreteEwma, scheme).rule.lam < 1:
            return cast(DiscreteEwma, scheme).over_mean_count(statistic, int(m), points)
    raise AccuracyError(
        f"the run length with an estimate is not computed for this chart of the "
        f"{statistic.label}: use simulate"
    )


def count_percentiles(chart: Any, m: int | Fraction) -> dict[str, Any]:
    """Percentiles of a Shewhart chart's conditional ARL0, if m samples give its mean count."""
    statistic, scheme, points = chart._when_in_control()
    law = cast(AverageOverMeanCount, discrete_average(statistic, scheme, points, m))
    return dict(zip(PERCENTILES, law.quantiles([*PERCENTILES.values()]), strict=True))


def discrete_figures(chart: Any, reference: Samples) -> dict[str, Any]:
    """Figures that show what it does to the ARL0 that the centre came from these samples."""
    statistic = chart._statistic
    if isinstance(statistic, Exceedance):  # its ARL0 allows for that
        return {}
    if isinstance(statistic, CountStatistic):
        if statistic.mean * reference.values.size != int(reference.values.sum()):
            return {}  # the mean was stated, and not estimated
        if isinstance(chart._scheme(), DiscreteRunsRules) and not statistic.long_tailed:
            return count_percentiles(chart, len(reference.values))
    return {"arl0_for": "known parameters"}
