"""A precedence chart given its limits, and which of its moments survive the average over them.

On the probability scale of the reference data the limits are uniform order statistics x < y, and
(x, y - x, 1 - y) is Dirichlet(a, b - a, m - b + 1). Given them, the plotted points are
independent: each is at or below the lower limit with chance pL = I(G(x); j, n - j + 1), where G is
the Phase II distribution on that scale, and at or above the upper one with chance pU likewise.

A rule that needs k exceedances has a conditional r-th moment of the order of (pL + pU)^(-rk). If
P(pL < p, pU < p) is of the order of p^e exp(A sqrt(l)) l^B with l = -log p, the r-th moment is
therefore finite when e > rk, or e = rk and either A < 0, or A = 0 and B < -1. In control,
e = a/j + (m - b + 1)/(n - j + 1) and A = B = 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, Protocol

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._axis import Level, between
from exactrl.numerics._beta import beta_tails
from exactrl.numerics._errors import AccuracyError
from exactrl.processes._distributions import Change
from exactrl.processes._families import Tail
from exactrl.runlength._chain import Chain


class OnLimits(Protocol):
    """A way of signalling that sees only which side of each limit a point is on."""

    @property
    def shortest(self) -> int:
        """The fewest exceedances that make a signal."""

    def chain(self, chances: Sequence[Number]) -> Chain:
        """Given the chances of being inside, and beyond each limit from the lower up."""


class Side(NamedTuple):
    """One limit: the reference and Phase II order statistics, each counted from its own end."""

    sign: int
    order: int
    rank: int


@dataclass(frozen=True)
class Model:
    """A chart's constants, with `a` or `b` None on a side that has no limit, and its data."""

    m: int
    n: int
    j: int
    a: int | None
    b: int | None
    scheme: OnLimits
    change: Change

    @cached_property
    def sides(self) -> list[Side]:
        lower = [Side(-1, self.a, self.j)] if self.a else []
        return lower + ([Side(1, self.m - self.b + 1, self.n - self.j + 1)] if self.b else [])

    @property
    def orders(self) -> list[int]:
        """The numbers of the limits among the reference order statistics."""
        return [order for order in (self.a, self.b) if order]

    @property
    def counts(self) -> list[int]:
        """The parameters of the Dirichlet distribution of the gaps that the limits leave."""
        cuts = [0, *self.orders, self.m + 1]
        return [after - cuts[i] for i, after in enumerate(cuts[1:])]

    @property
    def shortest(self) -> int:
        return self.scheme.shortest

    @cached_property
    def tails(self) -> list[Tail]:
        return [self.change.tail(side.sign) for side in self.sides]

    def plotted(self, ar: Arithmetic, level: Level) -> Level:
        """The level of the plotted statistic at a point where one observation has `level`."""
        return beta_tails(ar, self.j, self.n - self.j + 1, *level)

    def at(self, ar: Arithmetic, level: Level) -> Level:
        """The level of the plotted statistic at a point where the reference data have `level`."""
        return self.plotted(ar, self.change.levels(ar, *level))

    def chances(self, *limits: Level) -> list[Number]:
        """What `OnLimits.chain` takes, from the levels of the plotted statistic at the limits."""
        if len(limits) == 1:
            below, above = limits[0]
            return [above, below] if self.a else [below, above]
        return [between(*limits), limits[0][0], limits[1][1]]

    def chain(self, *limits: Level) -> Chain:
        return self.scheme.chain(self.chances(*limits))

    def margin(self, order: int) -> Fraction | float:
        """e - rk: how far the moment of this order is from diverging."""
        exponent = sum(
            Fraction(side.order, side.rank) * tail.index
            for side, tail in zip(self.sides, self.tails, strict=True)
        )
        return exponent - order * self.shortest

    def finite(self, order: int) -> bool:
        margin, pairs = self.margin(order), list(zip(self.sides, self.tails, strict=True))
        doubt = sum(side.order / side.rank * tail.doubt for side, tail in pairs)
        if doubt and abs(float(margin)) <= doubt:
            raise AccuracyError(
                f"moment {order} of the run length is so near to diverging that the tails of "
                "dist, as far out as SciPy evaluates them, do not decide it"
            )
        if margin:
            return margin > 0
        roots = [side.order * tail.root / math.sqrt(side.rank) for side, tail in pairs]
        if abs(sum(roots)) > 1e-14 * sum(map(abs, roots)):
            return sum(roots) < 0
        return sum(side.order * tail.log for side, tail in pairs) < -1
