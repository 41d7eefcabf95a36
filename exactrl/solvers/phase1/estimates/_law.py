"""A run length averaged over the estimates of the mean and of sigma.

With the estimates u and w in units of the truth, the chart sees the points (Y - u) / w. Averages
are trapezoid sums. The conditional ARL is interpolated once, and the share of Phase I samples above
a value is then a sum of tails of w, between the roots in w, integrated over u.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from typing import cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, Number
from exactrl.numerics._axis import between
from exactrl.numerics._cubature import integrate
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._roots import rising_root
from exactrl.numerics._surface import Surface
from exactrl.numerics._trapezoid import trapezoid
from exactrl.numerics._types import Floats, Ints
from exactrl.solvers._scheme import Measure, Scheme
from exactrl.solvers.phase1._averaged import Averaged
from exactrl.solvers.phase1.estimates._axes import Axis, Centre, Spread
from exactrl.solvers.phase1.estimates._growth import finite
from exactrl.solvers.phase1.estimates._nodes import GivenEstimates, Nodes
from exactrl.statistics._errors import TailRates
from exactrl.statistics._law import Gaussian, Timeline
from exactrl.statistics._sigma_law import SigmaLaw

_DEPTHS = (3, 7, 16, 40, 110, 280)  # of the rarest Phase I considered, in digits beyond the aim
_CLOSEST = 12.7  # the decimal places of a log ARL that rounding leaves to a series in floats
_NEAR_PEAK = 0.01  # an ARL within 1% of the largest costs its share two digits


class OverEstimates(Averaged):
    """The centre is the mean of `m` samples, or known if None; likewise sigma, with its law."""

    subject = "a chart with estimated parameters"
    work_limit = 3e7
    """What one average may spend on ARLs beyond floats, by `Scheme.log_cost`: a few seconds."""

    def __init__(
        self,
        scheme: Scheme,
        points: Timeline,
        errors: TailRates,
        m: float | None,
        sigma: SigmaLaw | None,
        rough: float | None = None,
    ) -> None:
        self._scheme, self._points, self._errors = scheme, points, errors
        self._m, self._sigma, self.rough = m, sigma, rough
        self._known = scheme.run_length(points)._law
        self.shortest, self.method = self._known.shortest, f"{self._known.method}, over Phase I"
        self._axes: list[Axis] = [] if sigma is None else [Spread(sigma)]
        self._shift = points.final.floats()[0] if isinstance(points.final, Gaussian) else 0.0
        if m is not None:
            assert isinstance(points.final, Gaussian)
            sd = points.final.floats()[1]
            slope = 0.0
            with suppress(AccuracyError):
                slope = (
                    abs(np.diff(scheme.large_deviation_rate(np.array([0, 1e-3]), errors))[0])
                    * 1e3
                    / sd**2
                )
            even = scheme.mirrored() and (points.start == "zero" or not self._shift)
            self._axes.insert(0, Centre(m, points.final, 2 / max(slope, 3 / sd), even))
        self._conditional = GivenEstimates(scheme, points, errors, self._axes, self._shift)
        self._surfaces: dict[tuple[Arithmetic, int], Surface] = {}
        self._peaks: dict[Arithmetic, Number] = {}
        self._typical: dict[Arithmetic, Number] = {}

    def finite(self, order: int) -> bool:
        return self._known.finite(order) and finite(
            order, self._scheme, self._errors, self._shift, self._m, self._sigma
        )

    @cached_property
    def _ceiling(self) -> float:
        return self._scheme.arl_upper_bound() if self._errors.floor == -math.inf else math.inf

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        return self._known.ends(ar)

    def longest(self) -> float:
        return self._known.longest()

    def average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Number, float]:
        goal = ar.aim + (self._cancelled() if ar is DOUBLE and order == 2 else 0)
        given, summit = self._conditional, self._summit(order, goal)
        first = given.axes[0]
        if summit and summit > 2 and isinstance(first, Centre) and first.even:
            # The ARL's peak in the centre's estimate narrows as that of sigma grows.
            given = replace(
                given, axes=[replace(first, width=first.width / summit), *given.axes[1:]]
            )
        nodes = Nodes(given, measure, functions, order, goal, self.work_limit)
        integrand = nodes.in_floats if ar is DOUBLE else partial(nodes.in_balls, cast(Ball, ar))
        if ar is DOUBLE and order:
            nodes.require_range()

        # An in-control ARL falls away from its peak, where the centre's nodes are closest.
        peaked = order == 1 and not self._shift
        steps = [
            _short(axis.step(0.7 * goal + 0.8) * (0.7 if peaked and axis.even else 0.5))
            for axis in given.axes
        ]
        seeds = _likely_nodes(given, steps, goal)
        if summit:
            top = [0, round(math.log(summit) / steps[-1])]
            seeds = np.vstack([seeds, top[: len(steps)]])
        totals, digits = trapezoid(ar, integrand, steps, seeds, first.even, goal)
        if not -ar.magnitude(totals[0] - 1) > ar.promise:
            raise Imprecise("quadrature missed part of the distribution of the estimates")
        return totals[1:] / totals[0], digits  # so that no ARL falls below 1

    def _cancelled(self) -> float:
        """The further digits that a variance needs, as far as floats have them."""
        if not self._scheme.is_vectorised(self._points):
            return 0
        share = 1.0
        with suppress(Imprecise):
            (first, second), _ = self._known.moments(DOUBLE, 2, self.shortest)
            share = max(1 - first / second * first, 1e-9) if second else share
        return min(max(math.log10(3 / share) + DOUBLE.promise + 0.1 - DOUBLE.aim, 0), 1.4)

    def usual(self) -> float:
        with DOUBLE.active():
            return float(np.nan_to_num(np.clip(self.typical(DOUBLE)[0], 0, 600)))

    def typical(self, ar: Arithmetic) -> Number:
        if ar not in self._typical:
            places = [ar.array([sum(axis.span(0.1)) / 2]) for axis in self._axes]
            self._typical[ar] = self._log_excess(ar, places)
        return self._typical[ar]

    def share(self, ar: Arithmetic, target: Number, above: bool, level: float = 0) -> Number:
        if self.shortest + np.exp(target) >= self._ceiling:
            return ar.number(not above)
        if self.rough:
            return self._share(ar, 1, target, above)
        gap = self._below_peak(ar, target)
        if level and gap <= 0:
            return ar.number(not above)
        if not level and gap < _NEAR_PEAK:
            return self._share_near_peak(ar, target, above, gap)
        for depth in _DEPTHS:
            share = self._share(ar, depth, target, above)
            enough = max(ar.magnitude(share), math.log10(max(level, 1e-300))) > 0.7 - depth
            # With a level, what is sought is the target, which is well determined. A share of 0
            # may be that of a target which the series puts just above a peak.
            if not level and (enough or share == 0):
                share = self._stable(ar, depth, target, above, share)
            if enough:
                return share
        if ar.promise <= DOUBLE.promise:
            return share
        raise AccuracyError("the share is 0, or too small to be computed to so many digits")

    def _below_peak(self, ar: Arithmetic, target: Number) -> Number:
        """How far the target is below the largest log ARL; infinitely, if no peak is known."""
        if self._sigma is not None or self._points.delayed or not self._scheme.peaks_at_centre():
            return ar.number(math.inf)
        if ar not in self._peaks:
            self._peaks[ar] = self._log_excess(ar, [ar.array([0])])[0]
        return ar.centre(self._peaks[ar] - target)

    def _share_near_peak(self, ar: Arithmetic, target: Number, above: bool, gap: Number) -> Number:
        """The share whose centre is so near the mean that the ARL is within `gap` of its peak.

        It goes as the root of the gap, and so lacks the digits that target and peak have in common.
        Those call for balls, in which one root takes far fewer run lengths than a series does.
        """
        if gap < 0 and ar.magnitude(gap) > 1 - ar.aim:
            return ar.number(not above)
        if ar.magnitude(gap) < ar.promise - ar.aim:
            raise Imprecise("the ARL is too close to the largest that there is")

        def shortfall(square: Number, _: Number) -> Number:  # nearly straight in the square
            return target - self._log_excess(ar, [np.sqrt(square)])

        square = rising_root(ar, shortfall, ar.array([0]), ar.array([1]), ar.aim)
        inside, outside = self._axes[0].tails(ar, ar.centre(np.sqrt(square)))
        return ar.centre(inside if above else outside)[0]

    def _stable(
        self, ar: Arithmetic, depth: int, target: Number, above: bool, share: Number
    ) -> Number:
        """The share, from a closer series if the error of the present one shows in it.

        It does near any peak of the ARL, known or not, and far out in a narrow distribution.
        """

        def holds(share: Number) -> bool:
            error = ar.number(10) ** ar.number(self._surfaces[ar, depth].error)
            moved = self._share(ar, depth, target - error, above)  # down, to meet a missed peak
            return not ar.magnitude(moved - share) > ar.magnitude(share) - ar.promise

        if holds(share):
            return share
        if ar is DOUBLE and len(self._axes) == 2:  # where balls would take minutes
            self._surfaces[ar, depth] = self._surface(ar, self._box(ar.aim, depth), _CLOSEST)
            share = self._share(ar, depth, target, above)
            if holds(share):
                return share
            raise AccuracyError(
                f"the share is about {share:.3g}, but changes too fast with the ARL for floats to "
                "give ten digits: ask for it with digits, which is slow"
            )
        raise Imprecise("the share changes too fast with the ARL")

    def _box(self, aim: float, depth: int) -> list[tuple[float, float]]:
        """The estimates' ranges, but for Phase I's rarer than 10^-(aim + depth)."""
        box = [axis.span(aim + depth) for axis in self._axes]
        if len(box) == 2 and aim < 2:  # a rarer sigma puts nearly every ARL beyond the percentiles
            box[-1] = self._axes[-1].span(2)
        return box

    def _surface(self, ar: Arithmetic, box: list[tuple[float, float]], aim: float) -> Surface:
        """The series for `_log_excess`, to so many decimal places."""

        def values(places: list[Number]) -> Number:
            more = np.full(len(places[0]), aim) if aim > ar.aim else None
            return self._log_excess(ar, places, more)

        return Surface(ar, values, box, aim)

    def share_once(self, ar: Arithmetic, target: Number, above: bool, level: float) -> Number:
        """For one target, the roots in w themselves take far fewer run lengths than a surface."""
        if not (
            ar is DOUBLE and len(self._axes) == 2 and self._scheme.arl_rises_as_points_shrink()
        ):
            return self.share(ar, target, above, level)
        (centre, spread), depth = self._axes, ar.aim + 2 - math.log10(level)

        def integrand(places: list[Number]) -> Number:
            def miss(s: Number, which: Number) -> Number:
                logs = self._log_excess(ar, [places[0][which], s])
                return np.arcsinh(np.clip(logs, -700, 700) - target)

            low, high = (0 * places[0] + x for x in spread.span(depth))
            roots = rising_root(ar, miss, low, high, 13)
            weights = np.exp(centre.log_density(ar, places[0]))
            return np.array([weights, weights * spread.tails(ar, roots)[above]])

        step = _short(centre.step(0.7 * ar.aim + 0.8) / 2)
        seeds = np.arange(
            *(np.array(centre.span(ar.aim + 2)) / step).round().astype(int) + np.arange(2)
        )
        return trapezoid(ar, integrand, [step], seeds[:, None], centre.even)[0][1]

    def _share(self, ar: Arithmetic, depth: int, target: Number, above: bool) -> Number:
        """The share, if Phase I's rarer than 10^-(aim + depth) do as the nearest others do."""
        aim, (*outer, inner) = self.rough or ar.aim, self._axes
        box = self._box(aim, depth)
        if (ar, depth) not in self._surfaces:
            self._surfaces[ar, depth] = self._surface(ar, box, aim)

        def chances(lines: Number = None) -> Number:
            line, places, rising, begins = self._surfaces[ar, depth].crossings(target, lines)
            starts, open_ = rising == above, np.flatnonzero(begins == above)
            # A stretch begins at a crossing or the lower end, and stops at the next or the upper.
            levels = np.array([*inner.tails(ar, places)] if len(line) else [places, places])
            low = np.hstack([levels[:, starts], ar.array([[0], [1]]).repeat(len(open_), axis=1)])
            owners = np.append(line[starts], open_)
            after = np.append(np.flatnonzero(starts) + 1, line.searchsorted(open_))
            after = np.where(np.append(line, -1)[after] == owners, after, -1)
            high = np.hstack([levels, ar.array([[1], [0]])])[:, after]
            sums = ar.array(np.zeros(len(begins), int))
            np.add.at(sums, owners, between((low[0], low[1]), (high[0], high[1])))
            return sums

        def integrand(_: object, __: Number, grids: list[Number]) -> Number:
            x = ar.centre(grids[0].ravel())
            return (chances(x) * np.exp(outer[0].log_density(ar, x))).reshape(1, *grids[0].shape)

        if not outer:
            return chances()[0]
        if aim < 5:  # a rough surface has wrinkles that are not worth resolving
            x = np.linspace(*box[0], 801)[1::2]
            return np.average(chances(x), weights=np.exp(outer[0].log_density(ar, x)))
        cuts = np.linspace(*box[0], 13).tolist()
        cuts = sorted({*cuts, 0.0}) if cuts[0] < 0 < cuts[-1] else cuts
        boxes = [(None, (x,)) for x in pairwise(cuts)]
        return ar.centre(integrate(ar, integrand, boxes, 1, aim)[0][0])

    def _log_excess(
        self, ar: Arithmetic, places: list[Number], digits: Floats | None = None
    ) -> Number:
        """The logarithm of the conditional ARL less `shortest`."""
        excess = self._conditional.measured(
            ar, places, lambda run: run.moments(1, self.shortest), digits
        )
        return np.log(excess[0])

    def _summit(self, order: int, digits: float) -> float | None:
        """The w at which a moment's integrand is largest along its ridge, if it matters there.

        The ridge is where the centre's estimate equals the changed mean. Along it the integrand
        is about a power of w times exp(-room w^2 / 2). It may be far from the likely estimates.
        """
        if not (order and self._m):
            return None
        with DOUBLE.active():
            growth = (
                order
                * self._errors.rate
                * self._scheme.large_deviation_rate(np.zeros(1), self._errors)[0]
            )
            w = 1.0
            room = 0 if self._sigma is None else self._sigma.rate(DOUBLE) - 2 * growth
            if self._sigma is not None and room > 0:
                w = math.sqrt(max((self._sigma.power + 1 + order) / room, 1))
            place = [np.zeros(1), np.array([math.log(w)])][: len(self._axes)]
            height = self._conditional.log_density(DOUBLE, place)[0] + growth * w * w
        return w if height > -math.log(10) * (digits + 3) else None


def _likely_nodes(given: GivenEstimates, steps: list[float], digits: float) -> Ints:
    """Those, in steps, at which the density matters to so many digits."""
    spans = np.array([axis.span(digits + 1) for axis in given.axes]) / np.c_[steps]
    ranges = [np.arange(math.floor(low), high + 1, dtype=int) for low, high in spans]
    nodes = np.stack(np.meshgrid(*ranges), axis=-1).reshape(-1, len(steps))
    with DOUBLE.active():
        logs = given.log_density(DOUBLE, list((nodes * steps).T))
    return nodes[logs > logs.max() - math.log(10) * (digits + 1)]


def _short(step: float) -> float:
    """A step of few bits, whose multiples are exact."""
    mantissa, exponent = math.frexp(step)
    return math.ldexp(round(mantissa * 64), exponent - 6)
