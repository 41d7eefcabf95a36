"""The nodes on each face: the product of two axes, which follow the ARL function's kinks."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from exactrl.numerics._types import Floats
from exactrl.schemes._expression import POINT, Evaluation, Expression
from exactrl.solvers.integral.tensor._axis import PolynomialAxis, order_for
from exactrl.solvers.integral.tensor._extent import Cloud, Span, Stage, as_states
from exactrl.solvers.integral.tensor._faces import PARTS
from exactrl.solvers.integral.tensor._kinks import Kink, find_kinks

_PADDING = 0.04  # of a range's width, times the fineness, beyond each end that is no strict bound
_STEPS_UNSEEN = 6  # across a range along which no boundary shows how fast the ARL changes
_FAINT = 1e-9  # a kink of less weight does not decide an axis, and costs no digit


class Coordinate(NamedTuple):
    """A linear combination of a face's real parts, and what its axis must cover."""

    direction: Floats
    span: Span
    kinks: list[Kink]
    step: float
    """The distance over which the law of the next state moves by one standard deviation."""

    def axis(self, fineness: float) -> PolynomialAxis:
        """Panels over the span, padded at any open end, and cut at the kinks that matter."""
        low, high, is_bound = self.span
        rounding = 1e-12 * (1 + abs(low) + abs(high))
        below, above = (
            rounding if x else rounding + _PADDING * fineness * (high - low) for x in is_bound
        )
        if high - low < 1000 * rounding:  # the coordinate takes one value
            return PolynomialAxis(np.array([low - below, high + above]), [1])
        edges, margin = [low - below, high + above], 1e-6 * (high - low)
        for kink in self.kinks:
            # A faint kink is left out of a coarse mesh, and so seen by the check of convergence.
            is_seen = kink.weight > 10.0 ** (-11 * fineness)
            if is_seen and edges[0] + margin < kink.offset < edges[1] - margin:
                edges.append(kink.offset)
        rising = np.sort(edges)
        return PolynomialAxis(rising, [order_for(x / self.step, fineness) for x in np.diff(rising)])

    def of(self, values: Sequence[Expression]) -> Expression:
        """The coordinate of a state whose real parts are these expressions."""
        factors = (Fraction(x).limit_denominator(10**15) for x in self.direction.tolist())
        return sum(map(Expression.times, values, factors), Expression())


class FaceMesh:
    """The nodes of one face, which are numbered from `first` in the whole chain."""

    def __init__(self, coordinates: list[Coordinate], fineness: float, first: int) -> None:
        self.coordinates = coordinates
        self.axes = [coordinate.axis(fineness) for coordinate in coordinates]
        self.size = math.prod(map(len, self.axes))
        self.columns = slice(first, first + self.size)

    def nodes(self) -> Floats:
        """The real parts of each node."""
        if not self.axes:
            return np.zeros((1, 0))
        grid = np.meshgrid(*(axis.nodes for axis in self.axes), indexing="ij")
        directions = np.array([coordinate.direction for coordinate in self.coordinates])
        return np.linalg.solve(directions, np.array([each.ravel() for each in grid])).T


class TensorLayout:
    """The coordinates of each face that runs reach."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self._stages, self._cloud = stages, Cloud(stages)
        self._coordinates: dict[int, list[Coordinate]] = {}
        self.has_oblique_kinks = False
        """Whether some kink that matters crosses the panels."""
        for number, kinks in enumerate(find_kinks(stages, self._cloud)):
            if len(self._cloud.states[number]):
                self._coordinates[number] = self._chosen(number, kinks)

    def meshes(self, fineness: float) -> dict[int, FaceMesh]:
        meshes, first = {}, 0
        for number, coordinates in self._coordinates.items():
            meshes[number] = FaceMesh(coordinates, fineness, first)
            first += meshes[number].size
        return meshes

    def _chosen(self, number: int, kinks: list[Kink]) -> list[Coordinate]:
        """The directions of the most important kinks, and then those of the real parts."""
        dimension = self._cloud.states[number].shape[1]
        candidates = [np.array(kink.normal) for kink in kinks if kink.weight > _FAINT]
        directions: list[Floats] = []
        for candidate in [*candidates, *np.eye(dimension)]:
            # Two directions less than 25 degrees apart would make a box far larger than the region.
            if len(directions) < dimension and all(abs(candidate @ x) < 0.9 for x in directions):
                directions.append(candidate)
        along = [[kink for kink in kinks if kink.is_parallel(x.tolist())] for x in directions]
        oblique = [kink for kink in kinks if all(kink not in each for each in along)]
        self.has_oblique_kinks |= any(kink.weight > _FAINT for kink in oblique)
        spans = [self._cloud.span(number, direction) for direction in directions]
        moves = np.linalg.inv(directions).T if directions else ()
        steps = [self._step(number, move, span) for move, span in zip(moves, spans, strict=True)]
        return list(map(Coordinate, directions, spans, along, steps))

    def _step(self, number: int, move: Floats, span: Span) -> float:
        """The least distance along a coordinate that does as much as one deviation of x.

        `move` is the change in the real parts when the coordinate grows by 1.
        """
        visited = self._cloud.states[number]
        states = as_states(visited[:: max(len(visited) // 50, 1)])
        step = math.inf
        for stage in self._stages:
            face = stage.equation.faces[number]
            moving = {*face.boundaries, *(value for each in face.moves for value in each.values)}
            for axis in stage.axes.values():
                at_centre = Evaluation({**states, POINT: axis.at_deviations(np.array(0.3))})
                for each in (each for each in moving if POINT in each.variables):
                    slopes = (at_centre(each.derivative(part)) for part in PARTS)
                    along = sum(slope * x for slope, x in zip(slopes, move, strict=False))
                    lengths = abs(at_centre(each.derivative(POINT)) * axis.sd / along)
                    step = np.fmin(step, np.median(lengths))
        return float(step) if step < math.inf else (span.high - span.low) / _STEPS_UNSEEN
