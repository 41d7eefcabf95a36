"""The argument `dist`, and what a shift and a change of scale do to it.

After a change, an observation is centre + shift + scale (X - centre), where X has the in-control
distribution and `centre` is its mean, or its median if it has no mean.
"""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._checks import real
from exactrl.numerics._elementary import where
from exactrl.numerics._ranges import MAX_GAMMA_SHAPE
from exactrl.numerics._special import pi
from exactrl.numerics._surd import Surd
from exactrl.numerics._types import Number, Values
from exactrl.processes._families import (
    Family,
    Gamma,
    Laplace,
    Logistic,
    Normal,
    StudentT,
    Tail,
    Uniform,
)
from exactrl.processes._scipy import from_scipy
from exactrl.processes._transformed import BITS, Lognormal, Weibull

_PLAIN = {
    "normal": Normal(),
    "laplace": Laplace(),
    "logistic": Logistic(),
    "uniform": Uniform(),
    "exponential": Gamma(Fraction(1)),
}
_MAX_DF = 10_000


@dataclass(frozen=True)
class Distribution:
    """A family placed on the scale of the data."""

    family: Family
    centre: Fraction
    square: Fraction
    """The square of the number of the family's units to one unit of the data."""
    times_pi: bool = False
    """Whether that number has a further factor of pi."""
    each_observation: bool = False
    """Whether it was given as a `process`, from which the law of a mean is still to be derived."""

    @property
    def in_control(self) -> "Distribution":
        """The law before the change, which only a `Replacement` has apart from its own."""
        return self

    def changed(self, shift: Fraction, scale: Fraction, n: int = 1) -> "ProcessChange":
        return ProcessChange(self, shift, scale, n)

    def units(self, ar: Arithmetic) -> Number:
        """The number of the family's units to one unit of the data."""
        root = square_root(ar, self.square)
        return root * pi(ar) if self.times_pi else root


DistLike: TypeAlias = str | Distribution | Any
"""The last is one of SciPy's, whose kinds have no public class in common."""


def distribution(dist: DistLike) -> Distribution:
    """A name, standardised to mean 0 and variance 1, or a SciPy distribution as it is."""
    if isinstance(dist, str):
        return _named(dist)
    if isinstance(dist, Distribution):
        return dist
    family, loc, scale = from_scipy(dist)
    return Distribution(family, loc + scale * family.centre, 1 / scale**2)


@lru_cache(maxsize=64)
def _named(text: str) -> Distribution:
    """The distribution with a name such as "t(5)", standardised to mean 0 and variance 1."""
    name = text.replace(" ", "").lower()
    call = re.fullmatch(r"([a-z]+)\((.+)\)", name)
    kind, argument = call.groups() if call else ("", "")
    family: Family
    if name in _PLAIN:
        family = _PLAIN[name]
    elif kind == "t":
        family = StudentT(real("df in dist t(df)", argument, above=2, high=_MAX_DF))
    elif kind == "gamma":
        family = Gamma(
            real("the shape in dist gamma(shape)", argument, above=0, high=MAX_GAMMA_SHAPE)
        )
    elif kind == "lognormal":
        family = Lognormal(real("sigma in dist lognormal(sigma)", argument, low=0.001, high=10))
    elif kind == "weibull":
        family = Weibull(real("the shape in dist weibull(shape)", argument, low=0.05, high=100))
    else:
        advice = ": counts go in statistic" if name.startswith(("poisson", "binomial")) else ""
        raise ValueError(
            f"dist must be {', '.join(_PLAIN)}, t(df), gamma(shape), lognormal(sigma), "
            f"weibull(shape) or a SciPy distribution, not {text!r}{advice}"
        )
    assert family.variance is not None
    return Distribution(family, Fraction(0), family.variance, isinstance(family, Logistic))


@dataclass(frozen=True)
class ProcessChange:
    """An in-control distribution, and the shift and scale that Phase II data have."""

    dist: Distribution
    shift: Fraction
    scale: Fraction
    n: int = 1
    """The shift is multiplied by the root of this: `dist` is that of a standardised mean of n."""

    @classmethod
    def of(cls, dist: DistLike, shift: object, scale: object, n: int = 1) -> "ProcessChange":
        """From the public arguments of these names."""
        return distribution(dist).changed(real("shift", shift), real("scale", scale, above=0), n)

    @property
    def in_control(self) -> bool:
        return self.shift == 0 and self.scale == 1

    @property
    def is_normal(self) -> bool:
        """Whether the data are normal, and are only shifted and scaled."""
        return isinstance(self.dist.family, Normal)

    @property
    def smooth(self) -> bool:
        """Whether the densities before and after are analytic up to each end and corner."""
        return self.dist.family.smooth

    def natural_shift(self, ar: Arithmetic) -> Number:
        """The shift on the family's scale."""
        return ar.number(self.shift) * np.sqrt(ar.number(self.n)) * self.dist.units(ar)

    def tails(self, ar: Arithmetic, x: Values) -> tuple[Values, Values]:
        """P(Y <= x) and P(Y > x) for a changed observation Y, with x on the data's scale."""
        below, above = self.dist.family.tails(ar, self.natural(ar, x))
        if self.dist.family.mirrored_ends:  # 1 - x would lose a small upper tail
            rest = -_gap(ar, x, self._landmarks[1][1]) * self.dist.units(ar) / ar.number(self.scale)
            above = self.dist.family.tails(ar, rest)[0]
        return below, above

    def natural(self, ar: Arithmetic, x: Values) -> Values:
        """A point of the changed data's scale on the family's, measured from 0 or a nearer end."""
        slope, (origin, *ends) = self.dist.units(ar) / ar.number(self.scale), self._landmarks
        gap = _gap(ar, x, origin[1])
        y = gap * slope
        for point, place in ends:
            other = _gap(ar, x, place)
            nearer = abs(other) < abs(gap)
            y = where(nearer, ar.number(point) + other * slope, y)[()]
            gap = where(nearer, other, gap)
        return y

    def place(self, point: Fraction) -> Fraction:
        """The inverse of `natural`: exact if it is rational, and otherwise to every digit."""
        offset = point - self.dist.family.centre
        assert not (offset and self.dist.times_pi)
        offset = offset and self.scale * offset * fraction_root(1 / self.dist.square)
        return self.dist.centre + self.shift * fraction_root(Fraction(self.n)) + offset

    @cached_property
    def _landmarks(self) -> list[tuple[Fraction, Fraction]]:
        return [(x, self.place(x)) for x in (Fraction(0), *filter(None, self.dist.family.ends))]

    def levels(self, ar: Arithmetic, p: Values, q: Values) -> tuple[Values, Values]:
        """The tails of the changed distribution at the point where the in-control ones are p, q."""
        if self.in_control:
            return p, q
        family = self.dist.family
        if isinstance(family, Uniform):  # 1 - x would lose a small upper tail
            upper = (q + self._moved(ar, Fraction(1))) / ar.number(self.scale)
            return family.tails(ar, self._undo(ar, p))[0], family.tails(ar, upper)[0]
        return family.tails(ar, self._undo(ar, family.quantile(ar, p, q)))

    def kinks(self, ar: Arithmetic) -> list[tuple[Number, Number]]:
        """The in-control levels (p, q), inside (0, 1), at which `levels` is not analytic."""
        family = self.dist.family
        if self.in_control:
            return []
        points = [ar.number(corner) for corner in family.corners]
        for point in (*family.corners, *family.ends):
            if point is not None:
                points.append(ar.number(point) + self._moved(ar, point))
        levels = np.transpose(np.array(family.tails(ar, np.array(points, ar.dtype))))
        return [(p, q) for p, q in levels if p > 0 and q > 0]

    def edge(self, ar: Arithmetic, side: int) -> tuple[Number, Number]:
        """The in-control levels of the point at which the changed support ends on one side."""
        end = self.dist.family.ends[side > 0]
        if end is None:
            return ar.number(int(side > 0)), ar.number(int(side < 0))
        return self.dist.family.tails(ar, ar.number(end) + self._moved(ar, end))

    def tail(self, side: int) -> Tail:
        """The in-control lower (-1) or upper (1) tail against the changed one."""
        if self.in_control:
            return Tail(Fraction(1))
        end = self.dist.family.ends[side > 0]
        if end is None:
            shift = float(self.natural_shift(DOUBLE))
            return self.dist.family.tail(side, shift, self.scale)
        direction = side * self._direction(end)
        if direction:
            return Tail(math.inf if direction > 0 else Fraction(0))
        return self.dist.family.fixed_end(side, self.scale)

    def outside(self) -> int:
        """1 or -1 if the changed support is wholly above or below the in-control one, else 0."""
        low, high = self.dist.family.ends
        if low is None or high is None:
            return 0
        return (self._direction(low, high - low) >= 0) - (self._direction(high, low - high) <= 0)

    def _direction(self, point: Fraction, less: Fraction = Fraction(0)) -> int:
        """The exact sign of how far the change moves a point of the family's scale, less `less`."""
        stretch = (self.scale - 1) * (point - self.dist.family.centre) - less
        return Surd(stretch, self.shift, self.n * self.dist.square).sign()

    def _moved(self, ar: Arithmetic, point: Fraction) -> Number:
        """How far the change moves a point of the family's scale: exactly 0 if not at all."""
        if not self.dist.times_pi and self._direction(point) == 0:
            return ar.number(0)
        stretch = (self.scale - 1) * (point - self.dist.family.centre)
        return self.natural_shift(ar) + ar.number(stretch)

    def _undo(self, ar: Arithmetic, x: Values) -> Values:
        return (x - self._moved(ar, Fraction(0))) / ar.number(self.scale)


def square_root(ar: Arithmetic, x: Fraction) -> Number:
    """The root of a positive fraction, even of one that is beyond the range of floats."""
    bits = x.numerator.bit_length() - x.denominator.bit_length()
    return np.sqrt(ar.number(x)) if abs(bits) < 1000 else ar.number(fraction_root(x))


def _gap(ar: Arithmetic, x: Number, place: Fraction) -> Number:
    """x - place. Where floats would cancel, x is the decimal that it stands for."""
    gap = x - ar.number(place)
    if ar is DOUBLE and not np.ndim(gap) and 0 < abs(gap) < 1e-4 * abs(x):
        return ar.number(Fraction(repr(float(x))) - place)
    return gap


def fraction_root(x: Fraction) -> Fraction:
    """The square root: exact if it is rational, and otherwise to every digit."""
    whole = x.numerator * x.denominator
    root = math.isqrt(whole)
    if root**2 == whole:
        return Fraction(root, x.denominator)
    return Fraction(math.isqrt(whole << 2 * BITS), x.denominator << BITS)
