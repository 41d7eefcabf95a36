"""Simulating any update rule."""

import math
from typing import Any

import numpy as np

from exactrl.charts.classical._runners import _OfMeans
from exactrl.charts.classical._whole_runners import _OfWholes
from exactrl.montecarlo._runner import Runner, State
from exactrl.numerics._types import Floats
from exactrl.schemes._following import PlainUpdate
from exactrl.schemes._program import Program
from exactrl.schemes._rule import UpdateRule
from exactrl.schemes._running import compiled_loop, program_for
from exactrl.statistics._statistic import statistic_of

_ANY_SIGNAL = np.array([0.5])  # the score is 0 where no rule fires, and at least 1 where one does


class RuleRunner(_OfMeans):
    """Runs a rule through its compiled loop, or point by point if it has none."""

    limits = _ANY_SIGNAL
    scored = False

    def __init__(self, rule: UpdateRule, n: int, statistic: str) -> None:
        self._rule, self.n, self.statistic = rule, n, statistic
        self._program: Program | None = program_for(rule)
        if hasattr(rule, "size"):
            raise NotImplementedError

    def start(self, reference: Floats) -> State:
        copies = len(reference)
        if self._program is None:
            states = np.empty(copies, dtype=object)
            states.fill(PlainUpdate(self._rule).start())
            return self._estimates(reference) | {"states": states}
        reals = np.tile(np.array(self._program.start, dtype=float), (copies, 1))
        return self._estimates(reference) | {"modes": np.zeros(copies, np.int64), "reals": reals}

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        points = self._points(state, data)
        limits = limits if stop else np.full(len(limits), math.inf)
        if self._program is None:
            return self._advance_plainly(state["states"], points, limits)
        scores = np.zeros((1, *points.shape))
        tables = np.array(self._program.shapes), np.array(self._program.constants)
        loop = compiled_loop(self._program.source)
        loop(points[None], state["modes"], state["reals"], *tables, scores, limits)
        return scores[0]

    def _points(self, state: State, data: Floats) -> Floats:
        return self._scaled(state, data)

    def _advance_plainly(self, states: Any, points: Floats, limits: Floats) -> Floats:
        plain, scores = PlainUpdate(self._rule), np.zeros(points.shape)
        for run, row in enumerate(points.tolist()):
            for t, x in enumerate(row):
                states[run], signals = plain.update(states[run], x)
                scores[run, t] = bool(signals)
                if scores[run, t] > limits[t]:
                    break
        return scores


class WholeRuleRunner(_OfWholes, RuleRunner):
    """The same for a statistic whose values are whole numbers."""

    def _points(self, state: State, data: Floats) -> Floats:
        return np.ascontiguousarray(self._plotted(state, data), dtype=float)


def rule_runner(rule: UpdateRule, n: int, statistic: str) -> Runner:
    kind = WholeRuleRunner if statistic_of(statistic, n).discrete else RuleRunner
    return kind(rule, n, statistic)
