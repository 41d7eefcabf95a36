"""What turns the law of the plotted points into a run length."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, PROBE, Arithmetic, Ball, Number
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._types import Floats
from exactrl.runlength._chain import Kind
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._law import Law
from exactrl.statistics._errors import TailRates
from exactrl.statistics._law import Timeline


class ConditionalRunLength(Protocol):
    """The run length given Phase I. Where that is an array of Phase I's, so are the results."""

    def moments(self, order: int, skip: int = 0) -> Sequence[Number]: ...
    def probabilities(
        self, ar: Arithmetic, kind: Kind, steps: Sequence[int]
    ) -> Sequence[Number]: ...
    def generating(self, z: Number) -> Number: ...


Measure: TypeAlias = Callable[[ConditionalRunLength], Sequence[Number]]
"""Some non-negative functions of a conditional run length."""

_BALL_COST = 1000  # of the smallest chain in balls
NEARLY_DIVERGENT = (
    "the average over Phase I is finite, but so close to diverging that it is not computed, as it "
    "owes too much to rare estimates with enormous ARLs: ask for quantiles or "
    "percentiles (conditional_arl), or take a larger reference or narrower limits"
)


class Scheme(ABC):
    """A way of signalling, which knows no particular statistic.

    Only `run_length` is required. The rest serves the average over estimated parameters.
    """

    @abstractmethod
    def run_length(self, points: Timeline, precision: Precision = FLOAT) -> RunLength:
        """The run length, when the plotted points are independent and have these laws."""

    def mirrored(self) -> bool:
        """Whether mirroring the points about 0 leaves the run length as it is."""
        return False

    def arl_rises_as_points_shrink(self) -> bool:
        """Whether the ARL rises without bound from its least as any points shrink towards 0."""
        return False

    def peaks_at_centre(self) -> bool:
        """Whether normal points of any one deviation have their largest ARL at the mean 0.

        They do if the runs with no signal form a symmetric convex set (Anderson 1955).
        """
        return self.arl_rises_as_points_shrink()

    def arl_upper_bound(self) -> float:
        """An ARL that no normal law of the points exceeds."""
        return math.inf

    def is_vectorised(self, points: Timeline) -> bool:
        """Whether `measured` does many laws in floats for much less than each would cost alone."""
        return False

    def cheaper_with_fewer_digits(self, points: Timeline) -> bool:
        """Whether `measured` takes less time for fewer digits."""
        return False

    def for_preview(self, points: Timeline) -> tuple["Scheme", int]:
        """This or a rougher scheme, and the digits to which a second gives its conditional ARL."""
        return self, 7 if self.is_vectorised(points) else 2

    def measured(
        self,
        ar: Arithmetic,
        points: Timeline,
        offsets: Number,
        factors: Number,
        measure: Measure,
        digits: Floats | None = None,
    ) -> Number:
        """A measure of the run length of each (Y - offset) * factor, shaped (functions, laws).

        Each law may have its own `digits` that will do.
        """
        aims = [None] * len(offsets) if digits is None else digits.tolist()
        laws = (
            self.law_to_digits(points.mapped(offset, factor), aim)
            for offset, factor, aim in zip(offsets, factors, aims, strict=True)
        )
        return ar.array([_measured(ar, law, measure) for law in laws]).T

    def law_to_digits(self, points: Timeline, digits: float | None) -> Law:
        """The run length's law, of whose results in floats only so many digits are needed."""
        return self.run_length(points)._law

    def log_measured(
        self, points: Timeline, offsets: Floats, factors: Floats, measure: Measure, digits: Floats
    ) -> Floats:
        """The logarithm of `measured`, for a measure of moments that floats cannot hold."""
        with PROBE.active():
            values = self.measured(
                PROBE, points, PROBE.array(offsets), PROBE.array(factors), measure
            )
            return np.log(values).astype(float)

    def has_logarithms(self, points: Timeline) -> bool:
        """Whether `log_measured` is quick enough for an average."""
        return True

    def prefers_logarithms(self) -> bool:
        """Whether, for any very long run, it is quicker than `measured`."""
        return False

    def log_cost(self, points: Timeline, factors: Floats) -> float:
        """The work of `log_measured`, in entries of a float matrix that is made and solved."""
        return _BALL_COST * len(factors)

    def large_deviation_rate(self, rests: Floats, errors: TailRates) -> Floats:
        """The least sum of |y - rest|^exponent / 2 over points y that signal after many at rest."""
        raise AccuracyError(
            "it is not known which of this chart's moments are finite with estimated parameters: "
            "ask for quantiles or percentiles (conditional_arl), or use simulate"
        )

    def fewest_bounded_points(self, floor: float) -> float:
        """How many points of a signal must be bounded, if others may be huge, or below -huge.

        The latter only if no `floor` lies under the points.
        """
        return 0


def _measured(ar: Arithmetic, law: Law, measure: Measure) -> Sequence[Number]:
    """A law that floats cannot serve goes to longer numbers by itself, or overflows."""
    try:
        return measure(_One(ar, law))
    except Imprecise:
        if ar is not DOUBLE:
            raise
    with (longer := Ball(12, DOUBLE.promise, 200)).active():
        return [float(value) for value in measure(_One(longer, law))]


class _One(NamedTuple):
    ar: Arithmetic
    law: Law

    def moments(self, order: int, skip: int = 0) -> Sequence[Number]:
        return self.law.moments(self.ar, order, skip)[0]

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        return self.law.probabilities(self.ar, kind, steps)

    def generating(self, z: Number) -> Number:
        return self.law.generating(self.ar, self.ar.number(z))
