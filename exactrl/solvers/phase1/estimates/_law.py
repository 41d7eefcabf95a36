"""The run length averaged over the estimates of the mean and of sigma.

Let g(u, w) be a moment or a probability of the run length given the estimates, and f their joint
density. The unconditional value is

    the integral of g(u, w) f(u, w) du dw.

It is a trapezoid sum on the scales of `_axes`. The nodes spread for as long as their terms matter,
and the steps are halved until every second node alone gives most of the digits (`_trapezoid.py`).
The same nodes must also integrate f to 1, which would show any part of it that had been missed.

If the change comes after tau points without a signal, runs that end earlier are left out. A user
whose estimates give many false alarms then counts for less: f is multiplied by S(u, w), the chance
of no signal in tau points in control, and the result is divided by the average of S.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._trapezoid import trapezoid
from exactrl.numerics._types import Array, Ints, Number
from exactrl.runlength._costs import Cost
from exactrl.solvers._scheme import ConditionalRunLength, Measure, RunWithCosts, Scheme
from exactrl.solvers.phase1._averaged import UnconditionalLaw
from exactrl.solvers.phase1.estimates._axes import EstimateAxis, MeanAxis, SigmaAxis, first_step
from exactrl.solvers.phase1.estimates._finite_moments import MomentCriterion
from exactrl.solvers.phase1.estimates._given import (
    LEAST_SURVIVAL,
    GivenEstimates,
    GivenEstimatesAndSurvival,
)
from exactrl.solvers.phase1.estimates._integrand import AverageIntegrand
from exactrl.solvers.phase1.estimates._shares import ArlShares
from exactrl.statistics._errors import TailRates
from exactrl.statistics._law import Gaussian, Timeline
from exactrl.statistics._sample_sizes import BySampleSize
from exactrl.statistics._sigma_law import SigmaLaw

_LN10 = math.log(10)
_LEAST_SLOPE = 3  # of log(ARL) for each standard deviation of shift, as for the Shewhart chart
_WIDER_AT_PEAK = 1.4  # times the usual step, where the peak of an in-control ARL has the most nodes
_MOST_EXTRA_DIGITS = 1.4  # beyond the usual aim, that sums of floats can still give
_FAR_SUMMIT = 2  # a summit beyond this w is narrow enough to call for closer nodes
_SPARE_SUMMIT_DIGITS = 3  # allowed for the factor that the large-deviation rate leaves out


class AverageOverEstimates(UnconditionalLaw):
    """The unconditional run length of a scheme.

    The centre is the mean of `m` samples, or known if that is None. `sigma` is the law of its own
    estimate, or None if it is known.
    """

    subject = "a chart with estimated parameters"
    work_limit = 3e7
    """What one average may spend on ARLs beyond floats, by `Scheme.log_cost`: a few seconds."""

    def __init__(
        self,
        scheme: Scheme,
        points: Timeline,
        tails: TailRates,
        m: float | None,
        sigma: SigmaLaw | None,
        rough: float | None = None,
    ) -> None:
        """Set up an axis of integration for each parameter that is estimated."""
        self._scheme, self._points, self._tails = scheme, points, tails
        self._sigma, self.rough = sigma, rough
        self._known = scheme.run_length(points)._law
        if points.drift and not (scheme.is_vectorised(points) and self._known.finite(1)):
            raise ValueError(
                "with a reference, a drift is computed only for a finite chain, or an EWMA or "
                "CUSUM with fixed limits and no other rule, and only towards a limit: use simulate"
            )
        self.shortest, self.method = self._known.shortest, f"{self._known.method}, over Phase I"
        changed = points.final
        changed = changed.laws[changed.n] if isinstance(changed, BySampleSize) else changed
        self._shift = changed.floats()[0] if isinstance(changed, Gaussian) else 0.0
        axes: list[EstimateAxis] = [] if sigma is None else [SigmaAxis(sigma)]
        if m is not None:
            axes.insert(0, self._mean_axis(m, cast(Gaussian, changed)))
        kind = GivenEstimatesAndSurvival if points.tau else GivenEstimates
        self._given = kind(scheme, points, tails, axes, self._shift)
        self._criterion = MomentCriterion(scheme, tails, self._shift, m, sigma)
        self._shares = ArlShares(self._given, self.shortest, rough)

    def _mean_axis(self, m: float, changed: Gaussian) -> MeanAxis:
        """The axis is as fine as the ARL's peak is narrow, which the slope of log(ARL) shows."""
        scheme, sd, slope = self._scheme, changed.floats()[1], 0.0
        with suppress(AccuracyError):
            slope = scheme.steepness_at_peak(self._tails) / sd**2
        # Points before the change are symmetric about 0, and those after it about the shift.
        points = self._points
        even = scheme.mirrored() and not (points.drift or (points.delayed and self._shift))
        return MeanAxis(m, changed, 2 / max(slope, _LEAST_SLOPE / sd), even)

    def finite(self, order: int) -> bool:
        if self._points.drift:  # which reaches any limits in a time that grows only as they do
            return True
        return self._known.finite(order) and self._criterion.is_finite(order)

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        return self._known.ends(ar)

    def longest(self) -> float:
        return self._known.longest()

    def log_typical_length(self) -> float:
        with DOUBLE.active():
            return float(np.nan_to_num(np.clip(self.typical(DOUBLE)[0], 0, 600)))

    def typical(self, ar: Arithmetic) -> Array:
        return self._shares.typical(ar)

    def share(self, ar: Arithmetic, target: Number, above: bool, level: float = 0) -> Number:
        return self._shares.share(ar, target, above, level)

    def share_once(self, ar: Arithmetic, target: Number, above: bool, level: float) -> Number:
        return self._shares.share_once(ar, target, above, level)

    def expected_total(self, ar: Arithmetic, cost: Cost, adjusted: bool) -> Number:
        self._known.expected_total(ar, cost, adjusted)  # which refuses if no costs are recorded

        if self._points.drift:
            raise ValueError("ats and anos take a drift or a reference, not both: use simulate")

        def total(run: ConditionalRunLength) -> Sequence[Number]:
            return [cast(RunWithCosts, run).expected_total(cost, adjusted)]

        return self.average(ar, total, 1, 1)[0][0]

    def average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Array, float]:
        if self._points.drift and ar is not DOUBLE:
            raise AccuracyError("with a drift and a reference, only floats are computed")
        if not self._points.tau:
            return self._integrals(ar, measure, functions, order)
        totals, digits = self._integrals(ar, measure, 1 + functions, order)
        survival, weighted = totals[0], totals[1:]
        if not ar.magnitude(survival) > LEAST_SURVIVAL + min(ar.aim, 40):
            raise ValueError(f"tau = {self._points.tau:,} is too late: hardly any run reaches it")
        return weighted / survival, digits

    def _integrals(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Array, float]:
        """The average of each function that `_given` makes of the measure, and their digits."""
        goal = ar.aim + (self._digits_lost_in_variance() if ar is DOUBLE and order == 2 else 0)
        given, summit = self._given, self._summit(order, goal)
        first = given.axes[0]
        if summit and summit > _FAR_SUMMIT and isinstance(first, MeanAxis) and first.even:
            # The ARL's peak in the mean's estimate narrows as that of sigma grows.
            narrower = replace(first, width=first.width / summit)
            given = replace(given, axes=[narrower, *given.axes[1:]])
        terms = AverageIntegrand(given, measure, functions, order, goal, self.work_limit)
        integrand = terms.in_floats if ar is DOUBLE else partial(terms.in_balls, cast(Ball, ar))
        if ar is DOUBLE and order:
            terms.require_range()

        is_peaked = order == 1 and not self._shift
        steps = [
            first_step(axis, goal, _WIDER_AT_PEAK if is_peaked and axis.even else 1)
            for axis in given.axes
        ]
        seeds = _likely_nodes(given, steps, goal)
        if summit:
            at_summit = [0, round(math.log(summit) / steps[-1])]
            seeds = np.vstack([seeds, at_summit[: len(steps)]])
        totals, digits = trapezoid(ar, integrand, steps, seeds, first.even, goal)
        mass, integrals = cast(Array, totals)[0], cast(Array, totals)[1:]
        digits = min(digits, -ar.magnitude(mass - 1))
        if not digits > ar.promise:
            raise Imprecise("quadrature missed part of the distribution of the estimates")
        return integrals / mass, digits  # divided, so that no ARL falls below 1

    def _digits_lost_in_variance(self) -> float:
        """The further digits that two moments need for their variance, as far as floats have them.

        They are judged from the known parameters, and are sought only where nodes are cheap.
        """
        if not self._scheme.is_vectorised(self._points):
            return 0
        left = 1.0  # the share of the second moment that the variance is
        with suppress(Imprecise):
            (first, second), _ = self._known.moments(DOUBLE, 2, self.shortest)
            left = max(1 - first / second * first, 1e-9) if second else left
        # The variance has the second moment's error and twice the first's, which makes three.
        needed = DOUBLE.promise + math.log10(3 / left) + 0.1
        return min(max(needed - DOUBLE.aim, 0), _MOST_EXTRA_DIGITS)

    def _summit(self, order: int, digits: float) -> float | None:
        """The w at which a moment's integrand is largest along its ridge, if it matters there.

        The ridge is where the mean's estimate equals the changed mean. Along it the integrand is
        about a power of w times exp(-room w^2 / 2). The summit may be far from the likely
        estimates.
        """
        given, sigma = self._given, self._sigma
        if not order or self._points.drift or not isinstance(given.axes[0], MeanAxis):
            return None
        with DOUBLE.active():
            rate = self._scheme.large_deviation_rate(np.zeros(1), self._tails)[0]
            growth = order * self._tails.rate * rate  # the log moment is about this times w^2
            w = 1.0
            room = 0 if sigma is None else sigma.rate(DOUBLE) - 2 * growth
            if sigma is not None and room > 0:
                w = math.sqrt(max((sigma.power + 1 + order) / room, 1))
            place = [np.zeros(1), np.array([math.log(w)])][: len(given.axes)]
            log_term = given.log_density(DOUBLE, place)[0] + growth * w * w
        return w if log_term > -_LN10 * (digits + _SPARE_SUMMIT_DIGITS) else None


def _likely_nodes(given: GivenEstimates, steps: list[float], digits: float) -> Ints:
    """The nodes at which the density matters to so many digits, in steps and one to a row."""
    spans = np.array([axis.span(digits + 1) for axis in given.axes]) / np.array(steps)[:, None]
    ranges = [np.arange(math.floor(low), high + 1, dtype=int) for low, high in spans]
    nodes = np.stack(np.meshgrid(*ranges), axis=-1).reshape(-1, len(steps))
    with DOUBLE.active():
        logs = given.log_density(DOUBLE, list((nodes * steps).T))
    return nodes[logs > logs.max() - _LN10 * (digits + 1)]
