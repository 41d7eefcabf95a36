"""Where the lines of a Shewhart chart lie, in the units of its statistic's law."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias, cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import constant, real
from exactrl.numerics._types import Constant, Floats, Values
from exactrl.rules._rules import LIMIT
from exactrl.solvers._zones import Line, SigmaLine, place
from exactrl.statistics._lattice import Discrete
from exactrl.statistics._law import Continuous
from exactrl.statistics._statistic import Statistic

DECIMALS = 9  # in sigmas: a point closer than this to a line is on it
_NUDGE = 1e-12  # takes a point on the rules' scale just off a limit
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
    is_reversed = lower is not None and upper is not None and lower >= upper
    if is_reversed or (lower is None and upper is None):
        raise ValueError(f"limits must have at least one side, and the lower first, not {given!r}")
    return lower, upper


def sides_of(limits: Pair | None) -> str:
    """The sides that have a limit, as the argument `sided` names them."""
    if limits is None or None not in limits:
        return "two"
    return "upper" if limits[0] is None else "lower"


@dataclass
class Lines:
    """A rule's cut c lies c L / 3 standard deviations from the mean.

    Any `limits` replace the cuts at -3 and 3, and push along those that would cross them.
    """

    statistic: Statistic
    L: Constant
    limits: Pair | None = None

    def at(self, cut: Fraction) -> Line:
        """Where a cut lies: as an exact number if it is one, or else in any arithmetic."""
        low, high = -math.inf, math.inf
        if self.limits is not None:
            lower, upper = (
                side * math.inf if limit is None else real("limits", limit)
                for side, limit in zip((-1, 1), self.limits, strict=True)
            )
            edge = lower if cut < 0 else upper
            if abs(cut) == LIMIT or (abs(cut) > LIMIT and isinstance(edge, float)):
                return edge
            if cut < -LIMIT:
                high = lower  # type: ignore[assignment]
            elif cut > LIMIT:
                low = upper  # type: ignore[assignment]
            else:
                low, high = lower, upper  # type: ignore[assignment]
        sigmas = cut * real("L", self.L) / LIMIT
        if self._moments == (0, 1):
            return cast(Line, min(max(sigmas, low), high))
        return SigmaLine(self.statistic, sigmas, low, high)

    def length(self, cut: Fraction) -> Line:
        """The distance between two points that is so long on the rules' scale."""
        sigmas = cut * real("L", self.L) / LIMIT
        return lambda ar: ar.number(sigmas) * self.statistic.moments(ar).sd

    def drawn(self, cut: Fraction) -> float | None:
        """The line, unless it is absent or no point can be beyond it."""
        line, statistic = float(place(DOUBLE, self.at(cut))), self.statistic
        if math.isinf(line):
            return None
        if isinstance(statistic, Discrete):
            slack = 10.0**-DECIMALS
            is_reached = statistic.values[0] - slack <= line <= statistic.values[-1] + slack
            return line if is_reached else None
        law = statistic.law()
        lower_end = law.ends(DOUBLE)[0] if isinstance(law, Continuous) else None
        rounding = 0 if self.limits else 1e-15  # of mean - L sd, where that is the end itself
        return None if lower_end and line <= lower_end.place + rounding else line

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return self.statistic.moments()

    @property
    def scale(self) -> tuple[float, float]:
        """Where the 0 of the rules' scale is, and how long its 1 is."""
        return self._moments[0], self._moments[1] * float(self.L) / LIMIT

    def sigmas(self, values: Values) -> Values:
        """Values of the law on that scale."""
        return (values - self.scale[0]) / self.scale[1]

    def zoned(self, sigmas: Floats) -> Floats:
        """Points on that scale, put on the same side of -3 and 3 as they are of the limits."""
        points = np.round(sigmas, DECIMALS)
        for side in (-1, 1):
            limit = self.drawn(Fraction(side * LIMIT))
            if limit is not None and self.limits is None:
                continue
            past = side * (sigmas - (side * math.inf if limit is None else self.sigmas(limit)))
            # A limit near 0, as for a variance, is known to more decimals than the others.
            close = 10.0**-DECIMALS / 2 * min(1, abs(limit or 1) / self.scale[1])
            inside = np.minimum(side * points, LIMIT - _NUDGE)
            outside = np.maximum(side * points, LIMIT + _NUDGE)
            points = side * np.where(past > close, outside, np.where(past >= -close, LIMIT, inside))
        return points
