"""The run length of a recursion, from its integral equation."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, Number
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.runlength._chain import Kind
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._law import Law
from exactrl.runlength._powers import require_squares, squares_for
from exactrl.runlength._stepping import NextPoint, SteppedRun, from_probabilities
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.integral._chain import DiscretisedChain, EarlyStep
from exactrl.solvers.integral._cycles import ChainSystem
from exactrl.solvers.integral._refinement import RefinedLaw
from exactrl.solvers.integral.nystrom._discretisation import (
    MAX_EARLY_STEPS,
    MAX_PATH,
    Discretisation,
    Recursion,
)
from exactrl.solvers.integral.nystrom._gauss_mesh import nodes_for
from exactrl.statistics._law import Continuous, Gaussian, Timeline

_LONG_OPENING = 60  # points with limits of their own, beyond which `VaryingLimits` is quicker
_MANY_NODES = 300

_SPARE_DIGITS = 5  # in floats, the usual mesh loses the eleventh digit of some ARLs near 1e7


class RecursionScheme(Recursion, Scheme):
    """A recursion as a scheme: here a kind of law finds its solver."""

    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        if isinstance(points.final, (Gaussian, Continuous)):  # the first is quicker to see
            return RunLength(NystromLaw(self, points), precision)
        raise TypeError("this scheme has no computed run length for such points: use simulate")

    def law_to_digits(self, points: Timeline, digits: float | None) -> Law:
        law = self.run_length(points)._law
        if digits and isinstance(law, RefinedLaw):
            # Of the two meshes that are compared, the one that is used is a digit better or more.
            law.digits = max(digits - 1, 2)
        return law

    def cheaper_with_fewer_digits(self, points: Timeline) -> bool:
        return True


class NystromLaw(RefinedLaw):
    """If `sharp`, meshes also resolve the slight chances of the shortest runs of a bounded law.

    Unless the run `settles` into a chain, it is followed point by point, and only as far as asked.
    """

    def __init__(
        self, scheme: Recursion, points: Timeline, sharp: bool = False, settles: bool = True
    ) -> None:
        self.scheme, self.points, self.sharp = scheme, points, sharp
        self._settles = settles and not points.drift

    @cached_property
    def method(self) -> str:  # type: ignore[override]
        return "integral equation on " + (
            "Gauss-Legendre nodes" if self._plan(DOUBLE).normal else "panels between its breaks"
        )

    def quick_mean(self) -> tuple[float, float] | None:
        points, final = self.points, self.points.final
        if points.start != "zero" or points.tau or not isinstance(final, Gaussian):
            return None
        if (points.drift or type(points) is not Timeline) and next(points.early(DOUBLE), None):
            return None
        if self.scheme.varying and self.scheme.opening(DOUBLE.aim) > _LONG_OPENING:
            return self._mean_with_varying_limits()
        return self.scheme.quick_mean(*final.floats())

    def _mean_with_varying_limits(self) -> tuple[float, float] | None:
        plan = self._plan(DOUBLE)
        if not plan.normal:
            return None
        law = float(plan.final[0].mean), float(plan.final[0].sd)
        return self.scheme.varying_mean(plan.spaces[0], float(plan.origins[0]), *law, plan.folded)  # type: ignore[attr-defined]

    def usual(self) -> float:
        """On many nodes, the mean costs far less than a search's first steps towards it."""
        plan = self._plan(DOUBLE)
        if not (plan.plain and plan.normal and self._first_size(DOUBLE)[0] > _MANY_NODES):
            return 0.0
        size, cause = self._first_size(DOUBLE)
        try:
            coarsest = self._chain_of(DOUBLE, next(self._node_counts(DOUBLE, size, cause)))
            mean = float(coarsest.moments(1)[0])
        except Imprecise:
            return 0.0
        return math.log(min(mean, 1e300)) if mean >= 1 else 0.0

    @cached_property
    def shortest(self) -> int:  # type: ignore[override]
        return int(self._range[0]) if self._range[0] < math.inf else 1

    def longest(self) -> float:
        return self._range[1]

    def finite(self, order: int) -> bool:
        return self._sure

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        if self._sure:
            return 1, 0
        if self._range[0] == math.inf:
            return 0, 1
        ended, endless = self._converged(ar, lambda course: cast(SteppedRun, course).ends())[0]
        return abs(ended), abs(endless)

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        """The usual mesh is rough on slight chances, by which alone a very long run may end."""
        values, digits = super().moments(ar, order, skip)
        if ar.magnitude(values[0]) > self._aim(ar) - _SPARE_DIGITS and self._sharper is not self:
            return self._sharper.moments(ar, order, skip)
        return values, digits

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        if self._range[0] == math.inf:
            return [ar.number(kind == "sf" and 1)] * len(steps)
        if self._sharper is not self:
            return self._sharper.probabilities(ar, kind, steps)
        live = [t for t in steps if t < self.longest() + (kind == "pmf")]
        law = self._for_points_up_to(ar, steps[-1])
        if isinstance(ar, Ball) and law._settles and live:  # before a matrix is made in vain
            nodes = self._first_size(DOUBLE)[0] // (1 + self._plan(DOUBLE).folded)
            gap = max(t - earlier for earlier, t in itertools.pairwise([0, *live]))
            require_squares(ar, nodes, squares_for(nodes, gap) if gap > 4 * nodes else 0)
        values = RefinedLaw.probabilities(law, ar, kind, live) if live else []
        return [*values, *[ar.number(kind == "cdf" and 1)] * (len(steps) - len(live))]

    def _for_points_up_to(self, ar: Arithmetic, last: int) -> "NystromLaw":
        """Early probabilities need not wait for varying limits to settle."""
        early = self.scheme.varying and ar.aim < math.inf and 2 * last < self.scheme.opening(ar.aim)
        return self._point_by_point if early and self.points.start == "zero" else self

    @cached_property
    def _point_by_point(self) -> "NystromLaw":
        law = NystromLaw(self.scheme, self.points, self.sharp, settles=False)
        law.digits = self.digits
        return law

    @cached_property
    def _sharper(self) -> "NystromLaw":
        if self.sharp or not any(self._plan(DOUBLE).paths()):
            return self
        sharper = NystromLaw(self.scheme, self.points, True)
        sharper.digits = self.digits
        return sharper

    @cached_property
    def _sure(self) -> bool:
        """Whether the run is sure to end. If so, its tail is at most geometric."""
        plan, drift = self._plan(DOUBLE), self.points.drift
        if not drift and (plan.recurs() or self._range[0] == math.inf):
            return plan.recurs()
        if not drift:  # only the narrow first limits can be passed, and surely only the very first
            with DOUBLE.active():
                first = next(plan.run(self._first_size(DOUBLE)[0], False, 1))
            return not cast(EarlyStep, first).masses.any()
        spaces = zip(plan.spaces, self.scheme.maps(DOUBLE), strict=False)
        if any(not space.held or factor * drift > 0 for space, (_, factor) in spaces):
            return True
        with DOUBLE.active():
            increment = plan.final[0]
            if increment.levels(increment.mean + increment.sd * np.array([1e9]))[1][0] > 1e-11:
                raise AccuracyError("the tail of dist is too heavy to decide whether the run ends")
            # The chances of a signal have a finite sum, so a run may last unless one is certain.
            return plan.forced()

    @cached_property
    def _range(self) -> tuple[float, float]:
        """Bounds on the run length, from the paths on which every point is at an end of its law."""
        plan, points = self._plan(DOUBLE), self.points
        narrow = self.scheme.varying and points.start == "zero" and (points.tau or plan.origins[0])
        if not (points.drift or narrow or plan.recurs()):
            return math.inf, math.inf
        if plan.normal or not plan.plain:
            return 1, math.inf
        least, most = 1 if sum(plan.final[0].outer) > 0 else math.inf, math.inf
        for space, origin, increment in zip(plan.spaces, plan.origins, plan.final, strict=False):
            for side, end in zip((-1, 1), increment.ends, strict=True):
                if end is None:
                    least = least if space.held and side < 0 else 1
                    continue
                path = list(space.path(origin, end, MAX_EARLY_STEPS))
                if space.beyond(path[-1]) == -side:
                    most = min(most, len(path))
                if space.beyond(path[-1]) or len(path) == MAX_EARLY_STEPS:
                    least = min(least, len(path))
        return least, most

    def _plan(self, ar: Arithmetic) -> Discretisation:
        plans = self.__dict__.setdefault("_plans", {})
        if ar not in plans:
            with ar.active():
                plans[ar] = Discretisation(ar, self.scheme, self.points)
        return plans[ar]

    def _first_size(self, ar: Arithmetic) -> tuple[int, str]:
        """For panels, the size is four times the digits that they are made for."""
        plan = self._plan(ar)
        width = max(float(space.high - space.low) for space in plan.spaces) / plan.unit
        if plan.normal:
            cause = f"the limits are {width:.4g} steps of the statistic apart"
            return nodes_for(min(width, 1e9), self._aim(ar)), cause
        return math.ceil(4 * self._aim(ar)), "the density is not smooth enough"

    def _next_size(self, ar: Arithmetic, size: int, first: bool) -> int:
        if self._plan(ar).normal:
            return super()._next_size(ar, size, first)
        if size > 4 * ar.aim + (90 if self.sharp else 60):
            raise AccuracyError(
                f"the panels do not reach {ar.promise:.0f} digits: the run length is too long, or "
                "the density too rough"
            )
        return size + (6 if first else max(size - int(4 * self._aim(ar)), 8))

    def _chain(self, ar: Arithmetic, size: int) -> DiscretisedChain | SteppedRun:
        plan = self._plan(ar)
        steps = partial(plan.run, size, self.sharp, min(self.shortest, MAX_PATH))

        def points() -> Iterator[NextPoint]:
            early = (step for step in steps() if isinstance(step, EarlyStep))
            return from_probabilities(ar, ((step.signal, step.masses.sum()) for step in early))

        if not self._settles or (self.scheme.varying and not plan.recurs()):
            return SteppedRun(ar, points, None, horizon=plan.horizon, fades=not self._sure)
        opening: list[EarlyStep] = []
        for step in steps():
            if isinstance(step, ChainSystem):
                return DiscretisedChain(ar, opening, step)
            opening.append(step)
        raise AssertionError("a run without a drift ends in a chain")
