"""Runners of the charts that also have a computed run length. None of them uses an automaton."""

import math
from typing import Any

import numpy as np
from scipy import special

from exactrl.charts._means import short_term_sigma
from exactrl.charts.kernels import _recursions
from exactrl.montecarlo._runner import Runner, State
from exactrl.processes._dependent import settling_time
from exactrl.processes._filters import root_radius
from exactrl.rules._order import Ordinal
from exactrl.rules._rules import LIMIT, Letter, Rule


class _Counting(Runner):
    """Runs rules, by counting marks in a sliding window. The score is 1 at a signal."""

    limits = np.array([0.5])
    scored = False

    def __init__(self, rule: Rule) -> None:
        self._rules: list[Any] = [getattr(member, "rule", member) for member in rule.members]
        self._memory = max(each.w for each in self._rules)

    def _history(self, count: int, points: Any = ()) -> Any:
        return np.tile(
            np.append(np.full(self._memory, np.nan), points)[-self._memory :], (count, 1)
        )

    def _fire(self, state: State, values: Any) -> Any:
        fired, values = np.zeros(values.shape), np.hstack([state["history"], values])
        state["history"] = values[:, -self._memory :]
        for rule in self._rules:
            if not isinstance(rule, Ordinal):
                marks = [mark & ~np.isnan(values) for mark in rule._marks(Letter(None, values))]
                k, w = rule.k, rule.w
            elif rule._turn > 0 or rule.w == 2:
                marks, k, w = [np.diff(values) > 0, np.diff(values) < 0], rule.w - 1, rule.w - 1
            else:
                steps = np.sign(np.diff(values))
                marks, k, w = [steps[:, 1:] * steps[:, :-1] < 0], rule.w - 2, rule.w - 2
            for mark in marks:
                _recursions.count_marks(mark, k, w, fired)
        return fired


class PrecedenceRunner(_Counting):
    def __init__(self, chart: Any, rule: Rule) -> None:
        super().__init__(rule)
        self._chart, self.n = chart, chart.n

    def reference_size(self, asked: int | None) -> int:
        m = self._chart.m
        if asked not in (None, m, m // self.n):
            raise ValueError(f"reference must be left out, or be the chart's m = {m}, not {asked}")
        return m

    def start(self, reference: Any) -> State:
        chart, ordered = self._chart, np.sort(reference[..., 0])
        if ordered.shape[1] != chart.m:
            raise ValueError(f"reference must have m = {chart.m} values, not {ordered.shape[1]}")
        endless = np.full((len(ordered), 1), np.inf)
        return {
            "lower": ordered[:, [chart.a - 1]] if chart.a else -endless,
            "upper": ordered[:, [chart.b - 1]] if chart.b else endless,
            "history": self._history(len(ordered)),
        }

    def advance(self, state: State, data: Any, limits: Any, stop: bool) -> Any:
        plotted = np.sort(data.reshape(len(data), -1, self.n))[..., self._chart.j - 1]
        sides = (plotted >= state["upper"]).astype(float) - (plotted <= state["lower"])
        return self._fire(state, LIMIT * sides)


class _OfMeans(Runner):
    """Standardises sample means: by 0 and 1, or by estimates if there is a Phase I."""

    sign = 1

    def reference_size(self, asked: int | None) -> int:
        return (asked or 0) * self.n

    def _estimates(self, reference: Any) -> State:
        samples = reference.reshape(len(reference), reference.shape[1] // self.n, self.n)
        center, sigma = np.zeros((len(samples), 1)), np.ones((len(samples), 1))
        for i, each in enumerate(samples if samples.size else ()):
            center[i], sigma[i] = each.mean(), short_term_sigma(each)
        return {"center": center, "unit": self.sign * math.sqrt(self.n) / sigma}

    def _standardised(self, state: State, data: Any) -> Any:
        means = data.reshape(len(data), -1, self.n).mean(axis=2) if self.n > 1 else data[..., 0]
        return (means - state["center"]) * state["unit"]


class ShewhartRunner(_Counting, _OfMeans):
    def __init__(self, chart: Any, rule: Rule) -> None:
        super().__init__(rule)
        self.n, self._unit, self._head = chart.n, LIMIT / float(chart.L), chart.head_start

    def start(self, reference: Any) -> State:
        history = self._history(len(reference), np.array(self._head, dtype=float) * self._unit)
        return self._estimates(reference) | {"history": history}

    def advance(self, state: State, data: Any, limits: Any, stop: bool) -> Any:
        return self._fire(state, self._standardised(state, data) * self._unit)


class CusumRunner(_OfMeans):
    def __init__(
        self, k: Any, h: Any, sided: str = "upper", n: int = 1, head_start: Any = 0
    ) -> None:
        self.limits, self.n, self.sign = np.array([float(h)]), n, -1 if sided == "lower" else 1
        self._k, self._two, self._head = float(k), sided == "two", float(head_start)

    def start(self, reference: Any) -> State:
        return self._estimates(reference) | {"sums": np.full((len(reference), 2), self._head)}

    def advance(self, state: State, data: Any, limits: Any, stop: bool) -> Any:
        scores = self._standardised(state, data)
        _recursions.cusum(scores, state["sums"], self._k, self._two)
        return scores


class EwmaRunner(_OfMeans):
    """The score is in the units of L."""

    def __init__(self, chart: Any) -> None:
        self.limits, self.n, self._chart = np.array([float(chart.L)]), chart.n, chart
        self.sign = -1 if chart.sided == "lower" else 1

    def start(self, reference: Any) -> State:
        last = np.full(len(reference), float(self._chart.head_start))
        return self._estimates(reference) | {"last": last}

    def advance(self, state: State, data: Any, limits: Any, stop: bool) -> Any:
        chart, two = self._chart, self._chart.sided == "two"
        scores = self._standardised(state, data) * float(chart.L / chart.limit)
        floor = -math.inf if two or chart.barrier is None else float(chart.barrier)
        _recursions.ewma(scores, state["last"], float(chart.lam), floor)
        return abs(scores) if two else scores


class ResidualRunner(Runner):
    """Phase I warms up the filter, after giving the model if there is none. Scores are as L."""

    def __init__(self, chart: Any) -> None:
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

    def charts(self, reference: Any) -> list[Any]:
        """One chart with a model for each run, or one for all."""
        if self._chart.model is not None:
            return [self._chart]
        return [self._chart._fitted(series) for series in reference]

    def start(self, reference: Any) -> State:
        count, charts = len(reference), self.charts(reference)
        filters = np.zeros((2, len(charts), 2 + max(max(each.model.order) for each in charts)))
        for i, each in enumerate(charts):
            for part, polynomial in zip(filters[:, i], each.model._polynomials(), strict=True):
                part[: len(polynomial)] = polynomial
        top, bottom = (np.resize(part, (count, part.shape[1])) for part in filters)
        means = np.resize(np.array([each.model.mean for each in charts], dtype=float), count)
        seen = reference.mean(axis=(1, 2)) if reference.size and not self._centred else 0
        state = {
            "top": top,
            "bottom": bottom,
            "memory": np.zeros(top.shape),
            "mean": np.where(np.isnan(means), seen, means)[:, None],
            "unit": np.resize([float(each.L / each.limit) for each in charts], (count, 1)),
            "last": np.zeros(count),
        }
        self._residuals(state, reference)
        return state

    def advance(self, state: State, data: Any, limits: Any, stop: bool) -> Any:
        scores = self._residuals(state, data) * state["unit"]
        _recursions.ewma(scores, state["last"], float(self._chart.lam), -math.inf)
        return abs(scores)

    def _residuals(self, state: State, data: Any) -> Any:
        values = data[..., 0] - state["mean"]
        _recursions.filter_each(values, state["top"], state["bottom"], state["memory"])
        return values


class SelfStartingRunner(Runner):
    """A two-sided CUSUM of Hawkins' (1987) standardised values, which are exactly normal."""

    def __init__(self, k: Any, h: Any) -> None:
        self.limits, self._k = np.array([float(h)]), float(k)

    def start(self, reference: Any) -> State:
        count, size = reference.shape[:2]
        if size < 2 or not np.ptp(reference, axis=1).all():
            raise ValueError("reference must have at least 2 observations that are not all equal")
        mean = reference.mean(axis=1)
        moments = np.column_stack(
            [np.full(count, size), np.zeros(count), reference.var(axis=1) * size]
        )
        return {
            "origin": mean,
            "moments": moments,
            "sums": np.zeros((count, 2)),
            "frozen": np.zeros((count, 1), bool),
        }

    def advance(self, state: State, data: Any, limits: Any, stop: bool) -> Any:
        x = data[..., 0] - state["origin"]
        learning = np.broadcast_to(~state["frozen"], x.shape)
        scores, moments, sums = self._scores(state, x, learning)
        if not stop and (signalled := np.logical_or.accumulate(scores > limits, axis=1)).any():
            scores, moments, sums = self._scores(state, x, learning & ~signalled)
            state["frozen"] = state["frozen"] | signalled[:, -1:]
        state["moments"], state["sums"] = moments, sums
        return scores

    def _scores(self, state: State, x: Any, learning: Any) -> tuple[Any, Any, Any]:
        added = np.stack([learning, x * learning, x * x * learning], axis=2)
        moments = np.cumsum(np.concatenate([state["moments"][:, None], added], axis=1), axis=1)
        size, total, squares = np.moveaxis(moments[:, :-1], 2, 0)
        t = (x - total / size) / np.sqrt((squares - total**2 / size) / (size - 1) * (1 + 1 / size))
        scores = -np.sign(t) * special.ndtri(np.maximum(special.stdtr(size - 1, -abs(t)), 1e-300))
        sums = state["sums"].copy()
        _recursions.cusum(scores, sums, self._k, True)
        return scores, moments[:, -1], sums


class ThresholdRunner(_OfMeans):
    """The data are the scores."""

    limits = np.array([math.inf])

    def start(self, reference: Any) -> State:
        return {}

    def advance(self, state: State, data: Any, limits: Any, stop: bool) -> Any:
        return data[..., 0]
