"""Where the lines of a Shewhart chart lie, in the units of its statistic's law."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._checks import constant, real
from exactrl.numerics._types import Constant, Floats
from exactrl.rules._rules import LIMIT
from exactrl.solvers._zones import Line, place
from exactrl.statistics._law import Continuous
from exactrl.statistics._statistic import Statistic

DECIMALS = 9  # in sigmas: points closer than this to a line, or to each other, are level with it
Pair: TypeAlias = tuple[Constant | None, Constant | None]


def limits_of(given: object) -> Pair:
    """A lower and an upper limit, from a pair or from text such as none,4.918."""
    words = re.split(r"\s*[,:\s]\s*", given.strip("()[] ")) if isinstance(given, str) else given
    sides = np.asarray(words, dtype=object)
    if sides.shape != (2,):
        raise ValueError(
            f"limits must be a lower and an upper one, as in (None, 4.918) or none:4.918, not "
            f"{given!r}; design finds 'unbiased' limits, and for Shewhart 'probability' ones"
        )
    lower, upper = (
        None if str(side).lower() in ("none", "", endless) else constant("limits", side)
        for side, endless in zip(sides, ("-inf", "inf"), strict=True)
    )
    if upper is None if lower is None else upper is not None and lower >= upper:
        raise ValueError(f"limits must have at least one side, and the lower first, not {given!r}")
    return lower, upper


@dataclass
class Lines:
    """A rule's cut c lies c L / 3 standard deviations from the mean.

    Any `limits` replace the cuts at -3 and 3, and push along those that would cross them.
    """

    statistic: Statistic
    L: Constant
    limits: Pair | None = None

    def at(self, cut: Fraction) -> Line:
        low, high = -math.inf, math.inf
        if self.limits is not None:
            lower, upper = (
                side * math.inf if limit is None else real("limits", limit)
                for side, limit in zip((-1, 1), self.limits, strict=True)
            )
            edge = lower if cut < 0 else upper
            if abs(cut) == LIMIT or (abs(cut) > LIMIT and isinstance(edge, float)):
                return edge
            spans = (low, lower), (lower, upper), (upper, high)
            low, high = spans[(cut > -LIMIT) + (cut > LIMIT)]  # type: ignore[assignment]
        sigmas = cut * real("L", self.L) / LIMIT
        if self._moments == (0, 1):
            return low if sigmas < low else high if sigmas > high else sigmas
        return partial(self._away, sigmas, (low, high))

    def length(self, cut: Fraction) -> Line:
        """The distance that a rule sees as this."""
        return partial(self._away, cut * real("L", self.L) / LIMIT, None)

    def _away(self, sigmas: Fraction, span: tuple[Line, Line] | None, ar: Arithmetic) -> Number:
        mean, sd = self.statistic.moments(ar)
        if span is None:
            return ar.number(sigmas) * sd
        return min(max(mean + ar.number(sigmas) * sd, place(ar, span[0])), place(ar, span[1]))

    def drawn(self, cut: Fraction) -> float | None:
        """The line, unless it is absent or no point can be beyond it."""
        x, law = float(place(DOUBLE, self.at(cut))), self.statistic.law()
        low = law.ends(DOUBLE)[0] if isinstance(law, Continuous) else None
        return None if math.isinf(x) or (low and x <= low.place + 1e-15 * (not self.limits)) else x

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return self.statistic.moments()

    @property
    def scale(self) -> tuple[float, float]:
        """Where the 0 of the rules' scale is, and how long its 1 is."""
        return self._moments[0], self._moments[1] * float(self.L) / LIMIT

    def sigmas(self, values: Number) -> Number:
        """Values of the law on that scale."""
        return (values - self.scale[0]) / self.scale[1]

    def zoned(self, sigmas: Floats) -> Floats:
        """Those, moved if need be to the side of -3 and 3 that they are of the limits."""
        points = np.round(sigmas, DECIMALS)
        for side in (-1, 1):
            limit = self.drawn(Fraction(side * LIMIT))
            if limit is not None and self.limits is None:
                continue
            past = side * (sigmas - (side * math.inf if limit is None else self.sigmas(limit)))
            close = 10.0**-DECIMALS / 2 * min(1, abs(limit or 1) / self.scale[1])
            inside = np.minimum(side * points, LIMIT - 1e-12)
            outside = np.maximum(side * points, LIMIT + 1e-12)
            points = side * np.where(past > close, outside, np.where(past >= -close, LIMIT, inside))
        return points
