"""Recognising an update rule that is linear, for the solver of linear Gaussian systems.

Such a rule has one mode, moves its real parts by one linear map whatever the point, and signals
when one linear function of the state and the point leaves an interval.
"""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from exactrl.numerics._types import Floats
from exactrl.schemes._expression import POINT, Expression, Variable, linear_coefficients
from exactrl.schemes._modes import TracedRule
from exactrl.schemes._tracing import Branch
from exactrl.solvers.integral._window import Window
from exactrl.solvers.linear_gaussian import LinearStep, LinearSystem, NormalState
from exactrl.statistics._dependence import DependentPoints, MeanAndScale, Predictor

_ONE = Expression(Fraction(1))


class LinearRule(NamedTuple):
    """The next state is `matrix` times (1, state, x). Its first part must stay in (low, high)."""

    matrix: Floats
    start: Floats
    low: float
    high: float

    def system(self, points: DependentPoints) -> LinearSystem:
        """The rule's state followed by the process's prediction, which independent points lack."""
        predictor, size = points.predictor, len(self.start)
        root = np.append(np.zeros(size), predictor.sd)[:, None]
        before, final = (self._step(predictor, each) for each in (points.before, points.final))
        drift = np.append(self.matrix[:, -1] * points.drift, 0)
        initial = NormalState(np.append(self.start, 0), root)
        limits = self.low, self.high
        return LinearSystem(initial, final, *limits, before, points.start, points.tau, drift=drift)

    def window(self) -> Window | None:
        """The rule as a window, if beside the tested function it only remembers the last points."""
        parts, lags = self.matrix[1:], [self.matrix.shape[1] - 1]  # the columns of x, and then back
        for _ in parts:
            copies = np.flatnonzero((parts == np.eye(parts.shape[1])[lags[-1]]).all(axis=1))
            if not len(copies):
                return None
            lags.append(int(copies[0]) + 2)
        if self.matrix[0, 1] or len(parts) < 2:
            return None
        columns, constant = np.array(lags[::-1]), self.matrix[0, 0]
        limits = self.low - constant, self.high - constant
        return Window(self.matrix[0, columns], self.start[columns[:-1] - 1], *limits)

    def _step(self, predictor: Predictor, point: MeanAndScale) -> LinearStep:
        constants, of_state, of_x = self.matrix[:, 0], self.matrix[:, 1:-1], self.matrix[:, -1]
        A = np.zeros((len(of_x) + 1,) * 2)
        A[:-1, :-1], A[:-1, -1], A[-1, -1] = of_state, of_x * point.scale, predictor.phi
        b = np.append(of_x * point.scale, predictor.gain) * predictor.sigma
        return LinearStep(A, b, np.append(constants + of_x * point.mean, 0))


def as_linear(traced: TracedRule) -> LinearRule | None:
    """The rule in that form, if it is one, and if its intervals and sizes never change."""
    branches = list(traced.all_branches())
    quiet = [branch for branch in branches if not branch.signals]
    is_plain = all(x.interval == _ONE and not x.size for x in branches)
    if len(traced.branches) > 1 or not is_plain or len({x.values for x in quiet}) != 1:
        return None
    variables = [*traced.variables[traced.start_mode], POINT]
    rows = [linear_coefficients(value, variables) for value in quiet[0].values]
    tested = linear_coefficients(quiet[0].conditions[0].expression, variables)
    if tested is None or not tested[-1] or any(row is None for row in rows):
        return None
    matrix, start = np.array(rows), np.array(list(map(float, traced.start_values)))
    # The tested function is usually a multiple of one of the parts, and is otherwise one more.
    same = [i for i, row in enumerate(matrix) if _is_multiple(row[1:], tested[1:])]
    if same:
        order = [same[0], *(i for i in range(len(matrix)) if i != same[0])]
        matrix, start = matrix[order][:, [0, *(i + 1 for i in order), -1]], start[order]
    else:
        matrix, start = np.insert(np.vstack([tested, matrix]), 1, 0, axis=1), np.append(0, start)
    statistic = quiet[0].values[same[0]] if same else quiet[0].conditions[0].expression
    spans = sorted(_span(branch, statistic, variables) or (math.nan, math.nan) for branch in quiet)
    joins = all(one[1] == other[0] for one, other in itertools.pairwise(spans))
    if not joins or np.isnan(spans).any():
        return None
    return LinearRule(matrix, start, spans[0][0], spans[-1][1])


def _is_multiple(one: Floats, other: Floats) -> bool:
    return bool(one[-1]) and np.allclose(one / one[-1], other / other[-1], rtol=1e-14, atol=0)


def _span(
    branch: Branch, statistic: Expression, variables: list[Variable]
) -> tuple[float, float] | None:
    """The interval to which a branch confines the statistic, or None if it asks for more."""
    low, high = -math.inf, math.inf
    for expression, signs in branch.conditions:
        form, own = (linear_coefficients(each, variables) for each in (expression, statistic))
        if form is None or own is None or not _is_multiple(form[1:], own[1:]):
            return None
        ratio = form[-1] / own[-1]
        bound, side = own[0] - form[0] / ratio + 0.0, sum(signs) * ratio
        low, high = (max(low, bound), high) if side > 0 else (low, min(high, bound))
    return low, high
