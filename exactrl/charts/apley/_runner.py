"""The residual EWMA, as the simulation engine runs it."""

import math
from typing import Any, Protocol, Self

import numpy as np

from exactrl.charts.classical import _kernels
from exactrl.montecarlo._runner import Runner, State
from exactrl.numerics._compile import kernel
from exactrl.numerics._types import Floats, Result
from exactrl.processes._dependent import settling_time
from exactrl.processes._filters import root_radius


@kernel
def filter_each(x: Floats, top: Floats, bottom: Floats, memory: Floats) -> None:
    """Pass each run through its own filter top / bottom, in the transposed direct form."""
    for run in range(x.shape[0]):
        for t in range(x.shape[1]):
            value = x[run, t]
            out = x[run, t] = top[run, 0] * value + memory[run, 0]
            for i in range(1, top.shape[1]):
                memory[run, i - 1] = memory[run, i] + top[run, i] * value - bottom[run, i] * out


class Residual(Protocol):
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
    """Phase I warms up the filter, after giving the model if there is none. Scores are as L."""

    def __init__(self, chart: Residual) -> None:
        self.limits, self._chart = np.array([float(chart.L)]), chart
        self.batch = 1 if chart.model is None else self.batch

    def reference_size(self, asked: int | None) -> int:
        model = self._chart.model
        if model is None or asked is not None:
            return super().reference_size(asked)
        self._centred = True
        return settling_time(root_radius(model._polynomials()[1])) + sum(model.order) + 1

    _centred = False
    """Whether Phase I is only for warming up, so that a model without a mean has the mean 0."""

    def charts(self, reference: Floats) -> list[Residual]:
        """One chart with a model for each run, or one for all."""
        if self._chart.model is not None:
            return [self._chart]
        return [self._chart._fitted(series) for series in reference]

    def start(self, reference: Floats) -> State:
        count, charts = len(reference), self.charts(reference)
        filters = np.zeros((2, len(charts), 2 + max(max(each.model.order) for each in charts)))
        for i, each in enumerate(charts):
            for part, polynomial in zip(filters[:, i], each.model._polynomials(), strict=True):
                part[: len(polynomial)] = polynomial
        top, bottom = (np.resize(part, (count, part.shape[1])) for part in filters)
        means = np.resize(np.array([each.model.mean for each in charts], dtype=float), count)
        seen = reference.mean(axis=(1, 2)) if reference.size and not self._centred else 0
        state: State = {"top": top, "bottom": bottom, "memory": np.zeros(top.shape)}
        state["mean"] = np.where(np.isnan(means), seen, means)[:, None]
        state["unit"] = np.resize([float(each.L / each.limit) for each in charts], (count, 1))
        state["last"] = np.zeros(count)
        self._residuals(state, reference)
        return state

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        scores = self._residuals(state, data) * state["unit"]
        _kernels.ewma(scores, state["last"], float(self._chart.lam), -math.inf)
        return abs(scores)

    def _residuals(self, state: State, data: Floats) -> Floats:
        values = data[..., 0] - state["mean"]
        filter_each(values, state["top"], state["bottom"], state["memory"])
        return values
