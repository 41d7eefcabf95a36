"""The law of one plotted point, and how it goes with time. This is all that a solver sees."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._axis import Level
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._special import pi
from exactrl.numerics._types import Constant
from exactrl.processes._families import Normal


class Moments(NamedTuple):
    mean: Number
    sd: Number


class PointLaw(ABC):
    """The law of a plotted point Y, in any arithmetic. Arrays among its numbers make it many."""

    pointwise = False
    """Whether `tails` vouches for a very small tail only when it is asked for one point."""

    @abstractmethod
    def tails(self, ar: Arithmetic, x: Number) -> Level:
        """P(Y <= x) and P(Y > x), each to full relative accuracy."""

    @abstractmethod
    def moments(self, ar: Arithmetic) -> Moments:
        """The mean and the standard deviation."""

    def mapped(self, offset: Number, factor: Number) -> "PointLaw":
        """The law of (Y - offset) * factor, for numbers of the user's or of the arithmetic's."""
        return Mapped(self, offset, factor)

    def formula(self, x: Any) -> Any:
        """P(Y <= x) in SymPy."""
        raise AccuracyError("exact zone chances need a normal dist: ask for digits instead")

    def levels(self, ar: Arithmetic, p: Number, q: Number) -> Level:
        """The tails at the point where those of the in-control law are p and q."""
        raise TypeError("this steady state is not computed for rules on order: use simulate")

    def kinks(self, ar: Arithmetic) -> list[Level]:
        """The in-control levels at which `levels` is not analytic."""
        return []


class Break(NamedTuple):
    """A point at which a density is not analytic.

    On either side it is |x - place|^power times an analytic function, or worse if power is None.
    """

    place: Number
    power: Fraction | None = Fraction(0)


class Continuous(PointLaw):
    """A law with a density."""

    @abstractmethod
    def density(self, ar: Arithmetic, x: Number) -> Number:
        """The density, which is 0 outside the support."""

    def ends(self, ar: Arithmetic) -> tuple[Break | None, Break | None]:
        """Where the support begins and ends, if it does."""
        return None, None

    def corners(self, ar: Arithmetic) -> list[Break]:
        """The breaks within the support."""
        return []

    def mapped(self, offset: Number, factor: Number) -> "Continuous":
        return MappedContinuous(self, offset, factor)


@dataclass
class Gaussian(Continuous):
    """The normal law with the mean `shift` times the root of `n`, and the deviation `scale`."""

    shift: Number = 0.0
    scale: Number = 1.0
    n: Number = 1

    def moments(self, ar: Arithmetic) -> Moments:
        return Moments(ar.decimal(self.shift) * np.sqrt(ar.number(self.n)), ar.decimal(self.scale))

    def floats(self) -> tuple[float, float]:
        """The moments, at the least cost."""
        return float(self.shift) * self.n**0.5, float(self.scale)

    def tails(self, ar: Arithmetic, x: Number) -> Level:
        mean, sd = self.moments(ar)
        return Normal().tails(ar, (x - mean) / sd)

    def density(self, ar: Arithmetic, x: Number) -> Number:
        mean, sd = self.moments(ar)
        z = (x - mean) / sd
        return np.exp(z * z / -2) / (sd * np.sqrt(2 * pi(ar)))

    def levels(self, ar: Arithmetic, p: Number, q: Number) -> Level:
        return self.tails(ar, Normal().quantile(ar, p, q))

    def mapped(self, offset: Number, factor: Number) -> "Gaussian":
        return MappedGaussian(self, offset, factor)


@dataclass
class Mapped(PointLaw):
    """The law of (Y - offset) * factor. A negative factor mirrors it."""

    law: PointLaw
    offset: Number
    factor: Number

    def tails(self, ar: Arithmetic, x: Number) -> Level:
        below, above = self.law.tails(ar, self._undo(ar, x))
        return (below, above) if self._rising else (above, below)

    def moments(self, ar: Arithmetic) -> Moments:
        (mean, sd), factor = self.law.moments(ar), ar.decimal(self.factor)
        return Moments((mean - ar.decimal(self.offset)) * factor, sd * abs(factor))

    @property
    def _rising(self) -> bool:
        return bool(np.all(self.factor > 0))

    def _undo(self, ar: Arithmetic, x: Number) -> Number:
        return x / ar.decimal(self.factor) + ar.decimal(self.offset)


class MappedContinuous(Mapped, Continuous):
    law: Continuous

    def density(self, ar: Arithmetic, x: Number) -> Number:
        return self.law.density(ar, self._undo(ar, x)) / abs(ar.decimal(self.factor))

    def ends(self, ar: Arithmetic) -> tuple[Break | None, Break | None]:
        low, high = (end and self._moved(ar, end) for end in self.law.ends(ar))
        return (low, high) if self._rising else (high, low)

    def corners(self, ar: Arithmetic) -> list[Break]:
        return [self._moved(ar, corner) for corner in self.law.corners(ar)]

    def _moved(self, ar: Arithmetic, at: Break) -> Break:
        return at._replace(place=(at.place - ar.decimal(self.offset)) * ar.decimal(self.factor))


class MappedGaussian(Mapped, Gaussian):
    """Only `moments` and `floats` describe it, not the fields of a `Gaussian`."""

    law: Gaussian

    def floats(self) -> tuple[float, float]:
        (mean, sd), factor = self.law.floats(), float(self.factor)
        return (mean - float(self.offset)) * factor, sd * abs(factor)


@dataclass
class Timeline:
    """The laws of a chart's points: `before` the change, then any `early` ones, then `final`.

    `start` says whether the change comes at once or in a steady state; with `tau` it comes after
    so many points without a signal. With a `drift`, point t of the change, from 1, is `final`
    moved by t times the drift times the root of `n`, so that the early laws never end.
    """

    before: PointLaw
    final: PointLaw
    start: str = "zero"
    tau: int = 0
    drift: Constant = 0
    n: int = 1

    @property
    def delayed(self) -> bool:
        """Whether any point comes before the change."""
        return self.start != "zero" or self.tau > 0

    def early(self, ar: Arithmetic) -> Iterator[PointLaw]:
        """The first laws after the change, until they are `final` to the arithmetic's aim."""
        if not self.drift:
            return iter(())
        step = ar.decimal(self.drift) * np.sqrt(ar.number(self.n))
        return (self.final.mapped(-t * step, 1) for t in itertools.count(1))

    def mapped(self, offset: Number, factor: Number) -> "Timeline":
        """The same for the points (Y - offset) * factor."""
        return MappedTimeline(self, offset, factor)


class MappedTimeline(Timeline):
    """Of its `drift`, only the sign is that of the mapped points: `early` has their laws."""

    def __init__(self, points: Timeline, offset: Number, factor: Number) -> None:
        before, final = (law.mapped(offset, factor) for law in (points.before, points.final))
        drift = points.drift and (points.drift if factor > 0 else -points.drift)
        super().__init__(before, final, points.start, points.tau, drift, points.n)
        self._points, self._map = points, (offset, factor)

    def early(self, ar: Arithmetic) -> Iterator[PointLaw]:
        return (law.mapped(*self._map) for law in self._points.early(ar))
