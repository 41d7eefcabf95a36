"""What estimating from Phase I does to a chart of counts, signs, ranks or exceedances."""

from fractions import Fraction
from typing import Any, cast

from exactrl.charts.classical._estimated import PERCENTILES
from exactrl.charts.classical._phase1 import Phase1, averaged
from exactrl.files._samples import Samples
from exactrl.numerics._errors import AccuracyError
from exactrl.solvers._discrete_schemes import DiscreteCusum, DiscreteRunsRules
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.phase1._averaged import UnconditionalLaw
from exactrl.solvers.phase1._mean_count import AverageOverMeanCount
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._exceedance import Exceedance
from exactrl.statistics._lattice import Discrete, Lattice
from exactrl.statistics._law import Timeline


@averaged.register
def _(
    statistic: Discrete, scheme: Scheme, points: Timeline, scale: float, phase1: Phase1
) -> UnconditionalLaw:
    if phase1.estimate == "sigma" or phase1.estimator or points.start != "zero":
        raise ValueError(f"with a reference, {statistic.name} takes no sigma, estimator or start")
    return discrete_average(statistic, scheme, points, phase1.m * (phase1.n or 1))


def discrete_average(
    statistic: Discrete, scheme: Scheme, points: Timeline, m: int | Fraction
) -> UnconditionalLaw:
    """The run length, averaged over Phase I samples of m values."""
    if isinstance(statistic, Exceedance):  # whose run length is such an average already
        statistic.require_size(int(m))
        return cast(UnconditionalLaw, scheme.run_length(points)._law)
    if isinstance(statistic, CountStatistic):
        if isinstance(scheme, DiscreteCusum) and scheme.rule.shewhart is None:
            raise ValueError("reference does not go with this chart: k and h use no estimate")
        is_shewhart = isinstance(scheme, DiscreteRunsRules) and not scheme.limits
        if is_shewhart and cast(DiscreteRunsRules, scheme).signals_on_low_points():
            machine_at = cast(DiscreteRunsRules, scheme).machine
            return AverageOverMeanCount(machine_at, statistic, m, cast(Lattice, points.final))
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
        if isinstance(chart._scheme(), DiscreteRunsRules):
            return count_percentiles(chart, len(reference.values))
    return {"arl0_for": "known parameters"}
