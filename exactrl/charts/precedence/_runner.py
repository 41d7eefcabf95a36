"""The precedence chart, as the simulation engine runs it."""

import numpy as np

from exactrl.charts.classical._runners import RunsRuleRunner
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
        chart, ordered = self._chart, np.sort(reference[..., 0])
        if ordered.shape[1] != chart.m:
            raise ValueError(f"reference must have m = {chart.m} values, not {ordered.shape[1]}")
        endless = np.full((len(ordered), 1), np.inf)
        return {
            "lower": ordered[:, [chart.a - 1]] if chart.a else -endless,
            "upper": ordered[:, [chart.b - 1]] if chart.b else endless,
            "history": self._history(len(ordered)),
        }

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        plotted = np.sort(data.reshape(len(data), -1, self.n))[..., self._chart.j - 1]
        sides = (plotted >= state["upper"]).astype(float) - (plotted <= state["lower"])
        return self._fire(state, LIMIT * sides)
