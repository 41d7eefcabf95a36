"""Runners of the EWMA, the CUSUM and the Shiryaev-Roberts chart."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from exactrl.charts.classical import _kernels
from exactrl.charts.classical._runners import _OfMeans
from exactrl.montecarlo._runner import State
from exactrl.numerics._types import Floats


class _Recursing(_OfMeans):
    """A point beyond the chart's `shewhart` limit has an infinite score."""

    def __init__(self, chart: Any, limit: float, first: list[float]) -> None:
        self._chart, self._first, self.limits = chart, first, np.array([limit], dtype=float)
        self.n, self.statistic, self.sign = chart.n, chart.statistic, chart._sign
        self._two = chart.sided == "two"

    @abstractmethod
    def _scores(self, state: State, data: Floats) -> Floats:
        """As `advance`, with the recursion's numbers in the columns of `state["last"]`."""

    def start(self, reference: Floats) -> State:
        last = np.tile(np.array(self._first, dtype=float), (len(reference), 1))
        return self._estimates(reference) | {"last": last}

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        scores = self._scores(state, data)
        if self._chart.shewhart is not None:
            points = self._standardised(state, data)
            scores[(abs(points) if self._two else points) > float(self._chart.shewhart)] = math.inf
        return scores


class EwmaRunner(_Recursing):
    """The score is in the units of L, on the upper side."""

    def __init__(self, chart: Any) -> None:
        self._low, start, self._high = chart._places
        super().__init__(chart, chart.L or self._high, [start, 0])

    def _scores(self, state: State, data: Floats) -> Floats:
        chart, last = self._chart, state["last"]
        scores = self._standardised(state, data) * (1 / chart._unit)
        _kernels.ewma(scores, last[:, 0], float(chart.lam), -math.inf if self._two else self._low)
        if chart.varying:
            scores /= chart._shares(last[0, 1] + np.arange(1, scores.shape[1] + 1))
            last[:, 1] += scores.shape[1]
        if self._two and chart.limits:
            return np.maximum(scores, scores * (self._high / self._low))
        return abs(scores) if self._two else scores


class SumsRunner(_Recursing):
    """The score is the upper sum of the points, mirrored for a lower chart, or else the larger."""

    def __init__(self, chart: Any) -> None:
        (low, high), (other, limit), start = (map(float, pair) for pair in chart._pairs)
        self._middle, self._k, self._weight = (low + high) / 2, (high - low) / 2, limit / other
        super().__init__(chart, limit, [*start][::-1])
        # Sums of counts land on the limit, where rounding must not make a signal.
        self.limits *= 1 + 1e-12 * (chart.statistic != "mean")

    def _scores(self, state: State, data: Floats) -> Floats:
        scores = self._scaled(state, data, self._middle, self.sign)
        _kernels.cusum(scores, state["last"], self._k, self._weight if self._two else 0.0)
        return scores


class RatiosRunner(_Recursing):
    def __init__(self, chart: Any) -> None:
        super().__init__(chart, chart.h, [chart.head_start])

    def _scores(self, state: State, data: Floats) -> Floats:
        k = float(self._chart.k)
        scores = np.exp(np.minimum(2 * k * (self._standardised(state, data) - k), 700))
        _kernels.ratios(scores, state["last"][:, 0])
        return scores
