"""The run length given the estimates of the mean and of sigma.

With the estimates u and w in units of the truth, the chart sees the points (Y - u) / w. For a
variance it sees Y / w^2. A place is one pair of estimates, and `places` has an array of coordinates
for each axis.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._types import Array, Floats, Number
from exactrl.solvers._scheme import ConditionalRunLength, Measure, Scheme
from exactrl.solvers.phase1.estimates._axes import EstimateAxis, MeanAxis, SigmaAxis
from exactrl.statistics._errors import TailRates
from exactrl.statistics._law import Timeline

LEAST_SURVIVAL = -60
"""Estimates under which a run lasts until tau with a chance below 10 to this power are left out."""


@dataclass
class GivenEstimates:
    """A scheme and its points. `axes` has the mean's, sigma's, or both in this order."""

    scheme: Scheme
    points: Timeline
    tails: TailRates
    axes: list[EstimateAxis]
    shift: float
    """The mean of a point after the change."""

    def offsets_and_factors(self, ar: Arithmetic, places: list[Array]) -> tuple[Array, Array]:
        """The chart with each pair of estimates sees (Y - offset) * factor."""
        pairs = zip(self.axes, places, strict=True)
        estimates = [ar.centre(axis.estimate(ar, x)) for axis, x in pairs]
        zeros = 0 * estimates[0]
        offsets = estimates[0] if isinstance(self.axes[0], MeanAxis) else zeros
        sigmas = estimates[-1] if isinstance(self.axes[-1], SigmaAxis) else zeros + 1
        power = 2 // self.tails.exponent  # of sigma, in the statistic's units
        return offsets, ar.centre(sigmas**-power)

    def measured(
        self, ar: Arithmetic, places: list[Array], measure: Measure, digits: Floats | None = None
    ) -> Array:
        """The measure, shaped (functions, places). Each place may need fewer digits."""
        offsets, factors = self.offsets_and_factors(ar, places)
        return self.scheme.measured(ar, self.points, offsets, factors, measure, digits)

    def log_measured(self, places: list[Floats], measure: Measure, digits: Floats) -> Floats:
        """The measure's natural logarithm, at places where signals are very rare."""
        offsets, factors = self.offsets_and_factors(DOUBLE, places)
        return self.scheme.log_measured(self.points, offsets, factors, measure, digits)

    def log_excess(
        self, ar: Arithmetic, places: list[Array], shortest: int, digits: Floats | None = None
    ) -> Array:
        """The logarithm of the conditional ARL less the shortest run length."""
        return np.log(self.measured(ar, places, lambda run: run.moments(1, shortest), digits)[0])

    def arl_digits(self, places: list[Floats]) -> Floats:
        """The base-10 logarithm of the ARL but for a slowly changing term, from its rate alone."""
        if self.points.drift:
            return np.zeros(len(places[0]))
        offsets, factors = self.offsets_and_factors(DOUBLE, places)
        rate = self.scheme.large_deviation_rate((self.shift - offsets) * factors, self.tails)
        return rate * self.tails.rate / factors**self.tails.exponent / math.log(10)

    def log_density(self, ar: Arithmetic, places: list[Array]) -> Array:
        """The logarithm of the joint density of the coordinates, which are independent."""
        if ar is not DOUBLE and ar.promise <= DOUBLE.promise:  # balls, but for their range only
            with DOUBLE.active():
                return ar.array(self.log_density(DOUBLE, [x.astype(float) for x in places]))
        logs = []
        for axis, x in zip(self.axes, places, strict=True):  # on a grid, few values are distinct
            _, distinct, back = np.unique(x.astype(float), return_index=True, return_inverse=True)
            logs.append(axis.log_density(ar, x[distinct])[back])
        return sum(logs[1:], logs[0])


@dataclass
class GivenEstimatesAndSurvival(GivenEstimates):
    """The same for a change after tau points, weighted by the chance of getting there.

    That chance is S = P(T > tau) in control, given the estimates. The first function is S itself,
    and the others are S times those of the measure.
    """

    def measured(
        self, ar: Arithmetic, places: list[Array], measure: Measure, digits: Floats | None = None
    ) -> Array:
        survival = self._survival(ar, places, digits)
        lasting = ar.magnitude(survival) > LEAST_SURVIVAL
        lasting[ar.magnitude(survival).argmax()] = True  # which shows how many functions there are
        own_digits = None if digits is None else digits[lasting]
        values = super().measured(ar, [x[lasting] for x in places], measure, own_digits)
        weighted = ar.zeros((1 + len(values), len(survival)))
        weighted[0, lasting] = survival[lasting]
        weighted[1:, lasting] = values * survival[lasting]
        return weighted

    def log_measured(self, places: list[Floats], measure: Measure, digits: Floats) -> Floats:
        log_survival = np.log(self._survival(DOUBLE, places, digits))
        return np.vstack(
            [log_survival, super().log_measured(places, measure, digits) + log_survival]
        )

    def _survival(self, ar: Arithmetic, places: list[Array], digits: Floats | None) -> Array:
        def beyond_tau(run: ConditionalRunLength) -> Sequence[Number]:
            return run.probabilities(ar, "sf", [self.points.tau])

        offsets, factors = self.offsets_and_factors(ar, places)
        return self.scheme.measured(ar, self._in_control, offsets, factors, beyond_tau, digits)[0]

    @cached_property
    def _in_control(self) -> Timeline:
        return Timeline(self.points.before, self.points.before, n=self.points.n)
