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
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._axis import Level, between, normal_level
from exactrl.numerics._beta import beta_tails
from exactrl.numerics._errors import AccuracyError
from exactrl.processes._distributions import Change
from exactrl.processes._families import Normal, Tail
from exactrl.runlength._chain import Chain
from exactrl.runlength._steady import steady_state
from exactrl.solvers._scheme import Measure

Limit: TypeAlias = tuple[Number, ...]
"""The plotted statistic's level at a limit, followed for a steady state by its level in control."""
MAX_DEPTH = 600
"""The logarithm of the largest log-odds of a limit that a rule may reach."""
_AT_ONCE = 6000  # more chains than this fall out of the cache, or large ones out of memory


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
    start: str = "zero"
    """Or the steady state that the chain has reached, in control and with the same limits."""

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

    @property
    def plain(self) -> bool:
        """Whether the data are normal, or might as well be."""
        return isinstance(self.change.dist.family, Normal) or self.change.in_control

    @cached_property
    def tails(self) -> list[Tail]:
        return [self.change.tail(side.sign) for side in self.sides]

    def plotted(self, ar: Arithmetic, level: Level) -> Level:
        """The level of the plotted statistic at a point where one observation has `level`."""
        return beta_tails(ar, self.j, self.n - self.j + 1, *level)

    def at(self, ar: Arithmetic, level: Level, z: Number = None) -> Limit:
        """The plotted statistic's level at a point where the reference data have `level`.

        `z` is the normal quantile of that, if it is at hand.
        """
        change = self.change
        if self.plain and not change.in_control:
            z = change.dist.family.quantile(ar, *level) if z is None else z
            now = normal_level(ar, (z - change.natural_shift(ar)) / ar.number(change.scale))
        else:
            now = change.levels(ar, *level)
        before = () if self.start == "zero" else self.plotted(ar, level)
        return self.plotted(ar, now) + before

    def chances(self, *limits: Limit) -> list[Number]:
        """What `OnLimits.chain` takes, from the levels of the plotted statistic at the limits."""
        if len(limits) == 1:
            below, above = limits[0][:2]
            return [above, below] if self.a else [below, above]
        lower, upper = limits
        return [between((lower[0], lower[1]), (upper[0], upper[1])), lower[0], upper[1]]

    def chain(self, *limits: Limit) -> Chain:
        return self.scheme.chain(self.chances(*limits))

    def measured(self, ar: Arithmetic, measure: Measure, limits: Sequence[Limit]) -> Number:
        """Some functions of the chain from its `start`, shaped (functions, limits' shape)."""
        shape = np.broadcast_shapes(*(limit[0].shape for limit in limits))
        if math.prod(shape) > _AT_ONCE and shape[0] > 1:
            parts = (slice(shape[0] // 2), slice(shape[0] // 2, None))
            halves = [[tuple(x[part] for x in limit) for limit in limits] for part in parts]
            return np.concatenate([self.measured(ar, measure, half) for half in halves], axis=1)
        chain = self.chain(*limits)
        if self.start != "zero":
            lead = self.chain(*(limit[2:] for limit in limits))
            chain = replace(chain, start=steady_state(ar, lead, self.start))
        return np.array([np.broadcast_to(value, shape) for value in measure(chain)], ar.dtype)

    @cached_property
    def exponents(self) -> dict[Side, Fraction | float]:
        """What each side adds to e."""
        pairs = zip(self.sides, self.tails, strict=True)
        return {side: Fraction(side.order, side.rank) * tail.index for side, tail in pairs}

    def margin(self, order: int) -> Fraction | float:
        """e - rk: how far the moment of this order is from diverging."""
        return sum(self.exponents.values()) - order * self.shortest

    def on_ridge(self, ar: Arithmetic, order: int) -> bool:
        """Whether that is so near that the moment's mass reaches far out, along pL = pU."""
        near = ar.aim / (25 if self.change.in_control or ar is DOUBLE else 60)
        if not order or not all(0 < e < math.inf for e in self.exponents.values()):
            return False
        return self.margin(order) < near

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
        _, root, log = self.decay(order)
        return root < 0 if root else log < -1

    def depth(self, ar: Arithmetic, order: int) -> float:
        """If a moment's integrand falls only as a power of l, the log l where it ends; else 0."""
        margin, root, log = self.decay(order) if order else (1, 0, 0)
        if margin or root:
            return 0
        if (depth := (ar.aim + 2) * math.log(10) / (-1 - log) + 10) > MAX_DEPTH:
            raise AccuracyError(
                f"moment {order} of the run length is finite, but converges too slowly to compute"
            )
        return depth

    def decay(self, order: int) -> tuple[float, float, float]:
        """e - rk, A and B."""
        pairs = list(zip(self.sides, self.tails, strict=True))
        roots = [side.order * tail.root / math.sqrt(side.rank) for side, tail in pairs]
        root = sum(roots) if abs(sum(roots)) > 1e-14 * sum(map(abs, roots)) else 0.0
        return float(self.margin(order)), root, float(sum(s.order * tail.log for s, tail in pairs))
