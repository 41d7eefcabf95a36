"""Where the state can be on each face, as shown by a cloud of trial runs.

In two dimensions a box that holds every next state of the last box would grow far beyond where runs
go. So some runs are followed on points that are twice as spread out as the true ones, and so reach
about eight standard deviations, and others on shifted points, which find what only a long streak
reaches. They only choose the mesh: no result is simulated, and the ranges that they suggest are
widened at each refinement, so that the check of convergence tests them too.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from exactrl.numerics._types import Floats
from exactrl.schemes._expression import POINT, Evaluation, Expression
from exactrl.schemes._following import branch_numbers
from exactrl.solvers._point_axis import PointAxis, States
from exactrl.solvers.integral.general._equation import Axes
from exactrl.solvers.integral.general._regions import intervals_by_move, landings
from exactrl.solvers.integral.tensor._faces import PARTS, FaceEquation, FaceMove

_RUNS, _ROUNDS = 400, 30  # on each face; the extreme of so many normal values is near 4
_TRIAL_LAWS = ((0, 2.1), (1.1, 1), (-1.1, 1))  # the mean and sd of the points, in true deviations
_TRIED = 40  # states of a face from which the ends of each move are looked at
_PINNED = 5  # so many of those must land on one value for it to be a limit of the state


class Stage(NamedTuple):
    """The equation and the law of x, before the change or after it."""

    equation: FaceEquation
    axes: Axes

    @property
    def axis(self) -> PointAxis:
        """The law of x for the first sample size."""
        return next(iter(self.axes.values()))


class Span(NamedTuple):
    """The least and greatest value of a coordinate, and whether each is a strict bound."""

    low: float
    high: float
    is_bound: tuple[bool, bool]


def as_states(points: Floats) -> States:
    """Rows of real parts by name. A face that has none still has a column for s, to be counted."""
    return {PARTS[0]: np.zeros(len(points))} | dict(zip(PARTS, points.T, strict=False))


class Cloud:
    """The states that the trial runs visit on each face, one to a row."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self._stages, self._rng = stages, np.random.default_rng(0)
        faces = stages[0].equation.faces
        visited: list[list[Floats]] = [[np.zeros((0, face.dimension))] for face in faces]
        for face, values, _ in stages[0].equation.start:
            at_start = Evaluation({POINT: self._points(stages[0].axis, _TRIAL_LAWS[0])})
            visited[face].append(_rows(at_start, values, _RUNS))
        for stage, law, _ in itertools.product(stages, _TRIAL_LAWS, range(_ROUNDS)):
            for face, points in self._round(stage, law, [each[-1] for each in visited]).items():
                visited[face].append(self._thinned(np.concatenate(points), _RUNS))
        self.states = [np.concatenate(each) for each in visited]
        self._ends = self._ends_of_moves()

    def span(self, face: int, direction: Floats) -> Span:
        """The range of a linear combination of a face's real parts."""
        visited, ends = self.states[face] @ direction, self._ends[face] @ direction
        low, high = float(visited.min()), float(visited.max())
        rounding = 1e-11 * (1 + max(abs(low), abs(high)))
        bounds = []
        for side, reached in ((-1, low), (1, high)):
            extreme = side * (side * ends).max(initial=side * reached)
            bounds.append(extreme if np.sum(abs(ends - extreme) < rounding) >= _PINNED else None)
        below, above = bounds
        is_bound = below is not None, above is not None
        return Span(low if below is None else below, high if above is None else above, is_bound)

    def _points(self, axis: PointAxis, law: tuple[float, float]) -> Floats:
        return axis.at_deviations(self._rng.normal(*law, _RUNS))

    def _thinned(self, points: Floats, count: int) -> Floats:
        return points[self._rng.permutation(len(points))[:count]]

    def _round(
        self, stage: Stage, law: tuple[float, float], current: list[Floats]
    ) -> dict[int, list[Floats]]:
        """Where the runs are after one more point. One that would signal stays where it is."""
        following: dict[int, list[Floats]] = {}
        for number, (face, points) in enumerate(zip(stage.equation.faces, current, strict=True)):
            if not len(points):
                continue
            points = points[self._rng.integers(len(points), size=_RUNS)]
            axis = list(stage.axes.values())[self._rng.integers(len(stage.axes))]
            evaluate = Evaluation({**as_states(points), POINT: self._points(axis, law)})
            moves = branch_numbers(face.moves, evaluate, _RUNS)
            moves = np.where(moves < 0, -1, face.firsts[moves])
            for move in np.unique(moves[moves >= 0]).tolist():
                if not face.moves[move].landings:
                    following.setdefault(number, []).append(points[moves == move])
                for target, values, _ in face.moves[move].landings:
                    landed = _rows(evaluate, values, _RUNS)[moves == move]
                    following.setdefault(target, []).append(landed[np.isfinite(landed).all(axis=1)])
        return following

    def _ends_of_moves(self) -> list[Floats]:
        """On each face, where some states land for the points at which their move changes."""
        found = [[states[:0]] for states in self.states]
        for stage in self._stages:
            for number, visited in enumerate(self.states):
                if len(visited):
                    tried = visited[self._rng.integers(len(visited), size=_TRIED)]
                    for face, ends in _ends_from(stage, number, as_states(tried)):
                        found[face].append(ends)
        return [np.concatenate(each) for each in found]


def _ends_from(stage: Stage, number: int, states: States) -> Iterator[tuple[int, Floats]]:
    face = stage.equation.faces[number]
    for size in face.sizes:
        axis = stage.axes[size]
        knots = np.setdiff1d(axis.knots, [each.place for each in axis.breaks])
        for index, intervals in intervals_by_move(face, states, axis, size).items():
            move: FaceMove = face.moves[index]
            is_cut = ~np.isin(np.concatenate([intervals.low, intervals.high]), knots)
            for target, values, _ in move.landings:
                if values:
                    parts = [np.concatenate(landings(each, states, intervals)) for each in values]
                    ends = np.column_stack(parts)[is_cut]
                    yield target, ends[np.isfinite(ends).all(axis=1)]


def _rows(evaluate: Evaluation, values: Sequence[Expression], count: int) -> Floats:
    points = np.zeros((count, len(values)))
    for column, value in enumerate(values):
        points[:, column] = evaluate(value)
    return points
