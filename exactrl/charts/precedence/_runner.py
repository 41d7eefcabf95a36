"""The precedence chart, as the simulation engine runs it."""

import numpy as np

from exactrl.charts.classical._runners import RunsRuleRunner
from exactrl.charts.precedence._rule import OUTER_ZONE
from exactrl.montecarlo._runner import State
from exactrl.numerics._types import Floats
from exactrl.rules._rules import LIMIT, Rule
from exactrl.solvers.phase1.order_statistics._model import PrecedenceModel


class PrecedenceRunner(RunsRuleRunner):
    """Many runs of a precedence chart at once, each with limits from its own reference sample."""

    def __init__(self, chart: PrecedenceModel, rule: Rule) -> None:
        super().__init__(rule)
        self._chart, self.n = chart, chart.n

    def reference_size(self, asked: int | None) -> int:
        m = self._chart.m
        if asked not in (None, m, m // self.n):
            raise ValueError(f"reference must be left out, or be the chart's m = {m}, not {asked}")
        return m

    def start(self, reference: Floats) -> State:
        """Each run's limits, from its reference sample, and the history that it begins with."""
        chart, ordered = self._chart, np.sort(reference[..., 0])
        if ordered.shape[1] != chart.m:
            raise ValueError(f"reference must have m = {chart.m} values, not {ordered.shape[1]}")
        endless = np.full((len(ordered), 1), np.inf)
        state = {
            "lower": ordered[:, [chart.a - 1]] if chart.a else -endless,
            "upper": ordered[:, [chart.b - 1]] if chart.b else endless,
            "history": self._history(len(ordered), [LIMIT] if chart.rule.head_start else []),
        }
        if chart.outer:
            state["outer_lower"] = ordered[:, [chart.outer - 1]] if chart.a else -endless
            state["outer_upper"] = ordered[:, [-chart.outer]] if chart.b else endless
        if chart.rule.head_start:
            state["other_history"] = self._history(len(ordered), [-LIMIT])
        return state

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        """A head start counts for both limits, so the rules then follow a history for each."""
        plotted = np.sort(data.reshape(len(data), -1, self.n))[..., self._chart.j - 1]
        zones = LIMIT * _sides(plotted, state["lower"], state["upper"])
        if self._chart.outer:
            far = _sides(plotted, state["outer_lower"], state["outer_upper"])
            zones = np.where(far, OUTER_ZONE * far, zones)
        fired = self._fire(state, zones)
        if self._chart.rule.head_start:
            other = {"history": state["other_history"]}
            fired = np.maximum(fired, self._fire(other, zones))
            state["other_history"] = other["history"]
        return fired


def _sides(plotted: Floats, lower: Floats, upper: Floats) -> Floats:
    """1 for a point on or above the upper limit, -1 on or below the lower, and 0 between."""
    return np.where(plotted >= upper, 1.0, np.where(plotted <= lower, -1.0, 0.0))
