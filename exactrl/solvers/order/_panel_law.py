"""The run length when the last point matters by its value, by Gauss rules on panels.

That is so under a moving-range rule. It is also so under rules on order when the points' law
changes at each point, or changes after a head start has left a jump in the density.

`_last_point` gives the equation, which Crowder (1987) solved for the individuals and moving-range
chart, and the control of its error. Here it is solved by the Nystrom method: `_panel_mesh` places
the nodes and `_panel_step` takes the step. This module chooses how wide the panels are and how far
they reach. Each panel is given its exact chance, and the outermost take the whole of the tails, so
no mass is lost. The reach grows with the degree, so that comparing two degrees checks it too.
"""

import math

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import intervals
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Number
from exactrl.solvers._zones import Zones, finite, place
from exactrl.solvers.order._graph import Cause
from exactrl.solvers.order._last_point import ROUGH_DIGITS, LastPointLaw
from exactrl.solvers.order._panel_mesh import (
    MAX_PANELS,
    PeriodicMesh,
    periodic_mesh,
    too_many_panels,
)
from exactrl.solvers.order._panel_step import NO_PANEL, CellGraph, PanelStep, cell_graph
from exactrl.statistics._law import Break, Continuous, Gaussian, PointLaw

_BELOW, _ABOVE = -1, 1
_TINY = 1e-300
"""Stands for a chance that underflows, so that its logarithm can be taken."""
_MAX_LOG_ARL = 280
"""The mesh is chosen in floats, which cannot tell where rarer signals come from."""
_WIDTH_IN_SDS = 1.5
"""The widest panel. A dozen Gauss nodes integrate a normal density over it to 12 digits."""
_TAIL_WIDTH = 4
"""A signal of chance 10^-d comes from z standard deviations out, where z is in proportion to the
root of d, and there the density changes over a length of 1 / z. So a panel is no wider than this
many standard deviations over the root of 1 + d."""
_MARGIN = 1e-3
"""In panel widths, how far the mesh goes past a line, so that a panel lies beyond it."""
_MERGING_DIGITS = 2.2
"""Breaks count as one if their distance, in panel widths, is so many digits below the aim. Merging
them changes no digit of a result, and spares a panel whose width is a rounding error."""
_QUICK_SIGMAS = 5  # the furthest line, and the longest moving range, of a quick result


class PanelLaw(LastPointLaw):
    """The last point's density is held at Gauss nodes on panels."""

    @property
    def method(self) -> str:  # type: ignore[override]
        return f"piecewise Gauss rules in the last point, on {self._graph().size} states"

    def is_quick(self) -> bool:
        """So it is for the usual chart of individuals and moving ranges, in control."""
        is_usual = self.points.final == Gaussian() and not self.points.delayed
        has_few_panels = all(abs(place(DOUBLE, x)) <= _QUICK_SIGMAS for x in self.bounds)
        is_small = self._graph().size <= 2 and 1 <= self._limit <= _QUICK_SIGMAS
        return is_usual and self.points.is_quick and has_few_panels and is_small

    def __post_init__(self) -> None:
        """Refuse laws that panels cannot serve, and choose the panels' width."""
        super().__post_init__()
        points = self.points
        laws = [points.final, points.before] if points.delayed else [points.final]
        self._laws = [law for law in laws if isinstance(law, Continuous)]
        # A drift would move the density's breaks off the panels' edges.
        if self._laws != laws or (points.drift and _breaks(DOUBLE, self._laws[0])):
            raise AccuracyError(
                f"the run length under {self.rule} needs a density, and with a drift one that has "
                "no end or corner: use simulate"
            )
        self._limit = 0.0 if self.range_limit is None else float(place(DOUBLE, self.range_limit))
        with DOUBLE.active():
            self._log_rarest_signal = min(self._log_chance_of_range(law) for law in laws)
            log_arls = [self._log_arl(law) for law in laws]
        if log_arls[0] > _MAX_LOG_ARL:
            raise AccuracyError(
                f"with a moving range, an ARL beyond about 1e{_MAX_LOG_ARL} is not computed"
            )
        self._width = min(
            float(law.moments(DOUBLE).sd) * min(_WIDTH_IN_SDS, _TAIL_WIDTH / math.sqrt(1 + log_arl))
            for law, log_arl in zip(laws, log_arls, strict=True)
        )
        self._layouts: dict[tuple[Arithmetic, int, bool], tuple[PeriodicMesh, CellGraph]] = {}

    def _max_degree(self, ar: Arithmetic) -> float:
        """A node gains at least half a digit on these panels, so more than this will not help."""
        return max(40 if ar is DOUBLE else 2 * ar.aim + 25, self._longest_trend + 10)

    def _signals(self, by_cause: bool = True) -> list[Cause]:
        """The graph's causes, then the moving range alone, then with each of the former."""
        positions = [self.rule.members.index(member) for member in self._graph_members]
        moving_range = frozenset(range(len(self.names))).difference(positions)
        others = [frozenset(positions[i] for i in cause) for cause in super()._signals(by_cause)]
        return [*others, moving_range, *(cause | moving_range for cause in others)]

    def _starting_density(self, step: PanelStep, law: PointLaw) -> Array:
        """The last point of a head start is at the lower edge of its panel, below every node."""
        density = np.zeros((step.cells.size, 2 * step.degree + 1), dtype=int)
        density[0, : step.degree + 1] = 1
        return step.ar.array(density)

    def _step(
        self, ar: Arithmetic, law: PointLaw, degree: int, by_cause: bool = False
    ) -> PanelStep:
        """Each panel's exact chance is shared among its nodes as its Gauss rule would share it."""
        assert isinstance(law, Continuous)
        if (ar, degree, by_cause) not in self._layouts:
            self._layouts[ar, degree, by_cause] = self._layout(ar, degree, by_cause)
        mesh, cells = self._layouts[ar, degree, by_cause]
        masses = ar.centre(law.density(ar, mesh.nodes) * mesh.weights)
        without_density = ~(masses.sum(axis=1) > 0)
        masses[without_density] = mesh.weights[without_density]
        shares = masses / masses.sum(axis=1)[:, None]
        chances = self._panel_chances(ar, law, mesh.edges)
        return PanelStep(ar, cells, ar.centre(shares * chances[:, None]))

    def _panel_chances(self, ar: Arithmetic, law: Continuous, edges: Array) -> Array:
        """The chance of each panel, where the outermost take the whole of the tails.

        An edge that is at an end of the support but for rounding is taken to be exactly there.
        """
        below, above = (np.array(tail) for tail in law.tails(ar, edges))
        (low, high), tolerance = law.ends(ar), self._tolerance(ar)
        at_bottom = edges <= (low.place + tolerance if low else edges[0])
        at_top = edges >= (high.place - tolerance if high else edges[-1])
        at_bottom[0], at_bottom[-1] = True, False
        at_top[0], at_top[-1] = False, True
        below[at_bottom], above[at_bottom] = ar.number(0), ar.number(1)
        below[at_top], above[at_top] = ar.number(1), ar.number(0)
        return ar.centre(intervals(below, above))

    def _tolerance(self, ar: Arithmetic) -> Number:
        """Breaks that are no further apart than this are one."""
        return ar.number(self._width) * ar.number(10) ** ar.number(-ar.aim - _MERGING_DIGITS)

    def _layout(
        self, ar: Arithmetic, degree: int, by_cause: bool
    ) -> tuple[PeriodicMesh, CellGraph]:
        """The mesh and its cells, which serve the points' laws both before and after the change."""
        width = self._width
        with DOUBLE.active():
            aim = ROUGH_DIGITS if self.rough else ar.aim
            low = -self._reach(_BELOW, aim, degree, by_cause)
            high = self._reach(_ABOVE, aim, degree, by_cause)
        low = min(low, high - width)
        if high - low > MAX_PANELS * width:
            raise too_many_panels()

        lines = [place(ar, line) for line in finite(self.bounds)]
        last_point = None if self.last_point is None else ar.number(self.last_point)
        breaks = [Break(x) for x in [*lines, last_point] if x is not None]
        breaks += [each for law in self._laws for each in _breaks(ar, law)]
        breaks = [each for each in breaks if low - width < each.place < high + width]
        period = ar.number(high - low + 4 * width)  # longer than the mesh, which then never repeats
        if self.range_limit is not None:
            period = min(period, place(ar, self.range_limit))
        mesh = periodic_mesh(ar, degree, breaks, (low, high), period, width, self._tolerance(ar))

        middles = (mesh.edges[:-1] + mesh.edges[1:]) / 2
        zones = np.full(len(middles), self.bounds.count(-math.inf))
        for line in lines:
            zones[middles > line] += 1
        start = NO_PANEL if last_point is None else int(np.count_nonzero(middles < last_point))
        signals = tuple(self._signals(by_cause))
        return mesh, cell_graph(self._graph(by_cause), tuple(zones), mesh.period, start, signals)

    def _log_chance_of_range(self, law: PointLaw) -> float:
        """The common logarithm of a lower bound on the chance of a moving range beyond C.

        It is enough that one point is below x and the next above x + C. Nine x are tried.
        """
        x = law.moments(DOUBLE).mean - self._limit * np.linspace(0, 1, 9)
        below, _ = law.tails(DOUBLE, x)
        _, above = law.tails(DOUBLE, x + self._limit)
        return math.log10(max(np.max(below * above), _TINY))

    def _log_arl(self, law: PointLaw) -> float:
        """Roughly the common logarithm of the ARL, or 0 if signals need no unusual points."""
        chances = Zones(self.bounds, law).chances(DOUBLE)
        likeliest_zone = int(np.argmax(chances))
        on_order = any(member._ordinal for member in self._graph_members)
        if on_order or self._signals_within(likeliest_zone):
            return 0
        in_another_zone = sum(sorted(chances)[:-1])
        return -max(self._log_chance_of_range(law), math.log10(max(in_another_zone, _TINY)))

    def _reach(self, side: int, aim: float, degree: int, by_cause: bool) -> float:
        """How far out the panels must go on one side. Like the places here, it is times `side`."""
        margin = _MARGIN * self._width
        lines = [side * float(place(DOUBLE, line)) + margin for line in finite(self.bounds)]
        last_point = [] if self.last_point is None else [side * float(self.last_point) + margin]

        graph, outer_zone = self._graph(by_cause), 0 if side == _BELOW else -1
        has_outer_line = bool(lines and finite([self.bounds[outer_zone]]))
        if has_outer_line and (graph.moves[:, outer_zone] >= graph.size).all():
            # Every point beyond the line signals. Its value matters only to what fires with it.
            reach = max(lines)
            if by_cause:
                reach += self._limit or self._width
        else:
            within_range = [x + self._limit for x in last_point]
            reach = self._reach_into_tail(side, aim, degree, lines + within_range)

        ends = [law.ends(DOUBLE)[0 if side == _BELOW else 1] for law in self._laws]
        end_of_support = max(side * float(end.place) if end else math.inf for end in ends)
        return max([min(reach, end_of_support), *last_point])

    def _reach_into_tail(self, side: int, aim: float, degree: int, needed: list[float]) -> float:
        """The reach on a side where a point can be far out without a signal.

        A point beyond the mesh is treated as if it lay in the outermost panel. That matters only if
        its neighbour is within C of there, which must be much rarer than a signal.
        """
        distances = self._width / 2 * np.arange(2 * MAX_PANELS)
        tail = 0 if side == _BELOW else 1
        # About 1 at the first degree that is tried, and more at each later one.
        stretch = 0.9 + degree / aim / 7
        reach = max(needed, default=-math.inf)
        for law in self._laws:
            mean = float(law.moments(DOUBLE).mean)
            x = mean + side * distances
            log_outside = np.log10(np.asarray(law.tails(DOUBLE, x)[tail]))
            log_near = np.log10(np.asarray(law.tails(DOUBLE, x - side * self._limit)[tail]))
            negligible = log_outside + log_near < self._log_rarest_signal - aim - 1
            distance = distances[negligible.argmax()] * stretch if negligible.any() else math.inf
            reach = max(reach, side * mean + distance)
        if side * self.points.drift > 0:  # the mean passes the lines before the rules react
            reach += distance + abs(self._drift_per_point()) * self._memory
        return reach


def _breaks(ar: Arithmetic, law: Continuous) -> list[Break]:
    """The places where a density is not analytic: the ends of its support, and its corners."""
    return [*filter(None, law.ends(ar)), *law.corners(ar)]
