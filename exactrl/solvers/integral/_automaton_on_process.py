"""A chart with finitely many states, such as one with runs rules, on dependent data.

The process's prediction m of the next point is the only real state. With q the chart's state, and
next(q, z) its state after a point in the zone z,

    L(q, m) = 1 + sum over z of the integral over zone z of L(next(q, z), phi m + gain a) f(a) da.

L is smooth in m, and the integrals do not depend on q. So one polynomial in m for each state, and
one small matrix for each zone, serve a chart of any size. The masses are followed point by point
until the hazard settles, on more and more nodes until the result does not change.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import intervals, normal_level
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._types import Floats, Ints
from exactrl.runlength._stepping import SteppedRun
from exactrl.solvers.integral._refinement import RefinedLaw
from exactrl.solvers.integral._stepped_masses import Advance, followed, settled_masses
from exactrl.solvers.integral.tensor._axis import PolynomialAxis, order_for
from exactrl.statistics._dependence import DependentPoints, MeanAndScale

_MAX_ORDER = 400  # nodes in m, which are enough for phi up to 0.995
_MAX_WORK = 5e7  # states times the square of the nodes: one point then takes 50 ms
_REACH = 8.5  # standard deviations of m and of the innovation; beyond them lies 2e-17
_CUTS = np.linspace(-12, 12, 9)  # of the innovation, so that a Gauss rule resolves each piece
_DRIFT_REACH = 12  # deviations by which a drift has passed any usual limit


class AutomatonOnProcess(RefinedLaw):
    """`table[state, zone]` is the next state, or negative for a signal. `lines` part the zones."""

    method = "integral equation in the process's state, for each state of the chart"

    def __init__(self, table: Ints, lines: Sequence[float], points: DependentPoints) -> None:
        self._table, self._lines, self._points = table, np.array(lines, dtype=float), points
        self._predictor = points.predictor

    @cached_property
    def shortest(self) -> int:  # type: ignore[override]
        states, count = np.zeros(1, int), 1
        while not self._points.delayed and (self._table[states] >= 0).all():
            states, count = np.unique(self._table[states]), count + 1
        return count

    def finite(self, order: int) -> bool:
        """Every zone has a chance, so only a drift can keep a signal from coming."""
        state, far_zone = 0, -1 if self._points.drift > 0 else 0
        for _ in range(len(self._table) if self._points.drift else 0):
            state = self._table[state, far_zone] if state >= 0 else state
        if self._points.drift and state >= 0:
            raise AccuracyError("on dependent data a drift must lead to a signal: use simulate")
        return True

    def _first_size(self, ar: Arithmetic) -> tuple[int, str]:
        if ar is not DOUBLE:
            raise AccuracyError("on dependent data, results are computed in floats only")
        phi, gain, sigma = self._predictor
        step = sigma * min(1, abs(gain / phi) if phi else 1)
        return order_for(2 * _REACH * self._predictor.sd / step, 1), "phi is near 1"

    def _chain(self, ar: Arithmetic, size: int) -> SteppedRun:
        """The run from the change on, with `size` nodes for the process in each chart state."""
        if size > _MAX_ORDER or len(self._table) * size**2 > _MAX_WORK:
            raise AccuracyError(
                f"{len(self._table):,} states of the chart with {size} nodes for the process are "
                "too many: use simulate"
            )
        points, reach = self._points, _REACH * self._predictor.sd
        axis = PolynomialAxis(np.array([-reach, reach]), [size])
        nodes, weights = legendre_rule(DOUBLE, 2 * size)
        normal = weights * np.exp(-((_REACH * (2 * nodes - 1)) ** 2) / 2)
        masses = np.zeros((len(self._table), size))
        masses[0] = normal @ axis.lagrange(reach * (2 * nodes[None] - 1))[0] / normal.sum()
        if points.delayed:
            before = self._advance(axis, points.before)
            masses = settled_masses(masses, before, points.start, points.tau)
        if not points.drift:
            final = self._advance(axis, points.final)
            return followed(masses, lambda: final)

        def drifting() -> Advance:
            means = (points.final.mean + t * points.drift for t in itertools.count(1))
            return lambda left: self._advance(axis, points.final._replace(mean=next(means)))(left)

        distance = abs(points.final.mean) + _DRIFT_REACH * (reach + self._predictor.sigma)
        return followed(masses, drifting, distance / abs(points.drift) + len(self._table))

    def _advance(self, axis: PolynomialAxis, law: MeanAndScale) -> Advance:
        """One point's step."""
        table, (kernels, chances) = self._table, self._kernels(axis, law)
        sources = np.flatnonzero(table.ravel() >= 0)
        entries = np.ones(len(sources)), (table.ravel()[sources], sources)
        gather = csr_array(entries, (len(table), table.size))
        exits = (table < 0) @ chances.T

        def advance(masses: Floats) -> tuple[Floats, float]:
            return gather @ (masses @ kernels).reshape(table.size, -1), float(
                np.vdot(masses, exits)
            )

        return advance

    def _kernels(self, axis: PolynomialAxis, law: MeanAndScale) -> tuple[Floats, Floats]:
        """From each node of m: the zones' matrices side by side, and the zones' chances."""
        phi, gain, sigma = self._predictor
        m, size = axis.nodes[:, None], len(axis)
        edges = np.array([-math.inf, *self._lines, math.inf])
        ends = ((edges - law.mean) / law.scale - m) / sigma
        chances = intervals(*normal_level(DOUBLE, ends))
        nodes, weights = legendre_rule(DOUBLE, 8 + size // 3)
        kernels = []
        for zone in range(len(edges) - 1):
            cuts = np.clip(_CUTS, ends[:, zone, None], ends[:, zone + 1, None])
            lengths = np.diff(cuts)[..., None]
            a = (cuts[:, :-1, None] + lengths * nodes).reshape(size, -1)
            masses = (lengths * weights).reshape(size, -1) * np.exp(-a * a / 2) + 1e-300
            masses *= (chances[:, zone] / masses.sum(axis=1))[:, None]
            kernels.append((masses[:, None] @ axis.lagrange(phi * m + gain * sigma * a))[:, 0])
        return np.hstack(kernels), chances
