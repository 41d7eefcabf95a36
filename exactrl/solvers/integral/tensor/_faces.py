"""The integral equation of a chart with two real states, one of which may be the process's.

It is the equation of `general/_equation.py`, with a pair in place of s. An update that sets a real
part to a constant, as a CUSUM's does, puts the state on an edge or a corner of its region with
positive probability. Each such face is treated as a mode of its own, with fewer real parts.

A dependent process is just more state. Its prediction m of the next point joins the chart's own
real part, and the variable of integration becomes the innovation.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from exactrl.schemes._expression import POINT, Expression, Variable
from exactrl.schemes._modes import TracedRule
from exactrl.schemes._rule import NotComputable
from exactrl.schemes._states import Mode
from exactrl.schemes._tracing import Branch
from exactrl.solvers.integral.general._equation import (
    STATE,
    ModeEquation,
    Move,
    normalised_condition,
)
from exactrl.statistics._dependence import MeanAndScale, Predictor

PARTS = (STATE, Variable("t"))
"""The real parts of a face, in order."""
MAX_FACES = 60
_PREDICTION = Variable("m")


class Landing(NamedTuple):
    """A next state: its face and its real parts, and the weight with which its ARL counts."""

    face: int
    values: tuple[Expression, ...]
    weight: int = 1


@dataclass(frozen=True, eq=False)
class FaceMove(Move):
    """A move to a face. It has one landing, three if the ARL is additive, and none to signal."""

    landings: tuple[Landing, ...] = ()

    @property
    def values(self) -> tuple[Expression, ...]:
        return tuple(value for landing in self.landings for value in landing.values)

    @property
    def outcome(self) -> tuple[object, ...]:
        return self.landings, self.interval, self.size


@dataclass(frozen=True)
class Face(ModeEquation):
    """The moves from one face, which has up to two real parts."""

    moves: tuple[FaceMove, ...]
    dimension: int


class FaceEquation:
    """The moves from every face, and the start as a landing whose values may depend on x.

    With a `predictor`, the plotted point is `points.mean + points.scale * (m + sigma x)` for a
    standard normal x, and m starts in its stationary law.

    An `additive` rule has two sums, each of which is 0 whenever the other signals. Its ARL then
    obeys L(u, l) = L(u, 0) + L(0, l) - L(0, 0), so that the two are never needed together.
    """

    def __init__(
        self,
        traced: TracedRule,
        n: int,
        *,
        predictor: Predictor | None = None,
        points: MeanAndScale | None = None,
        additive: bool = False,
    ) -> None:
        """Write the point in terms of the process, and find each face that the start leads to."""
        self.n, self._traced, self._additive = n, traced, additive
        self._keys: dict[tuple[Mode, tuple[Expression | None, ...]], int] = {}
        x = Expression.of(POINT)
        self._point, self._process = x, list[Expression]()
        first: list[Expression] = []
        if predictor is not None and points is not None:
            m = Expression.of(_PREDICTION)
            phi, gain, sigma = map(Fraction, predictor)
            value = (m + x.times(sigma)).times(Fraction(points.scale))
            self._point = Expression(Fraction(points.mean)) + value
            self._process = [m.times(phi) + x.times(gain * sigma)]
            first = [x.times(Fraction(predictor.sd))]
        self.start = self._landings(traced.start_mode, [*traced.start_values, *first], _same)
        self.faces: list[Face] = []
        while len(self.faces) < len(self._keys):
            self.faces.append(self._face(*list(self._keys)[len(self.faces)]))
            if len(self._keys) > MAX_FACES:
                raise NotComputable(
                    f"beside its two real parts the state takes more than {MAX_FACES} values"
                )

    def _names(
        self, mode: Mode, constants: Sequence[Expression | None]
    ) -> dict[Variable, Expression]:
        """What each of a mode's variables is on one of its faces."""
        variables = [*self._traced.variables[mode], *[_PREDICTION] * len(self._process)]
        free = [variable for variable, x in zip(variables, constants, strict=True) if x is None]
        if len(free) > len(PARTS):
            process = ", counting that of the process," * len(self._process)
            raise NotComputable(
                f"the state has {len(free)} real parts{process} and run lengths are computed for "
                "two, or for three if the update is linear and the data are normal"
            )
        names = {variable: x for variable, x in zip(variables, constants, strict=True) if x}
        return names | dict(zip(free, map(Expression.of, PARTS), strict=False))

    def _face(self, mode: Mode, constants: tuple[Expression | None, ...]) -> Face:
        names = self._names(mode, constants)
        with_point = names | {POINT: self._point.substituted(names)}
        moves = (self._move(branch, names, with_point) for branch in self._traced.branches[mode])
        return Face(tuple(filter(None, moves)), constants.count(None))

    def _move(
        self,
        branch: Branch,
        names: dict[Variable, Expression],
        with_point: dict[Variable, Expression],
    ) -> FaceMove | None:
        """A branch on a face, or None if the face's constants rule it out."""
        conditions = []
        for condition in branch.conditions:
            expression = condition.expression.substituted(with_point)
            if expression.variables:
                conditions.append(
                    normalised_condition(condition._replace(expression=expression), {})
                )
            elif np.sign(float(expression)) not in condition.signs:
                return None
        interval = branch.interval.substituted(names)
        move = FaceMove(tuple(conditions), None, Expression(), interval, branch.size)
        if branch.signals:
            return move

        def on_face(value: Expression) -> Expression:
            is_process = any(value is each for each in self._process)
            return value.substituted(names if is_process else with_point)

        landings = self._landings(branch.mode, [*branch.values, *self._process], on_face)
        return replace(move, target=landings[0].face, landings=landings)

    def _landings(
        self, mode: Mode, values: list[Expression], on_face: Callable[[Expression], Expression]
    ) -> tuple[Landing, ...]:
        """The faces on which a new state lies, each with its coordinates and its weight.

        An additive equation takes f(u, v) as f(u, 0) + f(0, v) - f(0, 0), which has three.
        """
        zero, terms = Expression(), [(values, 1)]
        if self._additive and zero not in values[:2]:
            first, second, *rest = values
            terms = [
                ([first, zero, *rest], 1),
                ([zero, second, *rest], 1),
                ([zero, zero, *rest], -1),
            ]
        found = []
        for parts, weight in terms:
            key = mode, tuple(None if part.variables else part for part in parts)
            face = self._keys.setdefault(key, len(self._keys))
            found.append(Landing(face, tuple(on_face(x) for x in parts if x.variables), weight))
        return tuple(found)


def _same(value: Expression) -> Expression:
    return value
