"""The run length under trend or alternation rules, by Legendre series.

`_last_point` gives the equation and the control of its error, and `_legendre_step` the step. This
module adds the density after a head start, the change of scale when the points' law changes, exact
probabilities, and a quicker route to many digits for large charts.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._axis import Level, between, level_at, log_odds
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._order_statistics import over_order_statistic
from exactrl.numerics._special import legendre
from exactrl.numerics._types import Array, Floats, Number
from exactrl.runlength._chain import Kind
from exactrl.solvers._zones import Zones
from exactrl.solvers.order._last_point import LastPointLaw
from exactrl.solvers.order._legendre_step import LegendreStep
from exactrl.statistics._law import PointLaw

MAX_EXACT_STEPS = 300
MAX_EXACT_WORK = 1_000_000
"""An exact P(T = k) takes k steps on k coefficients for each node, and its numbers grow with k.
These limits on k, and on k^2 times the nodes, bound the time taken."""

_REFINE_FROM_NODES = 300
"""For a smaller graph, plain stepping in balls is quick enough."""
_REFINE_BELOW_ARL = 1e7
"""A solution in floats loses as many digits as the ARL has, and must keep enough to gain from."""
_DIGITS_PER_ROUND = 10
"""About what one round of iterative refinement gains."""
_SURE_DIGITS_PER_ROUND = 4
"""What a round gains at the least, by which the error left after it is judged."""


class LegendreLaw(LastPointLaw):
    """The last point's position in its zone is held as a Legendre series."""

    @property
    def method(self) -> str:  # type: ignore[override]
        return f"Legendre series in the last point, on {self._graph().size} states"

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        if isinstance(ar, Ball) and order <= 2 and self._can_refine():
            return self._converged(
                ar, lambda degree: self._refined_moments(ar, degree, order, skip)
            )
        return super().moments(ar, order, skip)

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        if ar.aim < math.inf or not self._starts_afresh:
            return super().probabilities(ar, kind, steps)
        if self._too_long_for_exact(steps[-1]):
            raise ValueError(
                f"exact probabilities need k <= {MAX_EXACT_STEPS} and k^2 times the number of "
                f"states <= {MAX_EXACT_WORK:,}, not k = {steps[-1]:,}: use digits"
            )
        # With a coefficient for each point, nothing is cut from the series.
        return self._run(ar, degree=steps[-1] + 1).probabilities(ar, kind, steps)

    def _too_long_for_exact(self, points: int) -> bool:
        return points > MAX_EXACT_STEPS or points**2 * self._graph().size > MAX_EXACT_WORK

    def _zones(self, law: PointLaw) -> Zones:
        return Zones(self.bounds, law, self.exact)

    def _step(
        self, ar: Arithmetic, law: PointLaw, degree: int, by_cause: bool = False
    ) -> LegendreStep:
        return LegendreStep(ar, self._graph(by_cause), self._zones(law).chances(ar), degree)

    def _starting_density(self, step: LegendreStep, law: PointLaw) -> Array:
        """All the mass is at node 0, and after a head start at the position of its last point."""
        ar, degree = step.ar, step.degree
        density = ar.zeros((step.graph.size, degree))
        density[0, 0] = ar.number(1)
        if self.last_point is not None and degree > 1:
            zone, _ = self.history[-1]
            level = law.tails(ar, ar.number(self.last_point))
            position = _position(ar, self._zones(law), zone, level)
            density[0] = ar.centre(legendre(ar, position, degree) * _inverse_norms(ar, degree))
        return density

    def _carried_over(self, step: LegendreStep, density: Array) -> Array:
        """A position is on the probability scale, which changes when the points' law does."""
        ar, graph = step.ar, step.graph
        if self.points.final == self.points.before or step.degree == 1:
            return density
        density = density.copy()
        for zone in range(len(self.letters)):
            rows = graph.zones[: graph.size] == zone
            change = self._change_of_scale(ar, zone, step.degree)
            density[rows] = ar.matmul(ar.centre(density[rows]), change)
        return density

    def _change_of_scale(self, ar: Arithmetic, zone: int, degree: int) -> Array:
        """The matrix that takes a zone's coefficients from the in-control scale to the new one.

        If a point at position u in control is at v(u) after the change, then entry (j, k) is
        2k + 1 times the integral of P_j(u) P_k(v(u)) over (0, 1).
        """
        law = self.points.final
        low, high = self._zones(self.points.before).levels(ar)[zone : zone + 2]
        chance = between(low, high)
        if not chance > 0:
            return ar.eye(degree)
        splits = [(between(low, kink), between(kink, high)) for kink in law.kinks(ar)]
        kinks = [log_odds(split) for split in splits if split[0] > 0 and split[1] > 0]
        # The quadrature controls relative errors, so the products, which lie between -1 and 1, are
        # lifted away from 0.
        lift = 2

        def products(logit: Array) -> Array:
            u, complement = level_at(logit)
            level = law.levels(ar, low[0] + u * chance, high[1] + complement * chance)
            before = legendre(ar, u, degree)
            after = legendre(ar, _position(ar, self._zones(law), zone, level), degree)
            return (before[:, None] * after).reshape(degree**2, -1) + lift

        # The first order statistic of one uniform value is itself uniform.
        integrals = over_order_statistic(ar, 1, 1, kinks, products, degree**2) - lift
        return ar.centre(integrals.reshape(degree, degree) * _inverse_norms(ar, degree))

    def _can_refine(self) -> bool:
        """Whether iterative refinement will converge, and be quicker than stepping in balls."""
        if self._graph().size < _REFINE_FROM_NODES or self.points.drift:
            return False
        with DOUBLE.active():
            try:
                moments, _ = self.moments(DOUBLE, 1, 0)
            except Imprecise:
                return False
        return bool(moments[0] < _REFINE_BELOW_ARL)

    def _refined_moments(self, ar: Ball, degree: int, order: int, skip: int) -> list[Number]:
        """The first moment or two of X = max(T - skip, 0), from the expected visits to each state.

        If K is the step and b the density after `skip` points, then b (I - K)^-1 has the mass
        E[X], and b (I - K)^-2 has the mass E[X (X + 1) / 2].
        """
        step = self._step(ar, self.points.final, degree)
        density = self._density_at_change(step, degree)
        for _ in range(skip):
            density = ar.centre(step(density)[0])
        if ar.centre(density[:, 0].sum()) == 0:
            return [ar.number(0)] * order
        visits = self._visits(step, density)
        mean = visits[:, 0].sum()
        if order == 1:
            return [mean]
        return [mean, 2 * self._visits(step, visits)[:, 0].sum() - mean]

    def _visits(self, step: LegendreStep, start: Array) -> Array:
        """The y with y (I - K) = start, by iterative refinement (Wilkinson 1963).

        Each round solves for a correction in floats, and takes one step in balls to find the new
        residual. That gains some ten digits, for which plain stepping would need dozens of steps.
        """
        ar = step.ar
        in_floats = LegendreStep(DOUBLE, step.graph, [float(p) for p in step.chances], step.degree)
        hazards = next(run for key, run in self._runs.items() if key[0] is DOUBLE).hazards
        visits, residual = ar.zeros(start.shape), start
        scale = ar.centre(start[:, 0].sum())  # of the residual, to keep it in the range of floats
        for _ in range(int(ar.aim)):
            scaled = (residual * (1 / scale)).astype(float)
            correction = _visits_in_floats(in_floats, scaled, hazards)
            visits = visits + correction.astype(object) * scale
            log_correction = math.log10(max(np.abs(correction).sum(), 1e-300)) + ar.magnitude(scale)
            log_error = log_correction - _SURE_DIGITS_PER_ROUND
            if log_error < ar.magnitude(visits[:, 0].sum()) - ar.aim:
                return visits
            residual = start - visits + step(visits)[0]
            scale = ar.centre(ar.number(10) ** int(log_correction - _DIGITS_PER_ROUND))
        raise AccuracyError("iterative refinement did not converge")


def _visits_in_floats(step: LegendreStep, start: Floats, hazards: Sequence[float]) -> Floats:
    """The sum of start K^t over t >= 0. Its terms are geometric once these hazards have settled."""
    total, term = np.zeros_like(start), start
    for _ in hazards:
        total = total + term
        term, _signals = step(term)
    return total + term / hazards[-1]


def _position(ar: Arithmetic, zones: Zones, zone: int, level: Level) -> Any:
    """Where a point with these tails lies within a zone, from 0 to 1 on the probability scale."""
    low, high = zones.levels(ar)[zone : zone + 2]
    chance = between(low, high)
    return between(low, level) * (1 / chance if chance > 0 else ar.number(0))


def _inverse_norms(ar: Arithmetic, degree: int) -> Array:
    """For each Legendre polynomial, 1 over the integral of its square on (0, 1)."""
    return ar.array([2 * k + 1 for k in range(degree)])


class DriftingZonesLaw(LegendreLaw):
    """Rules on zones alone, under a drift.

    Only the zone of a point matters, so one coefficient is exact. The chart is then a finite chain
    whose chances change at each point.
    """

    account = (
        "Under a drift the chart is a finite Markov chain whose transition matrix changes at each "
        "point. The chances of its states are carried forward one point at a time."
    )

    @property
    def method(self) -> str:  # type: ignore[override]
        return f"Markov chain of {self._graph().size} states, whose chances change at each point"

    def finite(self, order: int) -> bool:
        return self._drift_must_signal

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        """P(T is finite) and P(T is infinite).

        When the mean is z standard deviations past the lines, the chance of a signal is below
        exp(-z^2 / 2). The run is followed until that is 12 digits below the aim, which leaves room
        for the sum over all later points.
        """
        if self._drift_must_signal:
            return 1, 0
        z = math.sqrt(2 * math.log(10) * (ar.aim + 12))
        last = [math.ceil(self._horizon(z))]
        run = self._run(ar, degree=1)
        (endless,), (ended,) = (run.probabilities(ar, kind, last) for kind in ("sf", "cdf"))
        return ar.centre(ended), ar.centre(endless)

    def _converged(self, ar: Arithmetic, values_at: Callable[[int], Any]) -> tuple[Any, float]:
        return ar.centre(np.array(values_at(1), dtype=ar.dtype)), ar.aim
