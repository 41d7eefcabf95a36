"""How the residual EWMA advances many runs at once, each with its own fitted model if need be."""

import math
from typing import Any, Protocol, Self

import numpy as np

from exactrl.montecarlo._runner import Runner, State
from exactrl.numerics._compile import kernel
from exactrl.numerics._types import Floats, Result
from exactrl.processes._dependent import settling_time
from exactrl.processes._filters import root_radius
from exactrl.schemes._ewma import EwmaRule
from exactrl.schemes._running import compiled_statistic


@kernel
def filter_each(x: Floats, numerator: Floats, denominator: Floats, memory: Floats) -> None:
    """Pass each run's row of x, in place, through that run's filter numerator / denominator.

    This is the transposed direct form of `scipy.signal.lfilter`, which has one filter for all rows.
    `memory` carries on from one block to the next, and its last column is always 0.
    """
    for run in range(x.shape[0]):
        for t in range(x.shape[1]):
            value = x[run, t]
            out = numerator[run, 0] * value + memory[run, 0]
            x[run, t] = out
            for i in range(1, numerator.shape[1]):
                carried = memory[run, i] + numerator[run, i] * value
                memory[run, i - 1] = carried - denominator[run, i] * out


class ResidualChart(Protocol):
    """What the runner needs of a `ResidualEWMA`."""

    @property
    def lam(self) -> float: ...
    @property
    def L(self) -> float: ...
    @property
    def limit(self) -> Result: ...
    @property
    def model(self) -> Any: ...
    def _fitted(self, reference: Floats) -> Self: ...


class ResidualRunner(Runner):
    """Filters the data to residuals, and scores the size of their EWMA in the units of L.

    Phase I gives each run its model, if the chart has none, and warms up the filter.
    """

    _only_warming_up = False
    """Whether nothing is to be estimated from Phase I, so that a model without a mean has 0."""

    def __init__(self, chart: ResidualChart) -> None:
        self.limits, self._chart = np.array([float(chart.L)]), chart
        # The rule's score is the size of the average, in its steady-state standard deviations.
        self._ewma = compiled_statistic(EwmaRule(chart.lam, L=(1, 1)), "L")
        self._steady_sd = math.sqrt(chart.lam / (2 - chart.lam))
        if chart.model is None:
            self.batch = 1  # fitting a model takes long enough by itself

    def reference_size(self, asked: int | None) -> int:
        """A known model needs no Phase I, beyond enough for its filter to forget its start."""
        model = self._chart.model
        if model is None or asked is not None:
            return super().reference_size(asked)
        self._only_warming_up = True
        _, ma = model._polynomials()
        return settling_time(root_radius(ma)) + sum(model.order) + 1

    def charts(self, reference: Floats) -> list[ResidualChart]:
        """One chart with a model for each run, or one for all."""
        if self._chart.model is not None:
            return [self._chart]
        return [self._chart._fitted(series) for series in reference]

    def start(self, reference: Floats) -> State:
        """Each run's filter Phi / Theta, mean and scale, after it has filtered its Phase I."""
        runs, charts = len(reference), self.charts(reference)
        width = 2 + max(max(chart.model.order) for chart in charts)
        ar, ma = np.zeros((2, len(charts), width))
        for i, chart in enumerate(charts):
            own_ar, own_ma = chart.model._polynomials()
            ar[i, : len(own_ar)] = own_ar
            ma[i, : len(own_ma)] = own_ma
        # `resize` repeats the charts' rows until there is one for each run. No mean becomes NaN.
        means = np.resize(np.array([chart.model.mean for chart in charts], dtype=float), runs)
        estimated = reference.size and not self._only_warming_up
        sample_means = reference.mean(axis=(1, 2)) if estimated else 0
        state: State = {
            "ar": np.resize(ar, (runs, width)),
            "ma": np.resize(ma, (runs, width)),
            "memory": np.zeros((runs, width)),
            "mean": np.where(np.isnan(means), sample_means, means)[:, None],
            "scale": np.resize([float(chart.L / chart.limit) for chart in charts], (runs, 1)),
            **self._ewma.start(runs),
        }
        self._residuals(state, reference)
        return state

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        residuals = self._residuals(state, data) * (state["scale"] * self._steady_sd)
        return self._ewma.scores(state, residuals)

    def _residuals(self, state: State, data: Floats) -> Floats:
        values = data[..., 0] - state["mean"]
        filter_each(values, state["ar"], state["ma"], state["memory"])
        return values
