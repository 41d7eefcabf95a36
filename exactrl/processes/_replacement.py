"""The argument `after`: at the change, another law takes the place of the in-control one.

A shift and a scale then act on that law. Distribution-free charts see a change only through the
levels that the new law has at the old one's quantiles. Which of their moments are finite depends on
how the two laws' tails compare, as a `Tail` says.
"""

import math
from dataclasses import dataclass, fields
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._types import Number, Values
from exactrl.processes._distributions import Distribution, ProcessChange
from exactrl.processes._families import (
    Family,
    Gamma,
    Laplace,
    Logistic,
    Mirrored,
    Normal,
    StudentT,
    Tail,
)
from exactrl.processes._foreign import Foreign
from exactrl.processes._large_gamma import LargeGamma
from exactrl.processes._transformed import Lognormal, Weibull

# Any index at all. The other limit of a chart may still be enough to make a moment finite.
_UNKNOWN = Tail(Fraction(10**6), doubt=1e6)
_ROUNDING = 1e-12  # of an index that is a ratio of floats
# A density of SciPy's is read at these distances, where only the leading term of its logarithm is
# left. The smaller sets are for one that underflows, and must give the same answer throughout.
_DISTANCES = ([1e30, 1e40, 1e50], [1e14, 1e16, 1e18])
_MEASURED = 1e-9  # how closely such readings must agree


@dataclass(frozen=True, kw_only=True)
class Replacement(Distribution):
    """The law after the change, which also knows the law before it."""

    before: Distribution

    @property
    def in_control(self) -> Distribution:
        return self.before

    @property
    def after(self) -> Distribution:
        return Distribution(*(getattr(self, field.name) for field in fields(Distribution)))

    def changed(self, shift: Fraction, scale: Fraction, n: int = 1) -> ProcessChange:
        return ChangeOfLaw(self, shift, scale, n)


def replaced(before: Distribution, after: Distribution) -> Distribution:
    """What stands for `dist` when the law is `before` in control, and `after` from the change."""
    if after == before:
        return before
    return Replacement(*(getattr(after, x.name) for x in fields(Distribution)), before=before)


class ChangeOfLaw(ProcessChange):
    """A change to another law, `dist`, which may then be shifted and scaled."""

    in_control = False
    is_normal = False
    smooth = False  # one law's tail may fall off a cliff in terms of the other's

    @cached_property
    def _old(self) -> ProcessChange:
        return ProcessChange(self.dist.in_control, Fraction(0), Fraction(1))

    def levels(self, ar: Arithmetic, p: Values, q: Values) -> tuple[Values, Values]:
        x = self._old.dist.family.quantile(ar, p, q)
        return self.dist.family.tails(ar, _converted(ar, x, self._old, self))

    def kinks(self, ar: Arithmetic) -> list[tuple[Number, Number]]:
        new, old = self.dist.family, self._old.dist.family
        own = [point for point in (*new.corners, *new.ends) if point is not None]
        levels = [old.tails(ar, ar.number(corner)) for corner in old.corners]
        levels += [self._old_level(ar, point) for point in own]
        return [(p, q) for p, q in levels if p > 0 and q > 0]

    def edge(self, ar: Arithmetic, side: int) -> tuple[Number, Number]:
        end = self.dist.family.ends[side > 0]
        return super().edge(ar, side) if end is None else self._old_level(ar, end)

    def outside(self) -> int:
        for side in (-1, 1):
            if side * _end(self, -side) >= side * _end(self._old, side):
                return side
        return 0

    def tail(self, side: int) -> Tail:
        old_end, new_end = _end(self._old, side), _end(self, side)
        if old_end != new_end:
            return Tail(math.inf if side * new_end > side * old_end else Fraction(0))
        old, new = _decay(self._old, side), _decay(self, side)
        if old is None or new is None:
            return _UNKNOWN
        if old.kind != new.kind:
            return Tail(math.inf if new.kind < old.kind else Fraction(0))
        index = old.rate / new.rate
        if isinstance(index, Fraction):  # two powers, which differ by no more than a constant
            return Tail(index)
        return Tail(Fraction(index), doubt=index * max(old.doubt, new.doubt))

    def _old_level(self, ar: Arithmetic, point: Fraction) -> tuple[Number, Number]:
        """The in-control tails at a point of the new family's scale."""
        old = self._old.dist.family
        for side in (-1, 1):  # at a common end, rounding must not leave a chance beyond it
            if self.place(point) == _end(self._old, side):
                return ar.number(int(side > 0)), ar.number(int(side < 0))
        x = _converted(ar, ar.array([point]), self, self._old)
        below, above = old.tails(ar, x)
        return below[0], above[0]


def _converted(ar: Arithmetic, x: Values, source: ProcessChange, target: ProcessChange) -> Values:
    """Points of one family's scale on that of the other. A common 0 stays exactly that."""
    offset = ar.number(source.place(Fraction(0)) - target.place(Fraction(0)))
    distance = offset + x * (ar.number(source.scale) / source.dist.units(ar))
    return distance * (target.dist.units(ar) / ar.number(target.scale))


def _end(change: ProcessChange, side: int) -> Fraction | float:
    """Where the support ends on one side, on the scale of the data."""
    end = change.dist.family.ends[side > 0]
    return side * math.inf if end is None else change.place(end)


class _Decay(NamedTuple):
    """Minus the logarithm of a tail, far out: `rate` times L^power, or times exp(L)^power.

    L is the logarithm of the distance, or towards an end minus that of the distance from it.
    """

    is_exponential: bool
    power: Fraction
    rate: Fraction | float
    """A fraction only if the tail is exactly a power of the distance, up to a bounded factor."""
    doubt: float = _ROUNDING

    @property
    def kind(self) -> tuple[bool, Fraction]:
        """Of two tails, the one of the larger kind falls faster than any power of the other."""
        return self.is_exponential, self.power


def _decay(change: ProcessChange, side: int) -> _Decay | None:
    """How a tail falls on the scale of the data, if that is known."""
    family = change.dist.family
    while isinstance(family, Mirrored):
        family, side = family.of, -side
    found = _natural_decay(family, side)
    if found is None or not found.is_exponential:
        return found
    units = float(change.dist.units(DOUBLE)) / float(change.scale)
    return found._replace(rate=found.rate * units ** float(found.power))


def _natural_decay(family: Family, side: int) -> _Decay | None:
    """The same on a family's own scale."""
    one, end = Fraction(1), family.ends[side > 0]
    if isinstance(family, Lognormal):
        return _Decay(False, 2 * one, 0.5 / float(family.sigma) ** 2)
    if end is not None:
        power = family.shape - 1 if isinstance(family, Weibull) else family.power(end)
        return None if power is None else _Decay(False, one, power + 1)
    if isinstance(family, Normal):
        return _Decay(True, 2 * one, 0.5)
    if isinstance(family, Gamma | LargeGamma | Laplace | Logistic):
        return _Decay(True, one, 1.0)
    if isinstance(family, Weibull):
        return _Decay(True, family.shape, 1.0)
    if isinstance(family, StudentT):
        return _Decay(False, one, family.df)
    return _measured_decay(family, side) if isinstance(family, Foreign) else None


def _measured_decay(family: Foreign, side: int) -> _Decay | None:
    """From a density of SciPy's, if far out it is a power or the exponential of a power."""
    for distances in map(np.array, _DISTANCES):
        depths = -family.log_density(side * distances)
        if not (np.isfinite(depths).all() and (depths > 0).all()):
            continue
        steps = np.diff(np.log(distances))
        first, second = np.diff(depths) / steps
        if abs(second - first) < _MEASURED * first:
            return _Decay(False, Fraction(1), float(second) - 1, _MEASURED)
        first, second = np.diff(np.log(depths)) / steps
        if abs(second - first) < _MEASURED * first:
            power = Fraction(float(second)).limit_denominator(10**4)
            return _Decay(True, power, float(depths[-1] / distances[-1] ** float(power)), _MEASURED)
    return None
