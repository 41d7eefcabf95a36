"""The lines along which the ARL function has a kink.

As with one real state (`general/_breakpoints.py`), a kink arises where two curves that cut the
integral over x cross, and again where a curve meets the preimage of an earlier kink. When the
curves are linear, eliminating x between two of them gives a line among the states. The mesh then
takes its axes and its panels' edges from the most important lines. Other kinks cost it digits.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from exactrl.numerics._types import Floats
from exactrl.schemes._expression import POINT, Expression, linear_coefficients
from exactrl.solvers._point_axis import PointAxis
from exactrl.solvers.integral.general._breakpoints import BoundaryPoints
from exactrl.solvers.integral.tensor._extent import Cloud, Stage, as_states
from exactrl.solvers.integral.tensor._faces import PARTS, Face, FaceMove

_MOST_LINES = 30  # on a face; each takes a panel, and so a whole row of nodes
_LEAST_WEIGHT = 1e-12
# Ignoring a kink costs about the chance of a point within a node's spacing of the crossing. That is
# near this much in the bulk of the law, and so each generation is fainter by it.
_GENERATION = 0.06
_COPY = 0.7  # the usual chance of a move that copies a kink without smoothing it
_SAMPLES = 15  # points of a line at which the crossing is looked for
_SAME = 1e-9


class Kink(NamedTuple):
    """The line normal . state = offset, and roughly the relative error of ignoring it."""

    normal: tuple[float, ...]
    offset: float
    weight: float

    def is_parallel(self, normal: Sequence[float]) -> bool:
        return all(abs(a - b) < _SAME for a, b in zip(self.normal, normal, strict=True))


def find_kinks(stages: Sequence[Stage], cloud: Cloud) -> list[list[Kink]]:
    """The kinks on each face, from the most important."""
    searches = [
        (number, _FaceSearch(face, cloud.states[number], axis, size))
        for stage in stages
        for number, face in enumerate(stage.equation.faces)
        for size, axis in stage.axes.items()
        if face.dimension and len(cloud.states[number])
    ]
    known: list[list[Kink]] = [[] for _ in cloud.states]
    found = [(number, kink) for number, search in searches for kink in search.first_generation()]
    while found:
        newest: list[list[Kink]] = [[] for _ in known]
        for number, kink in sorted(found, key=lambda pair: -pair[1].weight):
            if kink.weight > _LEAST_WEIGHT and _add(known[number], kink):
                newest[number].append(kink)
        found = [(number, kink) for number, search in searches for kink in search.children(newest)]
    return known


def _add(known: list[Kink], kink: Kink) -> bool:
    """Add a kink to a list in falling order of weight, and say whether it changed the list."""
    for old in known:
        if old.is_parallel(kink.normal) and abs(old.offset - kink.offset) < _SAME:
            if old.weight >= kink.weight / 2:
                return False
            known.remove(old)
            break
    known.append(kink)
    known.sort(key=lambda each: -each.weight)
    del known[_MOST_LINES:]
    return kink in known


class _FaceSearch:
    """The crossings on one face. A linear form is the vector of its constant, parts and x."""

    def __init__(self, face: Face, visited: Floats, axis: PointAxis, size: int | None) -> None:
        self._face, self._axis = face, axis
        self._moves = [move for move in face.moves if move.size == size]
        low, high = visited.min(axis=0), visited.max(axis=0)
        self._centre, self._reach = (low + high) / 2, 0.6 * (high - low) + _SAME
        self._forms: dict[Expression, Floats | None] = {}

    def first_generation(self) -> Iterator[Kink]:
        for boundary in self._face.boundaries:
            form = self._form(boundary)
            if form is None:
                continue
            if not form[-1]:
                yield from self._line(form, 1.0)
                continue
            bounded = [move for move in self._moves if boundary in dict(move.conditions)]
            yield from self._crossings(bounded, form, 1.0, boundary)

    def children(self, parents: list[list[Kink]]) -> Iterator[Kink]:
        for first in np.unique(self._face.firsts).tolist():
            outcome = self._face.moves[first].outcome
            alike = [move for move in self._moves if move.outcome == outcome]
            for target, values, _ in alike[0].landings if alike else ():
                forms = [form for form in map(self._form, values) if form is not None]
                for parent in parents[target] if len(forms) == len(values) else ():
                    form = np.array(parent.normal) @ np.array(forms)
                    form[0] -= parent.offset
                    if abs(form[-1]) > _SAME:
                        yield from self._crossings(alike, form, parent.weight, None)
                    else:
                        yield from self._line(form, parent.weight * _COPY)

    def _form(self, expression: Expression) -> Floats | None:
        if expression not in self._forms:
            variables = [*PARTS[: self._face.dimension], POINT]
            self._forms[expression] = linear_coefficients(expression, variables)
        return self._forms[expression]

    def _crossings(
        self, moves: list[FaceMove], form: Floats, weight: float, own: Expression | None
    ) -> Iterator[Kink]:
        """Where a form in x is 0 on a boundary of some moves, or at a break of the density."""
        axis, zeros = self._axis, [0.0] * self._face.dimension
        boundaries = {x.expression: self._form(x.expression) for m in moves for x in m.conditions}
        curves: list[tuple[Expression | None, Floats | None]] = [*boundaries.items()]
        curves += [(None, np.array([-float(each.place), *zeros, 1.0])) for each in axis.breaks]
        for boundary, curve in curves:
            if curve is None or not curve[-1]:
                continue
            for kink in self._line(form - curve * (form[-1] / curve[-1]), weight):
                states = self._points_on(kink)
                x = -(curve[0] + states @ curve[1:-1]) / curve[-1]
                places = BoundaryPoints(self._moves, as_states(states), x)
                matters = places.touch(moves)
                for expression in filter(None, (boundary, own)):
                    matters &= places.separate(expression)
                if matters.any():
                    nearest = abs(x[matters] - axis.mean).min() / axis.sd
                    rarity = np.exp(-(nearest**2) / 2) if not axis.breaks else 1
                    yield kink._replace(weight=weight * _GENERATION * rarity)

    def _line(self, form: Floats, weight: float) -> Iterator[Kink]:
        """The line on which a form without x is 0, if there is one and it passes near the runs."""
        normal = form[1:-1]
        leading = normal[abs(normal) > _SAME]
        if len(leading):
            length = np.linalg.norm(normal) * np.sign(leading[0])
            normal, offset = normal / length, -form[0] / length
            if abs(normal @ self._centre - offset) <= abs(normal) @ self._reach:
                yield Kink(tuple(normal.tolist()), float(offset), weight)

    def _points_on(self, kink: Kink) -> Floats:
        normal = np.array(kink.normal)
        nearest = self._centre + normal * (kink.offset - normal @ self._centre)
        if len(normal) == 1:
            return nearest[None]
        along = np.array([-normal[1], normal[0]])
        return nearest + np.outer(np.linspace(-1, 1, _SAMPLES) * (abs(along) @ self._reach), along)
