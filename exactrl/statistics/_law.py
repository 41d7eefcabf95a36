"""The law of one plotted point, and how it changes with time. This is all that a solver sees.

A `PointLaw` gives both tails at any point, so that a very small chance keeps its digits. A
`Continuous` law also has a density, and says where that is not smooth, so that a solver can put the
edges of its panels there. A law on whole numbers is a `Lattice`. A `Timeline` says which law each
point of a run has.

An estimated centre and sigma shift and rescale the plotted point. So every law can be `mapped` to
that of (Y - offset) * factor.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._axis import Level
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._special import pi
from exactrl.numerics._types import Constant, Number, Values
from exactrl.processes._families import Normal

_QUICK_TAU = 200  # points before the change, each of which costs a product with a matrix


class Moments(NamedTuple):
    """A mean and a standard deviation, in the arithmetic that was asked for."""

    mean: Any
    sd: Any


class PointLaw(ABC):
    """The law of a plotted point Y, in any arithmetic.

    If its parameters are arrays, it stands for a batch of laws, and its results are arrays too.
    """

    pointwise = False
    """Whether `tails` vouches for a very small tail only when it is asked for one point."""
    is_quick = False
    """Whether `tails` in floats is one call of a special function, whatever the parameters."""

    @abstractmethod
    def tails(self, ar: Arithmetic, x: Values) -> tuple[Values, Values]:
        """P(Y <= x) and P(Y > x), each to full relative accuracy."""

    @abstractmethod
    def moments(self, ar: Arithmetic) -> Moments:
        """The mean and the standard deviation."""

    def mapped(self, offset: Number, factor: Number) -> "PointLaw":
        """The law of (Y - offset) * factor. The two may be a user's numbers or an arithmetic's."""
        return Mapped(self, offset, factor)

    def formula(self, x: Any) -> Any:
        """P(Y <= x), as a SymPy expression."""
        raise AccuracyError("exact zone chances need a normal dist: ask for digits instead")

    def levels(self, ar: Arithmetic, p: Number, q: Number) -> Level:
        """This law's two tails, at the point where the in-control law's tails are p and q."""
        raise TypeError("this steady state is not computed for rules on order: use simulate")

    def kinks(self, ar: Arithmetic) -> list[Level]:
        """The pairs (p, q) at which `levels` is not analytic."""
        return []


class Break(NamedTuple):
    """A point at which a density is not analytic.

    On either side it is |x - place|^power times an analytic function, or worse if power is None.
    """

    place: Any
    power: Fraction | None = Fraction(0)


class Continuous(PointLaw):
    """A law with a density."""

    @property
    def single_peak(self) -> bool:
        """Whether the density is known to have no peak but the one that its quartiles measure."""
        return False

    @abstractmethod
    def density(self, ar: Arithmetic, x: Number) -> Any:
        """The density, which is 0 outside the support."""

    def ends(self, ar: Arithmetic) -> tuple[Break | None, Break | None]:
        """Where the support begins and ends, if it does."""
        return None, None

    def corners(self, ar: Arithmetic) -> list[Break]:
        """The points inside the support at which the density is not analytic."""
        return []

    def mapped(self, offset: Number, factor: Number) -> "Continuous":
        return MappedContinuous(self, offset, factor)


@dataclass
class Gaussian(Continuous):
    """The normal law whose mean is shift * sqrt(n), and whose standard deviation is `scale`."""

    shift: Number = 0.0
    scale: Number = 1.0
    n: int | Fraction = 1
    single_peak = is_quick = True

    def moments(self, ar: Arithmetic) -> Moments:
        return Moments(ar.decimal(self.shift) * np.sqrt(ar.number(self.n)), ar.decimal(self.scale))

    def floats(self) -> tuple[float, float]:
        """The mean and the standard deviation as plain floats, more quickly than `moments`."""
        return float(self.shift) * self.n**0.5, float(self.scale)

    def tails(self, ar: Arithmetic, x: Values) -> tuple[Values, Values]:
        mean, sd = self.moments(ar)
        return Normal().tails(ar, (x - mean) / sd)

    def density(self, ar: Arithmetic, x: Number) -> Any:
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

    def tails(self, ar: Arithmetic, x: Values) -> tuple[Values, Values]:
        below, above = self.law.tails(ar, self._original(ar, x))
        return (below, above) if self._keeps_order else (above, below)

    def moments(self, ar: Arithmetic) -> Moments:
        mean, sd = self.law.moments(ar)
        factor = ar.decimal(self.factor)
        return Moments((mean - ar.decimal(self.offset)) * factor, sd * abs(factor))

    @property
    def _keeps_order(self) -> bool:
        return bool(np.all(self.factor > 0))

    def _original(self, ar: Arithmetic, x: Values) -> Values:
        """The value of Y that is mapped to x."""
        return x / ar.decimal(self.factor) + ar.decimal(self.offset)


class MappedContinuous(Mapped, Continuous):
    """A mapped law with a density, whose ends and corners move with it."""

    law: Continuous

    @property
    def single_peak(self) -> bool:
        return self.law.single_peak

    def density(self, ar: Arithmetic, x: Number) -> Any:
        return self.law.density(ar, self._original(ar, x)) / abs(ar.decimal(self.factor))

    def ends(self, ar: Arithmetic) -> tuple[Break | None, Break | None]:
        low, high = (end and self._moved(ar, end) for end in self.law.ends(ar))
        return (low, high) if self._keeps_order else (high, low)

    def corners(self, ar: Arithmetic) -> list[Break]:
        return [self._moved(ar, corner) for corner in self.law.corners(ar)]

    def _moved(self, ar: Arithmetic, at: Break) -> Break:
        return at._replace(place=(at.place - ar.decimal(self.offset)) * ar.decimal(self.factor))


class MappedGaussian(Mapped, Gaussian):
    """A mapped normal law. Read it by `moments` or `floats`, not by `shift` and `scale`."""

    law: Gaussian

    def floats(self) -> tuple[float, float]:
        mean, sd = self.law.floats()
        factor = float(self.factor)
        return (mean - float(self.offset)) * factor, sd * abs(factor)


@dataclass
class Timeline:
    """The laws of a chart's points: `before` the change, then any `early` ones, then `final`.

    `start` says whether the change comes at once or in a steady state. With `tau`, it comes after
    so many points without a signal. With a `drift`, the t-th point after the change has the law
    `final` moved by t * drift * sqrt(n), so that the early laws never end.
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

    @property
    def is_quick(self) -> bool:
        """Whether there are just two laws, whose tails are quick, and few points to follow."""
        is_plain = type(self) is Timeline and not self.drift and self.tau <= _QUICK_TAU
        return is_plain and self.before.is_quick and self.final.is_quick

    def early(self, ar: Arithmetic) -> Iterator[PointLaw]:
        """The laws of the first points after the change, while they differ from `final`."""
        if not self.drift:
            return iter(())
        step = ar.decimal(self.drift) * np.sqrt(ar.number(self.n))
        return (self.final.mapped(-t * step, 1) for t in itertools.count(1))

    def mapped(self, offset: Number, factor: Number) -> "Timeline":
        """The timeline of the points (Y - offset) * factor."""
        return MappedTimeline(self, offset, factor)


class MappedTimeline(Timeline):
    """A mapped timeline. Its `drift` has the right sign, but for its size use `early`."""

    def __init__(self, points: Timeline, offset: Number, factor: Number) -> None:
        before, final = (law.mapped(offset, factor) for law in (points.before, points.final))
        drift = -points.drift if points.drift and not factor > 0 else points.drift
        super().__init__(before, final, points.start, points.tau, drift, points.n)
        self._points, self._offset, self._factor = points, offset, factor

    def early(self, ar: Arithmetic) -> Iterator[PointLaw]:
        return (law.mapped(self._offset, self._factor) for law in self._points.early(ar))
