"""Runners of the charts that also have a computed run length. None of them uses an automaton."""

import math
from typing import Any

import numpy as np

from exactrl.charts.classical import _kernels
from exactrl.charts.classical._lines import Lines
from exactrl.montecarlo._runner import Runner, State
from exactrl.numerics._checks import choice
from exactrl.numerics._types import Floats
from exactrl.rules._order import MovingRange, Ordinal
from exactrl.rules._rules import Letter, Rule
from exactrl.statistics._estimators import ESTIMATES
from exactrl.statistics._statistic import Statistic, statistic_of


class Counting(Runner):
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

    def _zoned(self, state: State, values: Floats) -> Floats:
        """The values as rules on zones see them."""
        return values

    def _gap(self, state: State, rule: MovingRange) -> Floats | float:
        return float(rule.c)

    def _fire(self, state: State, values: Any) -> Any:
        fired, values = np.zeros(values.shape), np.hstack([state["history"], values])
        state["history"] = values[:, -self._memory :]
        points = Letter(None, self._zoned(state, values))
        for rule in self._rules:
            if isinstance(rule, MovingRange):
                marks, k, w = [abs(np.diff(values)) > self._gap(state, rule)], 1, 1
            elif not isinstance(rule, Ordinal):
                marks = [mark & ~np.isnan(values) for mark in rule._marks(points)]
                k, w = rule.k, rule.w
            elif rule._turn > 0 or rule.w == 2:
                marks, k, w = [np.diff(values) > 0, np.diff(values) < 0], rule.w - 1, rule.w - 1
            else:
                steps = np.sign(np.diff(values))
                marks, k, w = [steps[:, 1:] * steps[:, :-1] < 0], rule.w - 2, rule.w - 2
            for mark in marks:
                _kernels.count_marks(mark, k, w, fired)
        return fired


class _OfMeans(Runner):
    """Turns samples into a statistic, with a centre of 0 and a sigma of 1, or with estimates."""

    sign, standalone = 1, True
    statistic = "mean"
    estimate = "both"
    estimator: str | None = None

    def estimating(self, estimate: str, estimator: str | None) -> None:
        self.estimate, self.estimator = choice("estimate", estimate, ESTIMATES), estimator

    @property
    def _statistic(self) -> Statistic:
        return statistic_of(self.statistic, self.n)

    def _estimates(self, reference: Any) -> State:
        samples = reference.reshape(len(reference), reference.shape[1] // self.n, self.n)
        statistic, known = self._statistic, np.tile([0.0, 1.0], (len(samples), 1))
        if samples.size and self.estimate != "sigma":
            known[:, 0] = statistic.center(samples)
        if samples.size and self.estimate != "center":
            known[:, 1] = statistic.sigma(samples, self.estimator)
        return {"center": known[:, :1], "sigma": known[:, 1:]}

    def _scaled(self, state: State, data: Any, mean: float = 0, sd: float = 1) -> Any:
        """The plotted values in the units of their law, less `mean` and over `sd`."""
        statistic = self._statistic
        origin, unit = statistic.units(state["center"], state["sigma"])
        values = statistic.plotted(data.reshape(len(data), -1, self.n), state["center"])
        return (values - (origin + mean * unit)) * (1 / (sd * unit))

    def _standardised(self, state: State, data: Any) -> Any:
        """The same in standard deviations from the in-control mean, times `sign`."""
        mean, sd = self._statistic.moments()
        return self._scaled(state, data, mean, self.sign * sd)


class ShewhartRunner(Counting, _OfMeans):
    def __init__(self, chart: Any, rule: Rule, lines: Lines) -> None:
        super().__init__(rule)
        self.n, self.statistic = chart.n, chart.statistic
        self._lines, self._head = lines, lines.sigmas(np.array(chart.head_start, dtype=float))

    def start(self, reference: Any) -> State:
        return self._estimates(reference) | {"history": self._history(len(reference), self._head)}

    def advance(self, state: State, data: Any, limits: Any, stop: bool) -> Any:
        return self._fire(state, self._scaled(state, data, *self._lines.scale))

    def _zoned(self, state: State, values: Floats) -> Floats:
        return self._lines.zoned(values)


class ThresholdRunner(_OfMeans):
    """The data are the scores."""

    limits = np.array([math.inf])

    def start(self, reference: Any) -> State:
        return {}

    def advance(self, state: State, data: Any, limits: Any, stop: bool) -> Any:
        return data[..., 0]
