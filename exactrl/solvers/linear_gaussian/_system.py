"""A chart as a linear system with normal noise, and the fewest states that describe it.

A covariance matrix is always held as a root F, with F F' the covariance. A law that is degenerate,
as that of a chart which starts from a point, then needs no special case.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Floats

_ROUNDING = 1e-14  # a direction with a smaller share of a vector is an artefact of rounding
_MAX_DOUBLINGS = 24  # a state that remembers 2^24 points is in effect not stationary
_FORGOTTEN = 1e-17  # a power of A whose entries are this small adds nothing to a float


class NormalState(NamedTuple):
    """The law of mean + root x, for a standard normal vector x of any length, which may be 0."""

    mean: Floats
    root: Floats

    @classmethod
    def at(cls, point: Sequence[float] | Floats) -> Self:
        """The law of a state that is known."""
        return cls(np.array(point, dtype=float), np.zeros((len(point), 0)))


class LinearStep(NamedTuple):
    """v' = A v + b a + c, for a standard normal a. b[0] must not be 0."""

    A: Floats
    b: Floats
    c: Floats

    def after(self, state: NormalState) -> NormalState:
        """The law of v', if v has this law and no run is stopped."""
        columns = np.column_stack([self.A @ state.root, self.b])
        return NormalState(self.A @ state.mean + self.c, triangular_root(columns)[0])

    def stationary(self) -> NormalState:
        """The law that the step leaves as it is. Each pass doubles the points that are summed."""
        root, power = self.b[:, None], self.A
        for _ in range(_MAX_DOUBLINGS):
            root, _ = triangular_root(np.hstack([root, power @ root]))
            power = power @ power
            if abs(power).max() < _FORGOTTEN:
                return NormalState(solved(np.eye(len(root)) - self.A, self.c), root)
        raise AccuracyError("the chart's statistic is not stationary, or nearly so: use simulate")


def solved(matrix: Floats, right: Floats) -> Floats:
    """The x with matrix x = right."""
    return np.asarray(np.linalg.solve(matrix, right), dtype=float)


def triangular_root(columns: Floats) -> tuple[Floats, Floats]:
    """A square lower triangular F and a Q with orthonormal rows, such that columns = F Q."""
    size, count = columns.shape
    if count < size:
        columns = np.hstack([columns, np.zeros((size, size - count))])
    orthonormal, triangle = np.linalg.qr(columns.T)
    signs = np.where(triangle.diagonal() < 0, -1, 1)
    return triangle.T * signs, (orthonormal * signs).T


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """A chart that signals when v[0] is below `low` or above `high`. Either may be infinite.

    Attributes
    ----------
    initial
        The law of v before the first point. It is not checked against the limits.
    final
        The step after the change.
    before
        The step before the change, if that is another.
    start, tau
        When the change comes, as in a `Timeline`. In the cyclical steady state, each false alarm
        starts the whole of v afresh from `initial`, the data's part included.
    jump
        A matrix G and a vector g that turn v into G v + g at the change, even one at the start.
    early
        Row t is added to c at point t after the change, for as many points as there are rows.
    drift
        t times this vector is added to c at point t after the change, counting from 1.
    """

    initial: NormalState
    final: LinearStep
    low: float = -math.inf
    high: float = math.inf
    before: LinearStep | None = None
    start: str = "zero"
    tau: int = 0
    jump: tuple[Floats, Floats] | None = None
    early: Floats | None = None
    drift: Floats | None = None

    @property
    def delayed(self) -> bool:
        """Whether any point comes before the change."""
        return self.start != "zero" or self.tau > 0

    @property
    def drifts(self) -> bool:
        return self.drift is not None and bool(self.drift.any())

    @property
    def in_control(self) -> LinearStep:
        return self.before or self.final

    def first_steps(self) -> Iterator[LinearStep]:
        """The steps after the change, for as long as they differ from `final`."""
        early = () if self.early is None else self.early
        count = max(len(early), 0 if self.jump is None else 1)
        for t in itertools.count(1) if self.drifts else range(1, count + 1):
            A, b, c = self.final
            if t <= len(early):
                c = c + early[t - 1]
            if self.drift is not None:
                c = c + t * self.drift
            if t == 1 and self.jump is not None:
                matrix, vector = self.jump
                A, c = A @ matrix, c + A @ vector
            yield LinearStep(A, b, c)

    def reduced(self) -> Self:
        """The same chart, without the directions that v never takes or that never reach v[0].

        This is the minimal realisation of Kalman (1963).
        """
        if len(self.final.b) == 1:
            return self
        system = self if self.delayed else replace(self, before=None)
        steps = [system.in_control, system.final]
        matrices = [step.A for step in steps]
        inputs = [*(step.b for step in steps), *(step.c for step in steps)]
        # A degenerate root may have a column that is nothing but the rounding of the others.
        least = _ROUNDING * np.linalg.norm(self.initial.root)
        inputs += [self.initial.mean, *(x for x in self.initial.root.T if abs(x).max() > least)]
        if self.jump is not None:
            matrices.append(self.jump[0])
            inputs.append(self.jump[1])
        if self.early is not None:
            inputs.extend(self.early)
        if self.drift is not None:
            inputs.append(self.drift)
        reachable = _invariant_span(inputs, matrices)
        statistic = reachable[:, 0]
        observable = _invariant_span([statistic], [reachable @ A.T @ reachable.T for A in matrices])
        if len(observable) == len(self.final.b):
            return system
        basis = observable @ reachable
        lengths = np.ones(len(basis))
        lengths[0] = np.linalg.norm(statistic)  # so that the first state is still v[0]
        return system._in_coordinates(lengths[:, None] * basis, basis.T / lengths)

    def _in_coordinates(self, onto: Floats, back: Floats) -> Self:
        """The system of the state `onto` v, from which `back` recovers all that matters of v."""

        def converted(step: LinearStep) -> LinearStep:
            return LinearStep(onto @ step.A @ back, onto @ step.b, onto @ step.c)

        return replace(
            self,
            initial=NormalState(onto @ self.initial.mean, onto @ self.initial.root),
            final=converted(self.final),
            before=None if self.before is None else converted(self.before),
            jump=None if self.jump is None else (onto @ self.jump[0] @ back, onto @ self.jump[1]),
            early=None if self.early is None else self.early @ onto.T,
            drift=None if self.drift is None else onto @ self.drift,
        )


def _invariant_span(vectors: Sequence[Floats], matrices: Sequence[Floats]) -> Floats:
    """Orthonormal rows that span the vectors and all their images under the matrices."""
    size = len(vectors[0])
    basis = np.empty((0, size))
    waiting = [(vector, np.linalg.norm(vector)) for vector in vectors]
    while waiting and len(basis) < size:
        vector, scale = waiting.pop(0)
        for _ in range(2):  # the second pass removes what rounding left of the first
            vector = vector - (basis @ vector) @ basis
        length = np.linalg.norm(vector)
        if length > _ROUNDING * scale:
            basis = np.vstack([basis, vector / length])
            waiting += [(matrix @ basis[-1], np.linalg.norm(matrix)) for matrix in matrices]
    return basis
