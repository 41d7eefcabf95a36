"""What turns the law of the plotted points into a run length."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeAlias

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, Number
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._types import Floats
from exactrl.runlength._chain import Kind
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._law import Law
from exactrl.statistics._errors import Errors
from exactrl.statistics._law import Timeline


class Given(Protocol):
    """The run length given Phase I. Where that is an array of Phase I's, so are the results."""

    def moments(self, order: int, skip: int = 0) -> Sequence[Number]: ...
    def probabilities(
        self, ar: Arithmetic, kind: Kind, steps: Sequence[int]
    ) -> Sequence[Number]: ...
    def generating(self, z: Number) -> Number: ...


Measure: TypeAlias = Callable[[Given], Sequence[Number]]
"""Some non-negative functions of a conditional run length."""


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

    def rises(self) -> bool:
        """Whether the ARL rises without bound from its least as any points shrink towards 0."""
        return False

    def ceiling(self) -> float:
        """An ARL that no normal law of the points exceeds."""
        return math.inf

    def batches(self, points: Timeline) -> bool:
        """Whether `measured` does many laws in floats for much less than each would cost alone."""
        return False

    def thrifty(self, points: Timeline) -> bool:
        """Whether `measured` takes less time for fewer digits."""
        return False

    def quickly(self, points: Timeline) -> tuple["Scheme", int]:
        """This or a rougher scheme, and the digits to which a second gives its conditional ARL."""
        return self, 7 if self.batches(points) else 2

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
        laws = (
            self.run_length(points.mapped(*pair))._law
            for pair in zip(offsets, factors, strict=True)
        )
        return ar.array([_measured(ar, law, measure) for law in laws]).T

    def rarity(self, rests: Floats, errors: Errors) -> Floats:
        """The least sum of |y - rest|^exponent / 2 over points y that signal after many at rest."""
        raise AccuracyError(
            "it is not known which of this chart's moments are finite with estimated parameters: "
            "ask for quantiles or percentiles (conditional_arl), or use simulate"
        )

    def fewest(self, floor: float) -> float:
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
