"""The run length under trend or alternation rules."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, Number
from exactrl.numerics._axis import between, level_at, log_odds
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._order_statistics import over_order_statistic
from exactrl.numerics._special import legendre
from exactrl.runlength._chain import Kind
from exactrl.solvers._zones import Zones
from exactrl.solvers.order._last_point import WalkingLaw
from exactrl.solvers.order._legendre_step import Operator
from exactrl.statistics._law import PointLaw

MAX_EXACT_STEPS = 300


class OrdinalLaw(WalkingLaw):
    """The last point's position in its zone is held as a Legendre series."""

    @property
    def method(self) -> str:  # type: ignore[override]
        return f"Legendre series in the last point, on {self._graph().size} states"

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        if isinstance(ar, Ball) and order <= 2 and self._can_refine():
            return self._converged(ar, lambda degree: self._refined(ar, degree, order, skip))
        return super().moments(ar, order, skip)

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        if ar.aim < math.inf or not self._fresh:
            return super().probabilities(ar, kind, steps)
        if steps[-1] > MAX_EXACT_STEPS or steps[-1] ** 2 * self._graph().size > 1_000_000:
            raise ValueError(
                f"exact probabilities need k <= {MAX_EXACT_STEPS} and k^2 times the number of "
                f"states <= 1,000,000, not k = {steps[-1]:,}: use digits"
            )
        return [self._walk(ar, steps[-1] + 1).probability(kind, t) for t in steps]

    def _zones(self, law: PointLaw) -> Zones:
        return Zones(self.bounds, law, self.exact)

    def _step(self, ar: Arithmetic, law: PointLaw, degree: int, apart: bool = False) -> Operator:
        return Operator(ar, self._graph(apart), self._zones(law).chances(ar), degree)

    def _origin(self, step: Operator, law: PointLaw) -> Number:
        ar, density = step.ar, step.ar.zeros((step.nodes.size, step.degree))
        density[0, 0] = ar.number(1)
        if self.last is not None and step.degree > 1:
            level = law.tails(ar, ar.number(self.last))
            position = _position(ar, self._zones(law), self.history[-1][0], level)
            density[0] = ar.centre(legendre(ar, position, step.degree) * _norms(ar, step.degree))
        return density

    def _changed(self, step: Operator, density: Number) -> Number:
        ar, density = step.ar, density.copy()
        if self.points.final != self.points.before and step.degree > 1:
            for zone in range(len(self.letters)):
                rows = step.nodes.zones[: step.nodes.size] == zone
                density[rows] = ar.matmul(
                    ar.centre(density[rows]), self._transfer(ar, zone, step.degree)
                )
        return density

    def _transfer(self, ar: Arithmetic, zone: int, degree: int) -> Number:
        """The matrix that takes a zone's density from the in-control scale to the changed one."""
        law = self.points.final
        low, high = self._zones(self.points.before).levels(ar)[zone : zone + 2]
        width = between(low, high)
        if not width > 0:
            return ar.eye(degree)
        parts = [(between(low, kink), between(kink, high)) for kink in law.kinks(ar)]
        kinks = [log_odds(part) for part in parts if part[0] > 0 and part[1] > 0]

        def products(place: Number) -> Number:
            u, rest = level_at(place)
            level = law.levels(ar, low[0] + u * width, high[1] + rest * width)
            before = legendre(ar, u, degree)
            after = legendre(ar, _position(ar, self._zones(law), zone, level), degree)
            return (before[:, None] * after).reshape(degree**2, -1) + 2  # kept positive

        means = over_order_statistic(ar, 1, 1, kinks, products, degree**2) - 2
        return ar.centre(means.reshape(degree, degree) * _norms(ar, degree))

    def _can_refine(self) -> bool:
        if self._graph().size < 300 or self.points.drift:
            return False
        with DOUBLE.active():
            try:
                return self.moments(DOUBLE, 1, 0)[0][0] < 1e7
            except Imprecise:
                return False

    def _refined(self, ar: Ball, degree: int, order: int, skip: int) -> list[Number]:
        """The moments of a large chart from y (I - K) = b, solved in floats and refined in balls.

        Each long step gains some ten digits, where a walk would need dozens of them.
        """
        step = self._step(ar, self.points.final, degree)
        quick = Operator(DOUBLE, step.nodes, [float(p) for p in step.chances], degree)
        pilot = next(walk for key, walk in self._walks.items() if key[0] is DOUBLE)
        right = self._first(step, degree)
        for _ in range(skip):
            right = ar.centre(step(right)[0])
        masses = []
        for _ in range(order):
            size = ar.centre(right[:, 0].sum())
            if size == 0:
                return [size] * order
            y, residual = ar.zeros(right.shape), right
            for _ in range(int(ar.aim)):
                term = (residual * (1 / size)).astype(float)
                change = np.zeros_like(term)
                for _ in pilot.hazards:
                    change, term = change + term, quick(term)[0]
                change += term / pilot.hazards[-1]
                y = y + change.astype(object) * size
                left = math.log10(max(np.abs(change).sum(), 1e-300)) + ar.magnitude(size)
                if left - 4 < ar.magnitude(y[:, 0].sum()) - ar.aim:
                    break
                residual, size = right - y + step(y)[0], ar.centre(ar.number(10) ** int(left - 10))
            else:
                raise AccuracyError("iterative refinement did not converge")
            right = y
            masses.append(y[:, 0].sum())  # E[X], and then E[X (X + 1) / 2]
        return masses if order == 1 else [masses[0], 2 * masses[1] - masses[0]]


def _position(ar: Arithmetic, zones: Zones, zone: int, level: Any) -> Number:
    """Where a level lies within a zone, from 0 to 1."""
    low, high = zones.levels(ar)[zone : zone + 2]
    width = between(low, high)
    return between(low, level) * (1 / width if width > 0 else ar.number(0))


def _norms(ar: Arithmetic, degree: int) -> Number:
    return ar.array([2 * k + 1 for k in range(degree)])


class DriftingLaw(OrdinalLaw):
    """Rules on zones alone under a drift. Only the zone of a point matters, so no series is cut."""

    @property
    def method(self) -> str:  # type: ignore[override]
        return f"Markov chain of {self._graph().size} states, whose chances change at each point"

    def finite(self, order: int) -> bool:
        return self._overrun

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        """The chance of a signal dies away like a normal tail once the lines are left behind."""
        if self._overrun:
            return 1, 0
        last = math.ceil(self._horizon(math.sqrt(2 * math.log(10) * (ar.aim + 12))))
        return self._converged(
            ar, lambda one: [self._walk(ar, one).probability(kind, last) for kind in ("cdf", "sf")]
        )[0]

    def _converged(self, ar: Arithmetic, values: Callable[[int], Any]) -> tuple[Number, float]:
        return ar.centre(np.array(values(1), dtype=ar.dtype)), ar.aim
