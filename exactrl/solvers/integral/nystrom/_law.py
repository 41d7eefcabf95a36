"""The run length of a recursion x' = carry(x) + increment, by Nystrom's method.

The integral equation is stated in this folder's __init__.py. `NystromLaw` first decides from the
extreme paths what no quadrature can: whether the run ends, and which lengths are impossible. For
all else it makes chains of growing size, whose results `RefinedLaw` compares until they agree.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import cast

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._types import Number
from exactrl.runlength._chain import Kind
from exactrl.runlength._powers import require_squares, squares_for
from exactrl.runlength._stepping import NextPoint, SteppedRun, from_probabilities
from exactrl.solvers.integral._chain import DiscretisedChain, EarlyStep
from exactrl.solvers.integral._cycles import ChainSystem
from exactrl.solvers.integral._refinement import DiscretisedRun, RefinedLaw
from exactrl.solvers.integral.nystrom._discretisation import SIZE_PER_DIGIT, Discretisation
from exactrl.solvers.integral.nystrom._early_steps import follow_run
from exactrl.solvers.integral.nystrom._extreme_paths import (
    MAX_PATH,
    can_always_signal,
    edges_for_shortest_runs,
    ends_despite_drift,
    run_length_bounds,
)
from exactrl.solvers.integral.nystrom._gauss_mesh import nodes_for
from exactrl.solvers.integral.nystrom._recursion import Recursion
from exactrl.statistics._law import Gaussian, Timeline

_MANY_NODES = 300  # from here on, a mean costs far less than a quantile search's first steps
_SPARE_DIGITS = 5  # in floats, the usual mesh loses the eleventh digit of some ARLs near 1e7
# Panels are refined for at most so many digits beyond the aim. Slight chances may need more.
_MAX_EXTRA_DIGITS, _MAX_EXTRA_DIGITS_IF_SLIGHT = 15, 22.5
_QUICK_EARLY_POINTS = 300  # as many as an EWMA's varying limits have for lam = 0.05
_FIRST_GROWTH, _LEAST_LATER_GROWTH = 6, 8  # of the size of panels: 1.5 digits, and 2


class NystromLaw(RefinedLaw):
    """The law of a recursion's run length, when the plotted points are continuous.

    Parameters
    ----------
    slight_chances
        Whether the meshes also resolve the chances of the shortest runs of a bounded law.
    point_by_point
        Whether the run is followed one point at a time, only as far as is asked, and never solved
        as a chain. Under a drift it always is.
    """

    def __init__(
        self,
        recursion: Recursion,
        points: Timeline,
        slight_chances: bool = False,
        point_by_point: bool = False,
    ) -> None:
        self._recursion, self._points = recursion, points
        self._slight_chances = slight_chances
        self._point_by_point = point_by_point or bool(points.drift)
        self._problems: dict[Arithmetic, Discretisation] = {}

    @cached_property
    def method(self) -> str:  # type: ignore[override]
        if self._problem(DOUBLE).normal:
            return "integral equation on Gauss-Legendre nodes"
        return "integral equation on panels between its breaks"

    def _problem(self, ar: Arithmetic) -> Discretisation:
        if ar not in self._problems:
            with ar.active():
                self._problems[ar] = Discretisation(ar, self._recursion, self._points)
        return self._problems[ar]

    # The chains that `RefinedLaw` compares

    def _first_size(self, ar: Arithmetic) -> tuple[int, str]:
        """For normal increments the size is the nodes. For panels it counts parts of a digit."""
        problem = self._problem(ar)
        if not problem.normal:
            return math.ceil(SIZE_PER_DIGIT * self._aim(ar)), "the density is not smooth enough"
        width = max(float(space.high - space.low) for space in problem.spaces) / problem.unit
        cause = f"the limits are {width:.4g} steps of the statistic apart"
        return nodes_for(min(width, 1e9), self._aim(ar)), cause  # the width may be infinite

    def _next_size(self, ar: Arithmetic, size: int, first: bool) -> int:
        """After the first check, panels double the digits that they have beyond the aim."""
        if self._problem(ar).normal:
            return super()._next_size(ar, size, first)
        most = _MAX_EXTRA_DIGITS_IF_SLIGHT if self._slight_chances else _MAX_EXTRA_DIGITS
        if size > SIZE_PER_DIGIT * (ar.aim + most):
            raise AccuracyError(
                f"the panels do not reach {ar.promise:.0f} digits: the run length is too long, or "
                "the density too rough"
            )
        if first:
            return size + _FIRST_GROWTH
        surplus = size - int(SIZE_PER_DIGIT * self._aim(ar))
        return size + max(surplus, _LEAST_LATER_GROWTH)

    def _chain(self, ar: Arithmetic, size: int) -> DiscretisedRun:
        """The early steps and the chain that follows them, or the steps alone if none does."""
        problem = self._problem(ar)
        extra_edges = edges_for_shortest_runs(problem) if self._slight_chances else None
        steps = partial(follow_run, problem, size, extra_edges, min(self.shortest, MAX_PATH))

        def points() -> Iterator[NextPoint]:
            early = (step for step in steps() if isinstance(step, EarlyStep))
            return from_probabilities(ar, ((step.signal, step.masses.sum()) for step in early))

        signals_only_early = self._recursion.varying and not can_always_signal(problem)
        if self._point_by_point or signals_only_early:
            fades = not self._surely_ends
            return SteppedRun(ar, points, None, horizon=problem.horizon, fades=fades)
        early: list[EarlyStep] = []
        for step in steps():
            if isinstance(step, ChainSystem):
                return DiscretisedChain(ar, early, step)
            early.append(step)
        raise AssertionError("a run without a drift ends in a chain")

    # Moments and probabilities

    def is_quick(self) -> bool:
        """`require_nodes` bounds the nodes, which leaves the points before the limits settle."""
        if not self._points.is_quick:
            return False
        problem = self._problem(DOUBLE)
        if not (self._recursion.varying or problem.early_points):
            return True
        return problem.normal and problem.early_points <= _QUICK_EARLY_POINTS

    def quick_mean(self) -> tuple[float, float] | None:
        """The kernels of solvers/fast serve runs whose points all have one normal law."""
        points = self._points
        if points.delayed or not isinstance(points.final, Gaussian):
            return None
        if next(points.early(DOUBLE), None) is not None:
            return None
        return self._recursion.quick_mean(*points.final.floats())

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        """The usual mesh is rough on slight chances, by which alone a very long run may end."""
        values, digits = super().moments(ar, order, skip)
        very_long = ar.magnitude(values[0]) > self._aim(ar) - _SPARE_DIGITS
        if very_long and self._for_slight_chances:
            return self._for_slight_chances.moments(ar, order, skip)
        return values, digits

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        """Probabilities that the extreme paths show to be 0 or 1 are given exactly."""
        if self._never_signals:
            return [ar.number(1 if kind == "sf" else 0)] * len(steps)
        if self._for_slight_chances:
            return self._for_slight_chances.probabilities(ar, kind, steps)
        longest = self.longest()
        uncertain = [t for t in steps if t < longest or (t == longest and kind == "pmf")]
        certain = [ar.number(1 if kind == "cdf" else 0)] * (len(steps) - len(uncertain))
        if not uncertain:
            return certain
        law = self._for_first_points if self._long_before_limits_settle(ar, steps[-1]) else self
        if isinstance(ar, Ball) and not law._point_by_point:
            self._require_affordable_powers(ar, uncertain)
        return [*RefinedLaw.probabilities(law, ar, kind, uncertain), *certain]

    def _long_before_limits_settle(self, ar: Arithmetic, t: int) -> bool:
        """Whether varying limits take so long to settle that it is quicker to stop at point t."""
        if not self._recursion.varying or self._points.start != "zero" or ar.aim == math.inf:
            return False
        return 2 * t < self._recursion.early_points(ar.aim)

    def _require_affordable_powers(self, ar: Ball, steps: Sequence[int]) -> None:
        """Refuse too many squarings of a matrix of balls, before that matrix is made in vain."""
        nodes, _ = self._first_size(DOUBLE)
        if self._problem(DOUBLE).folded:
            nodes //= 2
        gap = max(t - earlier for earlier, t in itertools.pairwise([0, *steps]))
        # A gap of only a few times the nodes is crossed by single steps.
        require_squares(ar, nodes, squares_for(nodes, gap) if gap > 4 * nodes else 0)

    def log_typical_length(self) -> float:
        """The logarithm of a rough ARL, where that saves a search for a quantile much time."""
        problem = self._problem(DOUBLE)
        if not (problem.homogeneous and problem.normal):
            return 0.0
        if self._first_size(DOUBLE)[0] <= _MANY_NODES:
            return 0.0
        try:
            coarsest = self._cached_chain(DOUBLE, next(self._sizes(DOUBLE)))
            mean = float(coarsest.moments(1)[0])
        except Imprecise:
            return 0.0
        return math.log(min(mean, 1e300)) if mean >= 1 else 0.0

    @cached_property
    def _for_first_points(self) -> "NystromLaw":
        return self._variant(self._slight_chances, point_by_point=True)

    @cached_property
    def _for_slight_chances(self) -> "NystromLaw | None":
        """The same law on meshes that resolve slight chances, if that would change its meshes."""
        if self._slight_chances or not any(edges_for_shortest_runs(self._problem(DOUBLE))):
            return None
        return self._variant(slight_chances=True, point_by_point=False)

    def _variant(self, slight_chances: bool, point_by_point: bool) -> "NystromLaw":
        law = NystromLaw(self._recursion, self._points, slight_chances, point_by_point)
        law.digits = self.digits
        return law

    # Whether the run ends, and when it can

    @cached_property
    def shortest(self) -> int:  # type: ignore[override]
        return 1 if self._never_signals else int(self._bounds[0])

    def longest(self) -> float:
        return self._bounds[1]

    def finite(self, order: int) -> bool:
        """If the run is sure to end, its tail is at most geometric and every moment is finite."""
        return self._surely_ends

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        if self._surely_ends:
            return 1, 0
        if self._never_signals:
            return 0, 1
        (ended, endless), _ = self._converged(ar, lambda run: cast(SteppedRun, run).ends())
        return abs(ended), abs(endless)

    @property
    def _never_signals(self) -> bool:
        return self._bounds[0] == math.inf

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        """Bounds below and above on the run length. Both are infinite if no signal can come."""
        problem, points = self._problem(DOUBLE), self._points
        # Away from the centre, a state may pass narrow early limits though never the final ones.
        off_centre = points.tau or problem.carried_starts[0]
        may_signal_early = self._recursion.varying and points.start == "zero" and off_centre
        if not (points.drift or may_signal_early or can_always_signal(problem)):
            return math.inf, math.inf
        if problem.normal or not problem.homogeneous:
            return 1, math.inf
        return run_length_bounds(problem)

    @cached_property
    def _surely_ends(self) -> bool:
        """Whether a signal comes with probability 1."""
        problem, drift = self._problem(DOUBLE), self._points.drift
        if drift:
            maps = self._recursion.increment_maps(DOUBLE)
            for space, (_, factor) in zip(problem.spaces, maps, strict=False):
                if not space.reflecting or factor * drift > 0:  # it leads towards a limit
                    return True
            return ends_despite_drift(problem)
        if can_always_signal(problem):
            return True
        if self._never_signals:
            return False
        # Only the narrow early limits can be passed, and surely only the very first.
        with DOUBLE.active():
            first = next(follow_run(problem, self._first_size(DOUBLE)[0]))
        return not cast(EarlyStep, first).masses.any()
