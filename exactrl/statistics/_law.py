"""The law of one plotted point, and how it goes with time. This is all that a solver sees."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._axis import Level
from exactrl.numerics._errors import AccuracyError
from exactrl.processes._families import Normal


class Moments(NamedTuple):
    mean: Number
    sd: Number


class PointLaw(ABC):
    """The law of a plotted point Y, in any arithmetic. Arrays among its numbers make it many."""

    @abstractmethod
    def tails(self, ar: Arithmetic, x: Number) -> Level:
        """P(Y <= x) and P(Y > x), each to full relative accuracy."""

    def moments(self, ar: Arithmetic) -> Moments:
        """The mean and the standard deviation."""
        raise NotImplementedError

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


@dataclass
class Gaussian(PointLaw):
    """The normal law with the mean `shift` times the root of `n`, and the deviation `scale`."""

    shift: Number = 0.0
    scale: Number = 1.0
    n: Number = 1

    def moments(self, ar: Arithmetic) -> Moments:
        return Moments(ar.decimal(self.shift) * np.sqrt(ar.number(self.n)), ar.decimal(self.scale))

    def tails(self, ar: Arithmetic, x: Number) -> Level:
        mean, sd = self.moments(ar)
        return Normal().tails(ar, (x - mean) / sd)

    def levels(self, ar: Arithmetic, p: Number, q: Number) -> Level:
        return self.tails(ar, Normal().quantile(ar, p, q))


@dataclass
class Timeline:
    """The laws of a chart's points: `before` the change, then any `early` ones, then `final`.

    `start` says whether the change comes at once or in a steady state.
    """

    before: PointLaw
    final: PointLaw
    start: str = "zero"

    def early(self, ar: Arithmetic) -> Iterator[PointLaw]:
        """The first laws after the change, until they are `final` to the arithmetic's aim."""
        return iter(())
