"""The first half of a simulated chart: from raw observations to the statistic of each sample."""

from fractions import Fraction

import numpy as np

from exactrl.montecarlo._counts import Counts, Times, as_counts
from exactrl.montecarlo._runner import Runner, State
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import choice
from exactrl.numerics._types import Floats, Ints
from exactrl.processes._discrete import DiscreteIID
from exactrl.processes._process import IID, Process
from exactrl.schemes._points import scaled_points
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._estimators import ESTIMATES
from exactrl.statistics._exceedance import Exceedance
from exactrl.statistics._exponential import Exponential
from exactrl.statistics._lattice import Discrete
from exactrl.statistics._sign import median_of
from exactrl.statistics._statistic import Statistic, statistic_of


class StatisticRunner(Runner):
    """Plots a statistic, with a known centre and sigma or with each copy's own estimates."""

    standalone = True
    _estimate = "both"
    _estimator: str | None = None
    _known_center = 0.0
    """For signs and ranks it is the median of the process."""

    def __init__(self, statistic: str, n: int) -> None:
        self._spelling = statistic
        self.n = self._reference_n = n

    @property
    def _statistic(self) -> Statistic:
        return statistic_of(self._spelling, self._reference_n)

    def estimating(self, estimate: str, estimator: str | None) -> None:
        self._estimate, self._estimator = choice("estimate", estimate, ESTIMATES), estimator

    def source(self, process: Process, usual: bool) -> Process:
        statistic = self._statistic
        if isinstance(statistic, CountStatistic):
            return Counts(statistic) if usual else as_counts(process)
        if isinstance(statistic, Exponential):
            return Times(statistic) if usual else process
        if statistic.discrete:
            self._known_center = _median(process)
        return process

    def reference_size(self, asked: int | None) -> int:
        statistic = self._statistic
        if isinstance(statistic, Exceedance):
            statistic.require_size(asked)
            return statistic.size
        return (asked or 0) * self._reference_n

    def _estimates(self, reference: Floats) -> State:
        """Each copy's centre and sigma, or nothing if there is no Phase I."""
        if not reference.size:
            return {}
        statistic, copies = self._statistic, len(reference)
        center, sigma = np.full((copies, 1), self._known_center), np.ones((copies, 1))
        if statistic.discrete:  # its Phase I is one row of values, and gives only a centre
            center[:, 0] = statistic.center(reference)
            statistic.sigma(reference, self._estimator)  # refuses an estimator
            return {"center": center, "sigma": sigma}
        samples = reference.reshape(copies, -1, statistic.n)
        if self._estimate != "sigma":
            center[:, 0] = statistic.center(samples)
        if self._estimate != "center":
            sigma[:, 0] = statistic.sigma(samples, self._estimator)
        return {"center": center, "sigma": sigma}

    def _in_control_means(self, reference: Floats) -> tuple[list[Fraction], Ints]:
        """The different means that the copies take for a discrete statistic, and each copy's."""
        statistic = self._statistic
        assert isinstance(statistic, Discrete)
        if not (reference.size and isinstance(statistic, CountStatistic)):
            return [statistic.mean], np.zeros(len(reference), int)
        statistic.check("reference", reference)
        totals, which = np.unique(reference.sum(axis=(1, 2)), return_inverse=True)
        return [Fraction(int(total), reference.shape[1]) for total in totals], which

    def _points(self, state: State, data: Floats, size: int | None = None) -> Floats:
        """The statistic of each sample, or of its first `size` values, in the units of its law."""
        statistic = statistic_of(self._spelling, size or self.n)
        statistic.check("the process's values", data)
        samples = data.reshape(len(data), -1, self.n)[..., : statistic.n]
        center, sigma = state.get("center", self._known_center), state.get("sigma", 1.0)
        if statistic.discrete:
            return statistic.plotted(samples, np.full((len(data), 1), center))
        if "center" not in state and statistic.units(center, sigma) == (0, 1):
            return statistic.plotted(samples, center)  # which saves two passes over the data
        return scaled_points(statistic, samples, center, sigma)


def _median(process: Process) -> float:
    """That of independent values. Other processes are taken to be symmetric."""
    if isinstance(process, DiscreteIID):
        return float(process.dist.median())
    return float(median_of(DOUBLE, process._dist) if isinstance(process, IID) else process.mean)
