"""What a recursion adds at each point, and what a mesh must know of that law."""

import math
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import Level
from exactrl.numerics._types import Floats
from exactrl.statistics._law import Break, Continuous, Gaussian

Span: TypeAlias = tuple[Number | None, Number | None]
"""An interval's ends, with None for one that it lacks."""

GRADE = 4
"""Towards a branch point, each piece is so many times shorter than the last."""
_LADDER = np.sinh(np.linspace(-8, 8, 161)) / 20
_DIFFERENCE = np.array([(-1) ** j * math.comb(10, j) / 160 for j in range(11)])


class Singularity(NamedTuple):
    """A point at which a function is not analytic, but like |x - place|^order.

    A mesh that ignores it keeps about `digits_kept` digits. A mesh with an edge there loses
    none, unless
    it is a branch point as seen from one of its `sides`, -1 and 1.
    """

    place: Number
    digits_kept: float = 0
    order: float = 0
    rough: bool = False
    sides: frozenset[int] = frozenset()


class Increment:
    """A law, of which the part beyond `cut` signals at once."""

    def __init__(self, ar: Arithmetic, law: Continuous, cut: Span = (None, None)) -> None:
        self.ar, self.law, self.cut = ar, law, cut
        self.normal = isinstance(law, Gaussian) and cut == (None, None)
        self.mean, self.sd = law.moments(ar)

    @cached_property
    def ends(self) -> Span:
        low, high = (end and end.place for end in self.law.ends(self.ar))
        return low, high

    @cached_property
    def outer(self) -> tuple[Number, Number]:
        """The chances of being below the cut and above it."""
        low, high = (
            0 if cut is None else self.law.tails(self.ar, self.ar.array([cut]))[side][0]
            for side, cut in enumerate(self.cut)
        )
        return low, high

    def clipped(self, y: Number) -> Number:
        """Points moved to within the cut."""
        for bound, nearer in zip(self.cut, (np.maximum, np.minimum), strict=True):
            y = y if bound is None else nearer(y, self.ar.centre(bound))
        return y

    def levels(self, y: Number) -> Level:
        below, above = self.law.tails(self.ar, y) if y.size else (y, y)
        return self.ar.centre(below), self.ar.centre(above)

    @cached_property
    def bulk(self) -> tuple[float, float]:
        """The median, and the length over which the density changes: at most one deviation."""
        mean, sd = float(self.mean), float(self.sd)
        if isinstance(self.law, Gaussian):
            return mean, sd
        with DOUBLE.active():
            points = mean + sd * _LADDER
            low, median, high = np.interp([0.25, 0.5, 0.75], self._cdf(points), points)
        return float(median), float(np.clip((high - low) / 1.349, sd / 8, sd))

    def reach(self, digits: float) -> float:
        """A point below which the law has less than 10^-digits."""
        points = self.bulk[0] - self.bulk[1] * 1.2 ** np.arange(1, 1000)
        with DOUBLE.active():
            return float(points[np.append(self._cdf(points[:-1]) > 10.0**-digits, 0).argmin()])

    @cached_property
    def marks(self) -> list[Singularity]:
        """The breaks of the distribution function.

        Each step of the recursion multiplies a break's part in the run length by the density's
        Fourier transform there, at the shortest wave of the mesh. A difference measures that.
        """
        low, high = self.law.ends(self.ar)
        found = [(low, {1}), (high, {-1}), *((at, {-1, 1}) for at in self.law.corners(self.ar))]
        for cut, side in zip(self.cut, (1, -1), strict=True):
            found.append((None if cut is None else Break(cut), {side}))
        marks = []
        for at, sides in found:
            if at is None:
                continue
            gaps = self.bulk[1] * np.outer([0.2, -0.2, 0.2 / 32, -0.2 / 32], np.arange(-5.75, 6))
            least, most = (None if cut is None else float(cut) for cut in self.cut)
            with DOUBLE.active():
                masses = np.diff(self._cdf(np.clip(float(at.place) + gaps, least, most)))
            waves = abs(masses @ _DIFFERENCE).reshape(2, 2).max(axis=1)
            wide, narrow = -np.log10(np.maximum(waves, 1e-40))
            order = min(max((narrow - wide) / 1.5, 0.1), 4) if at.power is None else at.power + 1
            rough = at.power is None or at.power.denominator > 1
            digits_kept = min(max(float(wide), 0.15), 1.3 * float(order) + 4)
            marks.append(Singularity(at.place, digits_kept, float(order), rough, frozenset(sides)))
        return marks

    def _cdf(self, points: Floats) -> Floats:
        return self.law.tails(DOUBLE, points)[0]


def graded(mark: Singularity, unit: float, digits: float) -> list[Number]:
    """Points that close in on a branch point, until what is left between them cannot matter."""
    if not mark.rough:
        return []
    count = math.ceil((digits - mark.digits_kept) / ((mark.order + 1) * math.log10(GRADE)) - 1.5)
    return [mark.place + side * unit / GRADE**j for side in mark.sides for j in range(count)]
