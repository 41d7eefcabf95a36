"""Runners of the classical charts of counts, signs and ranks."""

from fractions import Fraction
from typing import Any

import numpy as np

from exactrl.charts.classical import _kernels
from exactrl.charts.classical._recursive_runners import EwmaRunner, SumsRunner
from exactrl.charts.classical._runners import Counting, _OfMeans
from exactrl.charts.classical._whole_lines import zoned
from exactrl.montecarlo._counts import Counts, as_counts
from exactrl.montecarlo._runner import State
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import real
from exactrl.numerics._types import Floats
from exactrl.processes._discrete import DiscreteIID
from exactrl.processes._process import IID, Process
from exactrl.rules._order import MovingRange
from exactrl.statistics._counts import CountStatistic
from exactrl.statistics._exceedance import Exceedance
from exactrl.statistics._sign import median_of


class _OfWholes(_OfMeans):
    """A copy's state has the `center` that its statistic takes, and its own `mean` and `sd`."""

    _statistic: Any
    _median = 0.0

    def source(self, process: Process, usual: bool) -> Process:
        if isinstance(self._statistic, CountStatistic):
            return Counts(self._statistic) if usual else as_counts(process)
        median = median_of(DOUBLE, process._dist) if isinstance(process, IID) else process.mean
        self._median = float(process.dist.median() if isinstance(process, DiscreteIID) else median)
        return process

    def reference_size(self, asked: int | None) -> int:
        if not isinstance(self._statistic, Exceedance):
            return super().reference_size(asked)
        self._statistic.require_size(asked)
        return self._statistic.size

    def _estimates(self, reference: Floats) -> State:
        statistic, centers = self._statistic, np.full((len(reference), 1), self._median)
        if reference.size:
            centers[:, 0] = statistic.center(reference)
            statistic.sigma(reference, self.estimator)  # refuses an estimator
        means, which = self._means(reference)
        moments = np.array([(x, statistic.variance_at(x)) for x in means], dtype=float)[which]
        return {"center": centers, "mean": moments[:, :1], "sd": np.sqrt(moments[:, 1:]) + 1e-99}

    def _means(self, reference: Floats) -> tuple[list[Fraction], Any]:
        """The different in-control means that the copies take, and which each does."""
        if not (reference.size and isinstance(self._statistic, CountStatistic)):
            return [self._statistic.mean], np.zeros(len(reference), int)
        self._statistic.check("reference", reference)
        totals, which = np.unique(reference.sum(axis=(1, 2)), return_inverse=True)
        return [Fraction(int(total), reference.shape[1]) for total in totals], which

    def _plotted(self, state: State, data: Floats) -> Floats:
        if isinstance(self._statistic, CountStatistic):
            self._statistic.check("the process's values", data)
        return self._statistic.plotted(data.reshape(len(data), -1, self.n), state["center"])

    def _standardised(self, state: State, data: Floats) -> Floats:
        """A shade less, so that rounding takes no point on a limit beyond it."""
        return (self._plotted(state, data) - state["mean"]) * (
            self.sign * (1 - 1e-13) / state["sd"]
        )


class WholeShewhartRunner(_OfWholes, Counting):
    def __init__(self, chart: Any) -> None:
        super().__init__(chart._rule)
        self.n, self.statistic, self._chart = chart.n, chart.statistic, chart

    def start(self, reference: Floats) -> State:
        means, which = self._means(reference)
        lines = np.array([(*x.edges, x.gap) for x in map(self._chart._whole.rules, means)])[which]
        history = self._history(len(reference), np.array(self._chart.head_start, dtype=float))
        return self._estimates(reference) | {"lines": lines, "history": history}

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        return self._fire(state, self._plotted(state, data))

    def _zoned(self, state: State, values: Floats) -> Floats:
        return zoned(self._chart._rule, state["lines"][:, :-1], values)

    def _gap(self, state: State, rule: MovingRange) -> Floats:
        return state["lines"][:, -1:]


class WholeEwmaRunner(_OfWholes, EwmaRunner):
    pass


class WholeSumsRunner(_OfWholes, SumsRunner):
    """It adds in units that make the sums whole."""

    def __init__(self, chart: Any) -> None:
        super().__init__(chart)
        self._unit = chart._whole.unit()
        (low, high), _, heads = (
            [float(real("k", x) * self._unit) for x in p] for p in chart._pairs
        )
        self._middle, self._k, self._first = (low + high) / 2, (high - low) / 2, heads[::-1]

    def _scores(self, state: State, data: Floats) -> Floats:
        scores = (self._plotted(state, data) * self._unit - self._middle) * self.sign
        _kernels.cusum(scores, state["last"], self._k, self._weight if self._two else 0.0)
        return scores / self._unit
