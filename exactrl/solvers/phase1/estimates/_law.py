"""A run length averaged over the estimates of the mean and of sigma.

With the estimates u and w in units of the truth, the chart sees the points (Y - u) / w. Averages
are trapezoid sums. The conditional ARL is interpolated once, and the share of Phase I samples above
a value is then a sum of tails of w, between the roots in w, integrated over u.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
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
from exactrl.numerics._types import Bools, Floats, Ints
from exactrl.solvers._scheme import Measure, Scheme
from exactrl.solvers.phase1._averaged import Averaged
from exactrl.solvers.phase1.estimates._axes import Axis, Centre, Spread
from exactrl.solvers.phase1.estimates._growth import finite
from exactrl.statistics._errors import Errors
from exactrl.statistics._law import Gaussian, Timeline
from exactrl.statistics._sigma_law import SigmaLaw

_DEPTHS = (3, 7, 16, 40, 110, 280)  # of the rarest Phase I considered, in digits beyond the aim


class OverEstimates(Averaged):
    """The centre is the mean of `m` samples, or known if None; likewise sigma, with its law."""

    subject = "a chart with estimated parameters"

    def __init__(
        self,
        scheme: Scheme,
        points: Timeline,
        errors: Errors,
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
                slope = abs(np.diff(scheme.rarity(np.array([0, 1e-3]), errors))[0]) * 1e3 / sd**2
            even = scheme.mirrored() and (points.start == "zero" or not self._shift)
            self._axes.insert(0, Centre(m, points.final, 2 / max(slope, 3 / sd), even))
        self._surfaces: dict[tuple[Arithmetic, int], Surface] = {}
        self._typical: dict[Arithmetic, Number] = {}

    def finite(self, order: int) -> bool:
        return self._known.finite(order) and finite(
            order, self._scheme, self._errors, self._shift, self._m, self._sigma
        )

    @cached_property
    def _ceiling(self) -> float:
        return self._scheme.ceiling() if self._errors.floor == -math.inf else math.inf

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        return self._known.ends(ar)

    def longest(self) -> float:
        return self._known.longest()

    def average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Number, float]:
        peaks, guessed = np.full((functions, 1), -math.inf), np.full((1, 1), -math.inf)
        goal = ar.aim + (self._cancelled() if ar is DOUBLE and order == 2 else 0)

        def integrand(places: list[Number]) -> Number:
            """A node needs the fewer digits, the less it matters: a guess, and then floats, say."""
            logs, near = self._log_density(ar, places), [x.astype(float) for x in places]
            weights = logs.astype(float) / math.log(10)
            had = np.full(len(logs), goal if ar is DOUBLE else DOUBLE.aim)
            with DOUBLE.active():
                if ar is DOUBLE and self._scheme.thrifty(self._points):
                    guess = weights + (order and order * self._growth(near))
                    had = np.clip(had + 1.2 - _spare(guessed, guess[None]), 2, had)
                pilot = self._measured(DOUBLE, near, measure, had)
                sound = ((pilot > 1e-250) & (pilot < 1e250)).all(axis=0)
                sizes = np.log10(np.clip(pilot, 1e-250, 1e250)) + weights
                spare = _spare(peaks, sizes, sound).clip(0)
                spare[~(pilot < 1e250).all(axis=0)] = 0
            if ar is DOUBLE:
                if (again := goal - spare > had).any():
                    few = [x[again] for x in near]
                    pilot[:, again] = self._measured(ar, few, measure, 0 * few[0] + goal)
                return np.exp(np.vstack([logs, np.log(pilot) + logs]))  # a weight may underflow
            aims, values = ar.aim - spare // 3 * 3, ar.array(pilot)
            aims = np.where(sound & (aims <= DOUBLE.promise), 0, np.maximum(aims, 6))
            for aim in np.unique(aims[aims > 0]).tolist():
                short, some = replace(cast(Ball, ar), aim=aim), aims == aim
                values[:, some] = self._measured(short, [x[some] for x in places], measure)
            return np.vstack([np.exp(logs), values * np.exp(logs)])

        # An in-control ARL falls away from its peak, where the centre's nodes are closest.
        peaked = order == 1 and not self._shift
        steps = [
            _short(axis.step(0.7 * goal + 0.8) * (0.7 if peaked and axis.even else 0.5))
            for axis in self._axes
        ]
        seeds = self._seeds(steps, goal, order)
        totals, digits = trapezoid(ar, integrand, steps, seeds, self._axes[0].even, goal)
        if not -ar.magnitude(totals[0] - 1) > ar.promise:
            raise Imprecise("quadrature missed part of the distribution of the estimates")
        return totals[1:] / totals[0], digits  # so that no ARL falls below 1

    def _cancelled(self) -> float:
        """The further digits that a variance needs, as far as floats have them."""
        if not self._scheme.batches(self._points):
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
        for depth in _DEPTHS:
            share = self._share(ar, depth, target, above)
            if max(ar.magnitude(share), math.log10(max(level, 1e-300))) > 0.7 - depth:
                return share
        if ar is DOUBLE:
            return share
        raise Imprecise("the share is too small to be computed")

    def share_once(self, ar: Arithmetic, target: Number, above: bool, level: float) -> Number:
        """For one target, the roots in w themselves take far fewer run lengths than a surface."""
        if not (ar is DOUBLE and len(self._axes) == 2 and self._scheme.rises()):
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
        box = [axis.span(aim + depth) for axis in self._axes]
        if outer and aim < 2:  # a rarer sigma puts nearly every ARL beyond the usual percentiles
            box[-1] = inner.span(2)
        if (ar, depth) not in self._surfaces:
            self._surfaces[ar, depth] = Surface(ar, lambda x: self._log_excess(ar, x), box, aim)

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

    def _seen(self, ar: Arithmetic, places: list[Number]) -> tuple[Number, Number]:
        """The offsets and the factors with which charts that have these estimates see a point."""
        values = [ar.centre(x.estimate(ar, at)) for x, at in zip(self._axes, places, strict=True)]
        offsets = 0 * values[0] if self._m is None else values[0]
        spreads = 0 * values[0] + 1 if self._sigma is None else values[-1]
        return offsets, ar.centre(spreads ** (-2 // self._errors.exponent))

    def _measured(
        self, ar: Arithmetic, places: list[Number], measure: Measure, digits: Floats | None = None
    ) -> Number:
        return self._scheme.measured(ar, self._points, *self._seen(ar, places), measure, digits)

    def _growth(self, places: list[Floats]) -> Floats:
        """The base-10 logarithm of the ARL of means, but for a slowly changing factor."""
        offsets, factors = self._seen(DOUBLE, places)
        rarity = self._scheme.rarity((self._shift - offsets) * factors, self._errors)
        return rarity * self._errors.rate / factors**2 / math.log(10)

    def _log_excess(self, ar: Arithmetic, places: list[Number]) -> Number:
        return np.log(self._measured(ar, places, lambda given: given.moments(1, self.shortest))[0])

    def _log_density(self, ar: Arithmetic, places: list[Number]) -> Number:
        if ar is not DOUBLE and ar.promise <= DOUBLE.promise:  # balls, but for their range only
            with DOUBLE.active():
                return ar.array(self._log_density(DOUBLE, [x.astype(float) for x in places]))
        logs = []
        for axis, x in zip(self._axes, places, strict=True):
            _, first, back = np.unique(x.astype(float), return_index=True, return_inverse=True)
            logs.append(axis.log_density(ar, x[first])[back])
        return sum(logs)

    def _seeds(self, steps: list[float], digits: float, order: int) -> Ints:
        """The likely nodes; and for a moment, the top of the ridge where it is largest."""
        spans = np.array([axis.span(digits + 1) for axis in self._axes]) / np.c_[steps]
        ranges = [np.arange(math.floor(low), high + 1, dtype=int) for low, high in spans]
        nodes = np.stack(np.meshgrid(*ranges), axis=-1).reshape(-1, len(steps))
        with DOUBLE.active():
            logs = self._log_density(DOUBLE, list((nodes * steps).T))
            nodes = nodes[logs > logs.max() - math.log(10) * (digits + 1)]
            if not (order and self._m):
                return nodes
            growth = order * self._errors.rate * self._scheme.rarity(np.zeros(1), self._errors)[0]
            top, w = [0], 1.0
            if self._sigma is not None:
                room = self._sigma.rate(DOUBLE) - 2 * growth
                w = math.sqrt(max((self._sigma.power + 1 + order) / room, 1)) if room > 0 else w
                top.append(round(math.log(w) / steps[1]))
            height = self._log_density(DOUBLE, list(np.c_[top] * np.c_[steps]))[0] + growth * w * w
        return np.vstack([nodes, top]) if height > -math.log(10) * (digits + 3) else nodes


def _spare(peaks: Floats, sizes: Floats, sound: Bools | bool = True) -> Floats:
    """The digits that each node can spare, beside the functions' `peaks`, which it may raise."""
    peaks[:] = np.maximum(peaks, sizes.max(axis=1, where=sound, initial=-math.inf, keepdims=True))
    return (peaks - sizes).min(axis=0) - 1


def _short(step: float) -> float:
    """A step of few bits, whose multiples are exact."""
    mantissa, exponent = math.frexp(step)
    return math.ldexp(round(mantissa * 64), exponent - 6)
