"""A family whose density is a convolution, computed once and then interpolated, in floats.

The support is cut at its ends and corners. Near each of those, and far out, the density is apt to
behave as a power of the distance d from that point. So the table holds the logarithm of d times the
density, against u = log d, where a power is a straight line. It is a Chebyshev series on each of
some panels, and a panel is halved until its last coefficients are negligible (Trefethen 2013).

A table is right to a relative error near 1e-13, plus an absolute one, its `floor`, below which the
density counts as 0. A convolution of such tables has errors of the same two kinds. As a check that
shares nothing with those estimates, the table must integrate to 1.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._gauss import beta_rule
from exactrl.numerics._interpolant import chebyshev
from exactrl.numerics._types import Floats, Ints, Number
from exactrl.statistics._convolution import TOO_ROUGH
from exactrl.statistics._derived import DerivedFamily

if TYPE_CHECKING:
    from flint import arb

Density: TypeAlias = Callable[[Floats, Floats, Floats], Floats]
"""From points, and a relative and an absolute tolerance for each, to the density there."""

LEAST_FLOOR = 1e-50
_TERMS = 20  # of each series, and nodes of the rule that integrates it
_RTOL = 1e-13
_ROUNDING = 2e-15  # of a point, with a margin
_LARGEST_RISE = 15  # of the logarithm on a panel, beyond which that rule would lose digits
_FIRST_WIDTH, _LARGEST_WIDTH = 1.5, 12  # in u, of the panels before any is halved
_NEAREST_END, _NEAREST_CORNER, _FARTHEST = 1e-250, 1e-20, 1e80  # values of d, in spreads
_MAX_PANELS = 1200  # that are tried; they take several seconds
_MASS_ERROR = 3e-12
_TAIL_ERROR = 2e-11  # relative; a tail with more is refused
_FLOORS_IN_A_TAIL = 100  # the floor is per unit of u, and a tail may be so many units long
_TINY = 1e-300  # stands for 0 in a logarithm

_TOO_SHORT = (
    "the law of this statistic is derived numerically, in double precision and for chances down to "
    "1e-20 or less, and this result needs more"
)


class _Panel(NamedTuple):
    """The points anchor + way * exp(u), for u from `low` to `high`."""

    anchor: float
    way: float
    low: float
    high: float

    def halves(self) -> list["_Panel"]:
        middle = (self.low + self.high) / 2
        return [self._replace(high=middle), self._replace(low=middle)]

    @property
    def left(self) -> float:
        return self.anchor + self.way * math.exp(self.low if self.way > 0 else self.high)


class _Fit(NamedTuple):
    """A panel's series, and the relative error that the rounding of its points may have left."""

    panel: _Panel
    series: Floats
    noise: float


class Tabulated(DerivedFamily):
    """The family with this density. `powers` has its ends and corners, as in `Family.power`."""

    smooth = False

    def __init__(
        self,
        density: Density,
        ends: tuple[Fraction | None, Fraction | None],
        powers: Mapping[Fraction, Fraction | None],
        middle: float,
        spread: float,
        floor: float,
    ) -> None:
        """Fit the logarithm of the density on panels, and check that its total mass is 1."""
        self.ends, self._powers, self.floor = ends, dict(powers), floor
        self.corners = tuple(sorted(set(powers) - set(ends)))
        self.middle, self.spread = middle, spread
        with DOUBLE.active():
            fits = sorted(self._fitted(density), key=lambda fit: fit.panel.left)
            self._lefts = np.array([fit.panel.left for fit in fits])
            self._anchors, self._ways, self._lows, self._highs = np.transpose([x[0] for x in fits])
            self._series = np.ascontiguousarray(np.transpose([fit.series for fit in fits]))
            masses = self._mass(np.arange(len(fits)), self._lows, self._highs)
        total = masses.sum()
        if not abs(total - 1) < _MASS_ERROR:
            raise AccuracyError(TOO_ROUGH)
        self._series[0] -= math.log(total)
        self._below, self._above = _either_side(masses / total)
        self._noise = np.array([fit.noise for fit in fits])
        self._noise_below, self._noise_above = _either_side(masses * self._noise)

    def power(self, point: Fraction) -> Fraction | None:
        return self._powers[point]

    @property
    def longest_run(self) -> float:
        """The largest ARL that the chances below the floor leave with all its digits."""
        return _TAIL_ERROR / (_FLOORS_IN_A_TAIL * self.floor)

    # Making the table

    def _first_panels(self, density: Density) -> Iterator[_Panel]:
        """Panels that run from each end and corner, and from the middle, halfway to the next."""
        breaks = sorted(map(float, self._powers))
        is_apart = all(abs(self.middle - each) > self.spread for each in breaks)
        cuts = sorted([*breaks, self.middle]) if is_apart else breaks
        low, high = self.support()
        cuts = [low] * math.isinf(low) + cuts + [high] * math.isinf(high)
        for left, right in itertools.pairwise(cuts):
            room = (right - left) / 2
            for point, way in ((left, 1), (right, -1)):
                if point in breaks:
                    share = _NEAREST_END if point in (low, high) else _NEAREST_CORNER
                    nearest = max(share * self.spread, _ROUNDING * abs(point))
                    start = min(self.spread, room)
                    yield from self._marched(density, point, way, start, nearest)
                    yield from self._marched(density, point, way, start, room)
                elif math.isfinite(point):  # the density is analytic here, so d need not reach 0
                    anchor = point - way * self.spread
                    yield from self._marched(density, anchor, way, self.spread, self.spread + room)

    def _marched(
        self, density: Density, anchor: float, way: int, start: float, stop: float
    ) -> Iterator[_Panel]:
        """Ever wider panels from one distance to another.

        On the way to the anchor or to infinity, they end once the density is negligible.
        """
        u, last, width = math.log(start), math.log(stop), _FIRST_WIDTH
        may_end_early = not start < stop < math.inf
        while u != last:
            following = min(u + width, last) if last > u else max(u - width, last)
            if following > math.log(_FARTHEST * self.spread):
                raise AccuracyError(TOO_ROUGH)
            yield _Panel(anchor, way, min(u, following), max(u, following))
            u, width = following, min(2 * width, _LARGEST_WIDTH)
            move = np.array([way * math.exp(u)])
            if may_end_early and self._values(density, np.array([anchor]), move) < self.floor:
                return

    def _values(self, density: Density, anchors: Floats, moves: Floats) -> Floats:
        """The density times the distance from the anchor."""
        x, distances = anchors + moves, abs(moves)
        # The integral's tolerance bounds the error of its coarser rule, so it may be the larger.
        rtol = 20 * (_RTOL + _ROUNDING * abs(x) / distances)
        return density(x, rtol, self.floor / 10 / distances) * distances

    def _fitted(self, density: Density) -> Iterator[_Fit]:
        """The series of all the panels, after halving those that need it."""
        nodes, to_series = chebyshev(DOUBLE, _TERMS)
        pending, tried = list(self._first_panels(density)), 0
        while pending:
            tried += len(pending)
            if tried > _MAX_PANELS:
                raise AccuracyError(TOO_ROUGH)
            anchors, ways, lows, highs = np.transpose(pending)[..., None]
            moves = ways * np.exp(lows + (nodes + 1) / 2 * (highs - lows))
            values = self._values(density, (anchors + 0 * moves).ravel(), moves.ravel())
            logs = np.log(np.maximum(values, _TINY)).reshape(moves.shape)
            panels, pending = pending, []
            for panel, row in zip(panels, logs, strict=True):
                level = row.mean()  # taken out, or its rounding would spread to every term
                series = to_series @ (row - level)
                series[0] += level
                fit = self._judged(panel, row, series)
                if fit:
                    yield fit
                else:
                    pending += panel.halves()

    def _judged(self, panel: _Panel, logs: Floats, series: Floats) -> _Fit | None:
        """The panel's fit, if its series is accurate enough."""
        top, rise = logs.max(), np.ptp(logs)
        if top < math.log(self.floor):
            return _Fit(panel, np.append(math.log(_TINY), np.zeros(_TERMS - 1)), 0)
        slope = rise / (panel.high - panel.low) + 1
        noise = _ROUNDING * slope * (abs(panel.anchor) * math.exp(-panel.high) + 1)
        allowed = _RTOL + noise + _ROUNDING * abs(top) + self.floor / math.exp(top)
        error = abs(series[-3:]).max()  # one coefficient alone may vanish by chance
        is_good = error <= allowed and rise <= _LARGEST_RISE
        return _Fit(panel, series, min(noise, 10 * error)) if is_good else None

    # Reading it

    def _located(self, x: Floats) -> tuple[Ints, Floats]:
        """The panel of each point, and its u, which beyond the table lies outside that panel."""
        panels = np.searchsorted(self._lefts[1:], x, side="right")
        distances = self._ways[panels] * (x - self._anchors[panels])
        return panels, np.log(np.maximum(distances, _TINY))

    def _logarithm(self, panels: Ints, u: Floats) -> Floats:
        """The series, by Clenshaw's recurrence."""
        low, high = self._lows[panels], self._highs[panels]
        two_t = 2 * (2 * u - low - high) / (high - low)
        last, before = np.zeros(np.shape(two_t)), np.zeros(np.shape(two_t))
        for row in self._series[:0:-1]:
            last, before = row.take(panels) + two_t * last - before, last
        return self._series[0].take(panels) + two_t * last / 2 - before

    def _mass(self, panels: Ints, low: Floats, high: Floats) -> Floats:
        """The chance between two values of u on each of some panels."""
        nodes, _, weights = beta_rule(DOUBLE, _TERMS, 1, 1)
        u = low[..., None] + nodes * (high - low)[..., None]
        return np.exp(self._logarithm(panels[..., None], u)) @ weights * (high - low)

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        if ar is not DOUBLE:
            raise AccuracyError(_TOO_SHORT)
        panels, u = self._located(np.asarray(x, dtype=float))
        within = np.clip(u, self._lows[panels], self._highs[panels])
        values = np.exp(self._logarithm(panels, within) - within)
        is_outermost = (panels == 0) | (panels == len(self._lefts) - 1)
        return np.where(is_outermost & (abs(u - within) > _RTOL), 0.0, values)

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        """A single point is refused if the table cannot vouch for its smaller tail."""
        below, above, error = self._tails_and_error(np.asarray(x, dtype=float))
        if not np.ndim(x) and error > _TAIL_ERROR * min(below, above):
            raise Imprecise(_TOO_SHORT)
        return below[()], above[()]

    def _tails_and_error(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Both tails, and the error of the smaller."""
        with DOUBLE.active():
            panels, u = self._located(x)
            low, high = self._lows[panels], self._highs[panels]
            u, is_low = np.clip(u, low, high), self._below[panels] < self._above[panels]
            is_near_part = is_low == (self._ways[panels] > 0)
            start, stop = np.where(is_near_part, low, u), np.where(is_near_part, u, high)
            part = self._mass(np.asarray(panels), start, stop)
        small = part + np.where(is_low, self._below[panels], self._above[panels])
        error = np.where(is_low, self._noise_below[panels], self._noise_above[panels])
        error = error + part * self._noise[panels] + _FLOORS_IN_A_TAIL * self.floor
        lowest, highest = self.support()
        is_inside = (lowest < x) & (x < highest)
        small, error = np.where(is_inside, small, 0), np.where(is_inside, error, 0)
        return np.where(is_low, small, 1 - small), np.where(is_low, 1 - small, small), error

    def _ball_tails(self, ar: Ball, x: "arb") -> tuple["arb", "arb"]:
        """Floats held as balls, for a result to which a tail known to be tiny adds nothing."""
        if ar.promise > DOUBLE.promise:
            raise AccuracyError(_TOO_SHORT)
        below, above, error = map(float, self._tails_and_error(np.array(float(x))))
        tail = min(below, above)
        small = cast("arb", ar.number(tail))
        if error > _TAIL_ERROR * tail:
            small = (small + error).union(small - error if tail > 2 * error else error / 100)
        return (small, 1 - small) if below <= above else (1 - small, small)

    def _ball_quantile(self, ar: Ball, p: "arb", q: "arb") -> "arb":
        raise AccuracyError(_TOO_SHORT)


def _either_side(masses: Floats) -> tuple[Floats, Floats]:
    """The totals of the masses before each one, and after it."""
    return np.append(0, masses[:-1].cumsum()), np.append(masses[:0:-1].cumsum()[::-1], 0)
