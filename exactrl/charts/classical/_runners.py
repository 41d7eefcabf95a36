"""Simulating runs rules, by counting in a sliding window.

No automaton is used, so simulation is an independent check of the computed run lengths.
"""

from typing import Any

import numpy as np

from exactrl.charts.classical._lines import Lines
from exactrl.montecarlo._runner import Runner, State
from exactrl.montecarlo._statistic_runner import StatisticRunner
from exactrl.numerics._compile import kernel
from exactrl.numerics._types import Bools, Floats
from exactrl.rules._order import MovingRange, Ordinal
from exactrl.rules._rules import Letter, Rule
from exactrl.schemes._ties import compare
from exactrl.solvers._discrete_schemes import DiscreteRunsRules, zone_values


@kernel
def _count_marks(marks: Any, k: int, w: int, fired: Any) -> None:
    """Set `fired`, which covers the last points, to 1 where a mark makes k of the last w."""
    earlier = marks.shape[1] - fired.shape[1]
    for run in range(marks.shape[0]):
        count = 0
        for t in range(marks.shape[1]):
            count += marks[run, t]
            if t >= w:
                count -= marks[run, t - w]
            if count >= k and marks[run, t] and t >= earlier:
                fired[run, t - earlier] = 1.0


class RunsRuleRunner(Runner):
    """Each rule marks some points, and fires at k marks in w points. The score is then 1."""

    limits = np.array([0.5])
    scored = False

    def __init__(self, rule: Rule) -> None:
        self._rules: list[Any] = [getattr(member, "rule", member) for member in rule.members]
        self._memory = max(each.w for each in self._rules)

    def _history(self, copies: int, points: Any = ()) -> Floats:
        """The points before the first, for each copy. NaN stands where there was none."""
        padded = np.append(np.full(self._memory, np.nan), points)
        return np.tile(padded[-self._memory :], (copies, 1))

    def _zoned(self, state: State, values: Floats) -> Floats:
        """The values as rules on zones see them."""
        return values

    def _largest_move(self, state: State, rule: MovingRange) -> Floats | float:
        """The largest moving range that does not signal."""
        return float(rule.c)

    def _fire(self, state: State, values: Floats) -> Floats:
        """The scores of the next points, which are added to the history."""
        fired, values = np.zeros(values.shape), np.hstack([state["history"], values])
        state["history"] = values[:, -self._memory :]
        points = Letter(None, self._zoned(state, values))
        for rule in self._rules:
            if isinstance(rule, MovingRange):
                marks = [compare(abs(np.diff(values)), self._largest_move(state, rule)) > 0]
                k = w = 1
            elif isinstance(rule, Ordinal):
                marks, k = _marks_of_order(rule, values)
                w = k
            else:
                marks = [mark & ~np.isnan(values) for mark in rule._marks(points)]
                k, w = rule.k, rule.w
            for mark in marks:
                _count_marks(mark, k, w, fired)
        return fired


def _marks_of_order(rule: Ordinal, values: Floats) -> tuple[list[Bools], int]:
    """The marks of a trend or an alternation, and how many in a row make it fire."""
    steps = compare(values[:, 1:], values[:, :-1])
    if rule._turn > 0 or rule.w == 2:
        return [steps > 0, steps < 0], rule.w - 1
    return [steps[:, 1:] * steps[:, :-1] < 0], rule.w - 2


class ShewhartRunner(RunsRuleRunner, StatisticRunner):
    """Runs rules on any statistic.

    For a discrete one, `discrete` places the lines, about each copy's own estimate of the mean.
    """

    def __init__(self, chart: Any, lines: Lines, discrete: DiscreteRunsRules | None) -> None:
        RunsRuleRunner.__init__(self, chart._rule)
        StatisticRunner.__init__(self, chart.statistic, chart.n)
        self._lines, self._discrete = lines, discrete
        self._head_start = np.array(chart.head_start, dtype=float)

    def start(self, reference: Floats) -> State:
        state = self._estimates(reference)
        state["history"] = self._history(len(reference), self._head_start)
        if self._discrete:
            means, which = self._in_control_means(reference)
            machines = [self._discrete.machine(mean) for mean in means]
            state["edges"] = np.array([machine.edges for machine in machines])[which]
            state["gap"] = np.array([[machine.gap] for machine in machines])[which]
        return state

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        return self._fire(state, self._points(state, data))

    def _zoned(self, state: State, values: Floats) -> Floats:
        if self._discrete:
            return zone_values(self._discrete.rule, state["edges"], values)
        return self._lines.zoned(self._lines.sigmas(values))

    def _largest_move(self, state: State, rule: MovingRange) -> Floats | float:
        return state["gap"] if self._discrete else float(rule.c) * self._lines.scale[1]
