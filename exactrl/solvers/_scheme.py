"""A scheme: the part of a chart that turns the laws of its plotted points into a run length.

A new scheme needs only `run_length`. Every other method serves the average over Phase I, and has a
default that is correct but slow, or that says it does not know.

Estimated parameters turn each plotted point Y into (Y - offset) * factor, where the offset and the
factor are the errors of the estimates. The average therefore asks for some function of the run
length, a `Measure`, at many offsets and factors. It also asks how fast the ARL grows with those
errors, which decides whether the average is finite.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, PROBE, Arithmetic, Ball
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._types import Array, Floats, Ints, Number
from exactrl.runlength._chain import Kind
from exactrl.runlength._costs import Cost
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._law import Law
from exactrl.statistics._errors import TailRates
from exactrl.statistics._law import Timeline


class ConditionalRunLength(Protocol):
    """The run length given Phase I. Given an array of Phase I's, each result is an array too."""

    def moments(self, order: int, skip: int = 0) -> Sequence[Number]:
        """E[(T - skip)^r] for r from 1 to `order`."""

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        """P(T = t), P(T <= t) or P(T > t) for each of the rising `steps`."""

    def generating(self, z: Number) -> Number:
        """E[z^T]."""


class RunWithCosts(ConditionalRunLength, Protocol):
    """The same for a scheme that records the intervals and the sizes of its samples."""

    def expected_total(self, cost: Cost, adjusted: bool) -> Number:
        """The expected total of a cost up to the signal."""


class Bounds(NamedTuple):
    """What is known of some numbers that are not found exactly."""

    low: Floats
    high: Floats


class Batch(NamedTuple):
    """Some laws that were solved together: their numbers, and a column of a measure for each."""

    laws: Ints
    values: Array


Measure: TypeAlias = Callable[[ConditionalRunLength], Sequence[Number]]
"""Some non-negative functions of a conditional run length, such as its first two moments."""

# The digits of the conditional ARL that `monitor` can show without a noticeable wait.
PREVIEW_DIGITS, _VECTORISED_PREVIEW_DIGITS = 2, 7
_SLOPE_STEP = 1e-3  # of the mean: short beside any limit, and long beside rounding
_BALL_COST = 1000  # the smallest chain in balls takes as long as so many entries in floats
_RESCUE_AIM, _RESCUE_BITS = 12, 200  # of the balls that take over a law from floats
NEARLY_DIVERGENT = (
    "the average over Phase I is finite, but so close to diverging that it is not computed, as it "
    "owes too much to rare estimates with enormous ARLs: ask for quantiles or "
    "percentiles (conditional_arl), or take a larger reference or narrower limits"
)

UNKNOWN_MOMENTS = (
    "it is not known which of this chart's moments are finite with estimated parameters: "
    "ask for quantiles or percentiles (conditional_arl), or use simulate"
)


class Scheme(ABC):
    """A way of signalling, which knows no particular statistic."""

    @abstractmethod
    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        """The run length, when the plotted points are independent and have these laws."""

    # The shape of the ARL, as a function of the errors of the estimates

    def mirrored(self) -> bool:
        """Whether mirroring the points about 0 leaves the run length as it is."""
        return False

    def arl_rises_as_points_shrink(self) -> bool:
        """Whether the ARL rises steadily and without bound as the factor falls to 0."""
        return False

    def peaks_at_centre(self) -> bool:
        """Whether normal points of any one deviation have their largest ARL at the mean 0.

        They do if the runs with no signal form a symmetric convex set (Anderson 1955).
        """
        return self.arl_rises_as_points_shrink()

    def arl_upper_bound(self) -> float:
        """An ARL that no normal law of the points exceeds."""
        return math.inf

    def large_deviation_rate(self, rests: Floats, errors: TailRates) -> Floats:
        """How fast log ARL grows as the points' spread about each of the `rests` falls to 0.

        It is the least sum of |y - rest|^exponent / 2 over any points y that give a signal, after
        many points that equal the rest. The exponent is that of `errors`, and 2 for normal means.
        """
        raise AccuracyError(UNKNOWN_MOMENTS)

    def steepness_at_peak(self, errors: TailRates) -> float:
        """The slope of that rate beside the centre, which shows how narrow the ARL's peak is."""
        at_centre, beside = self.large_deviation_rate(np.array([0, _SLOPE_STEP]), errors)
        return abs(beside - at_centre) / _SLOPE_STEP

    def large_deviation_bounds(self, rests: Floats, errors: TailRates) -> Bounds:
        """Bounds on that rate, which hold whatever the state at the change."""
        rate = self.large_deviation_rate(rests, errors)
        return Bounds(rate, rate)

    def fewest_bounded_points(self, floor: float) -> float:
        """The fewest points that must lie in a bounded zone, in any sequence that signals.

        As the factor grows, such points become rare, and this decides how fast the ARL then grows.
        The other points may be huge, and hugely negative unless there is a `floor` under them.
        """
        return 0

    def bounded_points_bounds(self, floor: float) -> Bounds:
        """Bounds on that number, which hold whatever the state at the change."""
        count = np.array(self.fewest_bounded_points(floor))
        return Bounds(count, count)

    # A measure at many offsets and factors

    def measured(
        self,
        ar: Arithmetic,
        points: Timeline,
        offsets: Array,
        factors: Array,
        measure: Measure,
        digits: Floats | None = None,
    ) -> Array:
        """A measure of the run length of each (Y - offset) * factor, with a column for each.

        `digits`, if given, has the digits that will do for each. Laws are solved together where
        the scheme can do that, and the others one by one.
        """
        batches: list[Batch] = []
        is_left = np.ones(len(offsets), bool)
        if self.is_vectorised(points):
            aims = np.full(len(offsets), ar.aim) if digits is None else digits
            batches += self.measured_together(ar, points, offsets, factors, measure, aims)
        for batch in batches:
            is_left[batch.laws] = False
        for i in np.flatnonzero(is_left):
            aim = None if digits is None else float(digits[i])
            law = self.law_to_digits(points.mapped(offsets[i], factors[i]), aim)
            own = replace(ar, aim=aim) if aim and isinstance(ar, Ball) else ar
            batches.append(Batch(np.array([i]), ar.array([_measure_of(own, law, measure)]).T))
        laws, values = map(np.hstack, zip(*batches, strict=True))
        return values[:, laws.argsort()]

    def measured_together(
        self,
        ar: Arithmetic,
        points: Timeline,
        offsets: Array,
        factors: Array,
        measure: Measure,
        digits: Floats,
    ) -> Iterable[Batch]:
        """The same for as many of the laws as can be solved at once, if it `is_vectorised`."""
        return []

    def law_to_digits(self, points: Timeline, digits: float | None) -> Law:
        """The run length's law, when its results in floats need only so many digits."""
        return self.run_length(points)._law

    def is_vectorised(self, points: Timeline) -> bool:
        """Whether `measured` does many laws in floats for much less than each would cost alone."""
        return False

    def cheaper_with_fewer_digits(self, points: Timeline) -> bool:
        """Whether `measured` takes less time when it is asked for fewer `digits`."""
        return False

    def for_preview(self, points: Timeline) -> tuple["Scheme", int]:
        """This or a rougher scheme, and the digits of its conditional ARL that take a second."""
        return self, _VECTORISED_PREVIEW_DIGITS if self.is_vectorised(points) else PREVIEW_DIGITS

    # Moments that are beyond the range of floats

    def log_measured(
        self, points: Timeline, offsets: Floats, factors: Floats, measure: Measure, digits: Floats
    ) -> Floats:
        """The logarithm of `measured`, for a measure of moments. The default uses balls."""
        with PROBE.active():
            offsets, factors = PROBE.array(offsets), PROBE.array(factors)
            return np.log(self.measured(PROBE, points, offsets, factors, measure)).astype(float)

    def has_logarithms(self, points: Timeline) -> bool:
        """Whether `log_measured` is quick enough for an average."""
        return True

    def prefers_logarithms(self) -> bool:
        """Whether `log_measured` is quicker than `measured` for any very long run."""
        return False

    def log_cost(self, points: Timeline, factors: Floats) -> float:
        """The work of `log_measured`, in entries of a float matrix that is made and solved."""
        return _BALL_COST * len(factors)


def _measure_of(ar: Arithmetic, law: Law, measure: Measure) -> Sequence[Number]:
    """The measure of one law. If floats fail, it is found in balls and rounded, maybe to inf."""
    try:
        return measure(_LawInArithmetic(ar, law))
    except Imprecise:
        if ar is not DOUBLE:
            raise
    balls = Ball(_RESCUE_AIM, DOUBLE.promise, _RESCUE_BITS)
    with balls.active():
        return [float(value) for value in measure(_LawInArithmetic(balls, law))]


class _LawInArithmetic(NamedTuple):
    """One law as a `ConditionalRunLength`."""

    ar: Arithmetic
    law: Law

    def moments(self, order: int, skip: int = 0) -> Sequence[Number]:
        values, _ = self.law.moments(self.ar, order, skip)
        return values

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        return self.law.probabilities(self.ar, kind, steps)

    def generating(self, z: Number) -> Number:
        return self.law.generating(self.ar, self.ar.number(z))

    def expected_total(self, cost: Cost, adjusted: bool) -> Number:
        return self.law.expected_total(self.ar, cost, adjusted)
