"""The share of Phase I samples whose conditional ARL is above a value, or below it.

Write L(u, w) for the logarithm of the conditional ARL less the shortest run length. For each u, the
w at which L crosses a target cut the line into stretches, whose chances are differences of the
tails of w. The share is the sum of those chances, integrated over u by adaptive Gauss rules.

L is smooth, so it is fitted once by a Chebyshev series, on a box that leaves out only very rare
estimates. Beyond the box L is taken to stay on the same side of the target. A small share is found
again on a larger box, until what is left out is negligible beside it. The error of the series is
controlled by moving the target by as much, and seeing whether the share changes.
"""

import math
from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import between
from exactrl.numerics._cubature import integrate
from exactrl.numerics._elementary import exp, sqrt
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._roots import rising_root
from exactrl.numerics._surface import Crossings, Surface
from exactrl.numerics._trapezoid import trapezoid
from exactrl.numerics._types import Array, Floats, Number
from exactrl.solvers.phase1.estimates._axes import EstimateAxis, SigmaAxis, first_step
from exactrl.solvers.phase1.estimates._given import GivenEstimates

_DEPTHS = (3, 7, 16, 40, 110, 280)  # of the rarest Phase I considered, in digits beyond the aim
_SPARE_DEPTH = 0.7  # what a box leaves out is on four or five sides, which takes so many digits
_CLOSEST = 12.7  # the decimal places of a log ARL that rounding leaves to a series in floats
_NEAR_PEAK = 0.01  # an ARL within 1% of the largest costs its share two digits
_ROOT_DIGITS = 13  # of a crossing in floats, so that its error is smooth enough to integrate
_LARGEST_LOG = 700  # of a float
_ROUGH_DIGITS, _ROUGH_LINES = 5, 400  # a rougher series is averaged over so many even values of u
_SPARE_DIGITS = 3  # of the values for a rough series, so that their errors do not show in it
_FIRST_PANELS = 12  # in u, each about one standard error wide


class ArlShares:
    """The distribution of L over Phase I. A `rough` number of digits replaces the arithmetic's."""

    def __init__(self, given: GivenEstimates, shortest: int, rough: float | None) -> None:
        self._given, self._axes, self._scheme = given, given.axes, given.scheme
        self._shortest, self._rough = shortest, rough
        self._surfaces: dict[tuple[Arithmetic, int], Surface] = {}
        self._peaks: dict[Arithmetic, Number] = {}
        self._typical: dict[Arithmetic, Array] = {}

    def typical(self, ar: Arithmetic) -> Array:
        """L at the likeliest estimates, in an array of one."""
        if ar not in self._typical:
            places = [ar.array([sum(axis.span(0.1)) / 2]) for axis in self._axes]
            self._typical[ar] = self._log_excess(ar, places)
        return self._typical[ar]

    def share(self, ar: Arithmetic, target: Number, above: bool, level: float = 0) -> Number:
        """The chance that L is above the target, or else that it is not.

        With a `level`, a quantile is being sought. That is well determined even where the share is
        not, and a share far below the level needs no right digits.
        """
        beyond_all = ar.number(0 if above else 1)
        if self._shortest + exp(target) >= self._largest_arl:
            return beyond_all
        if self._rough:
            return self._share_in_box(ar, 1, target, above)
        gap = self._below_peak(ar, target)
        if level and gap <= 0:
            return beyond_all
        if not level and gap < _NEAR_PEAK:
            return self._share_near_peak(ar, target, above, gap)
        for depth in _DEPTHS:
            share = self._share_in_box(ar, depth, target, above)
            size = max(ar.magnitude(share), math.log10(max(level, 1e-300)))
            is_deep_enough = size > _SPARE_DEPTH - depth
            # A share of 0 may be that of a target which the series puts just above a peak.
            if not level and (is_deep_enough or share == 0):
                share = self._confirmed(ar, depth, target, above, share)
            if is_deep_enough:
                return share
        if ar.promise <= DOUBLE.promise:
            return share
        raise AccuracyError("the share is 0, or too small to be computed to so many digits")

    def share_once(self, ar: Arithmetic, target: Number, above: bool, level: float) -> Number:
        """The same, when no other share will be asked for.

        If L rises with w, there is one crossing for each u. To solve for those directly takes far
        fewer run lengths than a series does.
        """
        rises = len(self._axes) == 2 and self._scheme.arl_rises_as_points_shrink()
        if not (ar is DOUBLE and rises):
            return self.share(ar, target, above, level)
        mean_axis, sigma_axis = self._axes
        aim = self._rough or ar.aim
        lowest, highest = sigma_axis.span(aim + 2 - math.log10(level))

        def integrand(places: list[Array]) -> Array:
            (u,) = places

            def miss(w: Array, which: Array) -> Array:
                digits = np.full(len(w), aim + 1) if self._rough else None
                logs = self._log_excess(ar, [u[which], w], digits)
                logs = np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG)
                return np.arcsinh(logs - target)  # which is straighter, since L grows as w^2

            root_digits = aim + 2 if self._rough else _ROOT_DIGITS
            roots = rising_root(ar, miss, 0 * u + lowest, 0 * u + highest, root_digits)
            density = exp(mean_axis.log_density(ar, u))
            below, beyond = sigma_axis.tails(ar, roots)
            return np.array([density, density * (beyond if above else below)])

        step = first_step(mean_axis, aim)
        first, last = (round(end / step) for end in mean_axis.span(aim + 2))
        seeds = np.arange(first, last + 1)[:, None]
        totals, _ = trapezoid(ar, integrand, [step], seeds, mean_axis.even, self._rough)
        return cast(Array, totals)[1]

    # Targets near the largest conditional ARL.

    @cached_property
    def _largest_arl(self) -> float:
        """A bound that no conditional ARL of a chart of means exceeds, or else infinity."""
        is_mean = self._given.tails.floor == -math.inf
        return self._scheme.arl_upper_bound() if is_mean else math.inf

    def _below_peak(self, ar: Arithmetic, target: Number) -> Number:
        """How far the target is below the largest L; infinitely far, if no peak is known."""
        is_sigma_known = not isinstance(self._axes[-1], SigmaAxis)
        if not (is_sigma_known and self._scheme.peaks_at_centre()) or self._given.points.delayed:
            return ar.number(math.inf)
        if ar not in self._peaks:
            self._peaks[ar] = self._log_excess(ar, [ar.array([0])])[0]
        return ar.centre(self._peaks[ar] - target)

    def _share_near_peak(self, ar: Arithmetic, target: Number, above: bool, gap: Number) -> Number:
        """The share whose centre is so near the mean that L is within `gap` of its peak.

        It goes as the root of the gap, and so lacks the digits that target and peak have in common.
        Those call for balls, in which one root takes far fewer run lengths than a series does.
        """
        if gap < 0 and ar.magnitude(gap) > 1 - ar.aim:
            return ar.number(0 if above else 1)
        if ar.magnitude(gap) < ar.promise - ar.aim:
            raise Imprecise("the ARL is too close to the largest that there is")

        def shortfall(square: Array, _: Array) -> Array:  # nearly straight in the square of x
            return target - self._log_excess(ar, [sqrt(square)])

        square = rising_root(ar, shortfall, ar.array([0]), ar.array([1]), ar.aim)
        inside, outside = self._axes[0].tails(ar, ar.centre(sqrt(square)))
        return ar.centre(inside if above else outside)[0]

    def _confirmed(
        self, ar: Arithmetic, depth: int, target: Number, above: bool, share: Number
    ) -> Number:
        """The share, from a closer series if the error of the present one shows in it.

        It does near any peak of the ARL, known or not, and far out in a narrow distribution.
        """

        def holds(share: Number) -> bool:
            error = ar.number(10) ** ar.number(self._surfaces[ar, depth].error)
            moved = self._share_in_box(ar, depth, target - error, above)  # down, to meet any peak
            return not ar.magnitude(moved - share) > ar.magnitude(share) - ar.promise

        if holds(share):
            return share
        if ar is DOUBLE and len(self._axes) == 2:  # where balls would take minutes
            self._surfaces[ar, depth] = self._surface(ar, self._box(ar.aim, depth), _CLOSEST)
            share = self._share_in_box(ar, depth, target, above)
            if holds(share):
                return share
            raise AccuracyError(
                f"the share is about {share:.3g}, but changes too fast with the ARL for floats to "
                "give ten digits: ask for it with digits, which is slow"
            )
        raise Imprecise("the share changes too fast with the ARL")

    # The series, and the share that it gives.

    def _log_excess(
        self, ar: Arithmetic, places: list[Array], digits: Floats | None = None
    ) -> Array:
        return self._given.log_excess(ar, places, self._shortest, digits)

    def _box(self, aim: float, depth: int) -> list[tuple[float, float]]:
        """The coordinates' ranges, but for estimates that are rarer than 10^-(aim + depth)."""
        box = [axis.span(aim + depth) for axis in self._axes]
        if len(box) == 2 and aim < 2:  # a rarer sigma puts nearly every ARL beyond the percentiles
            box[-1] = self._axes[-1].span(2)
        return box

    def _surface(self, ar: Arithmetic, box: list[tuple[float, float]], aim: float) -> Surface:
        """The series for L on a box, to so many decimal places."""

        def values(places: list[Array]) -> Array:
            digits = min(aim + _SPARE_DIGITS, max(aim, ar.aim))
            own_digits = None if digits == ar.aim else np.full(len(places[0]), float(digits))
            return self._log_excess(ar, places, own_digits)

        return Surface(ar, values, box, aim)

    def _share_in_box(self, ar: Arithmetic, depth: int, target: Number, above: bool) -> Number:
        """The share, if estimates beyond the box of this depth do as the nearest within it do."""
        aim, inner = self._rough or ar.aim, self._axes[-1]
        box = self._box(aim, depth)
        if (ar, depth) not in self._surfaces:
            self._surfaces[ar, depth] = self._surface(ar, box, aim)

        def chances(lines: Array | None = None) -> Array:
            crossings = self._surfaces[ar, depth].crossings(target, lines)
            return _chances_of_stretches(ar, inner, crossings, above)

        if len(self._axes) == 1:
            return chances()[0]
        outer, (low, high) = self._axes[0], box[0]
        if aim < _ROUGH_DIGITS:  # such a series has wrinkles that are not worth resolving
            midpoints = np.linspace(low, high, 2 * _ROUGH_LINES + 1)[1::2]
            return np.average(chances(midpoints), weights=exp(outer.log_density(ar, midpoints)))

        def integrand(_: object, __: object, grids: list[Array]) -> Array:
            x = ar.centre(grids[0].ravel())
            return (chances(x) * exp(outer.log_density(ar, x))).reshape(1, *grids[0].shape)

        cuts = np.linspace(low, high, _FIRST_PANELS + 1).tolist()
        if low < 0 < high:  # the ARL's peak is at 0
            cuts = sorted({*cuts, 0.0})
        panels = [(None, (ends,)) for ends in pairwise(cuts)]
        integrals, _ = integrate(ar, integrand, panels, 1, aim)
        return ar.centre(cast(Array, integrals)[0])


def _chances_of_stretches(
    ar: Arithmetic, axis: EstimateAxis, crossings: Crossings, above: bool
) -> Array:
    """On each line, the chance of the stretches that are above the target, or of the others."""
    line, places, rising, starts_above = crossings
    # The two tails at each crossing, and then in two more columns at the lower and the upper end.
    at_crossings = np.array([*axis.tails(ar, places)] if len(line) else [places, places])
    tails = np.hstack([at_crossings, ar.array([[0, 1], [1, 0]])])
    lower_end, upper_end = len(line), len(line) + 1

    # A stretch begins at a crossing in the right direction, or at the lower end of its line.
    entries, open_lines = np.flatnonzero(rising == above), np.flatnonzero(starts_above == above)
    owners = np.append(line[entries], open_lines)
    firsts = np.append(entries, np.full(len(open_lines), lower_end))
    # It stops at the next crossing, if that is on the same line, or else at the upper end.
    following = np.append(entries + 1, line.searchsorted(open_lines))
    lasts = np.where(np.append(line, -1)[following] == owners, following, upper_end)

    sums = ar.array(np.zeros(len(starts_above), int))
    low, high = tails[:, firsts], tails[:, lasts]
    np.add.at(sums, owners, between((low[0], low[1]), (high[0], high[1])))
    return sums
