"""A precedence chart given its limits, and which of its moments survive the average over them.

Let F be the in-control distribution function, and x = F(LCL) and y = F(UCL) the levels of the
limits. These are the a-th and b-th smallest of m uniform values, so whatever F is,

    (x, y - x, 1 - y) is Dirichlet(a, b - a, m - b + 1).

Given the limits, the plotted points are independent (Chakraborti, Eryilmaz and Human 2009). With G
the Phase II distribution function and I the incomplete beta function, the j-th smallest of n values
is on or beyond the lower and the upper limit with the chances

    pL = I(G(LCL); j, n - j + 1),    pU = I(1 - G(UCL); n - j + 1, j).

The run length is then the time to absorption of the rule's Markov chain.

Rare reference samples give limits so wide that an average can diverge. A rule that needs k
exceedances has a conditional r-th moment of the order of (pL + pU)^(-rk). Suppose that as p falls,

    P(pL < p and pU < p) is of the order of p^e exp(A sqrt(l)) l^B,    l = -log p.

The r-th moment is then finite when e > rk, or e = rk and either A < 0, or A = 0 and B < -1. Each
limit adds its own term to e, A and B, which follows from the `Tail` on its side. In control,
e = a/j + (m - b + 1)/(n - j + 1) and A = B = 0.

One point beyond an outer limit of order o signals, so that limit matters until its own chance is
below p^k. Its o spacings must be that much shorter, and so count k times: a becomes a + (k - 1) o,
and m - b + 1 likewise. A head start and a later change leave the condition as it is, because with
limits so wide nearly every run outlasts them.
"""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from exactrl.numerics._allowance import spend
from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._axis import Levels, between, normal_level
from exactrl.numerics._beta import beta_tails
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Ints, Number, Values
from exactrl.processes._distributions import ProcessChange
from exactrl.processes._families import Tail
from exactrl.runlength._chain import Chain
from exactrl.runlength._change_point import states_after
from exactrl.runlength._steady import steady_state
from exactrl.solvers._scheme import Measure

PointLevel: TypeAlias = tuple[Array, ...]
"""The chances that a plotted point is below and above a limit. For a later change, the same two
chances in control follow."""

MAX_DEPTH = 600
"""The largest log l that a quadrature may reach: e^600 is near the end of the range of floats."""
BITS_PER_DEPTH = 3
"""The bits added to balls for each unit of log l: twice what the whole part of l takes."""
_CHAINS_AT_ONCE = 6000  # more than this fall out of the cache, or large ones out of memory


class RuleOnLimits(Protocol):
    """A way of signalling that sees only which side of each limit a point is on."""

    @property
    def shortest(self) -> int:
        """k, the fewest exceedances that make a signal."""

    @property
    def head_start(self) -> bool:
        """Whether a run begins as if an exceedance had just been seen."""

    def chain(self, chances: Sequence[Number]) -> Chain:
        """The rule's chain, from the chances of being inside, and beyond each limit in turn."""


class LimitSide(NamedTuple):
    """One limit, with both order statistics counted from its own end of the sample."""

    sign: int
    """-1 for the lower limit, and 1 for the upper."""
    order: int
    """Of the limit among the reference values: a, or m - b + 1."""
    rank: int
    """Of the plotted value in its sample: j, or n - j + 1."""

    def beyond(self, level: tuple[Values, ...]) -> Values:
        """Of the chances below and above the limit, the one on its outer side."""
        return level[1] if self.sign > 0 else level[0]

    def within(self, level: tuple[Values, ...]) -> Values:
        return level[0] if self.sign > 0 else level[1]

    def level(self, beyond: Values, within: Values) -> tuple[Values, Values]:
        """The chances on the outer and the inner side, in the order below and above."""
        return (within, beyond) if self.sign > 0 else (beyond, within)


class MomentTail(NamedTuple):
    """Far out, a moment's integrand in l is exp(-margin l + root sqrt(l)) l^log."""

    margin: float
    """e - rk."""
    root: float
    """A."""
    log: float
    """B."""


@dataclass(frozen=True)
class PrecedenceModel:
    """A chart's constants, with `a` or `b` None on a side that has no limit, and its data."""

    m: int
    n: int
    j: int
    a: int | None
    b: int | None
    rule: RuleOnLimits
    change: ProcessChange
    start: str = "zero"
    """Or the steady state that the chain has reached, in control and with the same limits."""
    tau: int = 0
    """The number of in-control points before the change. If there are any, `start` is "tau"."""
    outer: int | None = None
    """The order, from each end, of limits at which one point signals."""

    @cached_property
    def sides(self) -> list[LimitSide]:
        """The limits that the chart has, the lower first."""
        sides = []
        if self.a:
            sides.append(LimitSide(-1, self.a, self.j))
        if self.b:
            sides.append(LimitSide(1, self.m - self.b + 1, self.n - self.j + 1))
        return sides

    @property
    def orders(self) -> list[int]:
        """Those of a and b that the chart has."""
        return [order for order in (self.a, self.b) if order]

    @property
    def spacings(self) -> list[int]:
        """The Dirichlet parameters: how many of the m + 1 spacings each gap between limits has."""
        return [high - low for low, high in itertools.pairwise([0, *self.orders, self.m + 1])]

    @property
    def shortest(self) -> int:
        return self.rule.shortest

    @cached_property
    def shape(self) -> Chain:
        """A chain with all the moves that the rule has, and with chances of no meaning."""
        limits = len(self.sides) * (2 if self.outer else 1)
        return self.rule.chain([1.0] * (1 + limits))

    @cached_property
    def states_at_change(self) -> Collection[int]:
        """The states in which the change can find the chain."""
        shape = self.shape
        if self.start == "tau":
            return states_after(shape, self.tau)
        if self.start == "conditional":  # by then any head start has gone
            return states_after(shape, len(shape))
        return shape.reachable() if self.start == "cyclical" else list(shape.start)

    @cached_property
    def shortest_run(self) -> int:
        """The fewest points from the change to a signal."""
        if self.start == "zero" and not (self.outer or self.rule.head_start):
            return self.shortest
        if self.start in ("conditional", "cyclical"):
            return 1  # all of a pattern but its last point may have been seen already
        steps = self.shape.steps_to(self.shape.signalling())
        return 1 + min(steps[state] for state in self.states_at_change)

    @property
    def is_normal(self) -> bool:
        """Whether the data are normal, or in control, where they might as well be."""
        return self.change.is_normal or self.change.in_control

    # The run length given the limits

    def level_of_point(self, ar: Arithmetic, level: tuple[Values, Values]) -> tuple[Values, Values]:
        """The level of the plotted order statistic, where one observation has `level`."""
        return beta_tails(ar, self.j, self.n - self.j + 1, *level)

    def at_limit(self, ar: Arithmetic, level: Levels, z: Array | None = None) -> PointLevel:
        """The level of a plotted point at a limit whose level in the reference data is `level`.

        `z` is the normal quantile of that level, if it is at hand.
        """
        change = self.change
        if self.is_normal and not change.in_control:
            if z is None:
                z = change.dist.family.quantile(ar, *level)
            changed = normal_level(ar, (z - change.natural_shift(ar)) / ar.number(change.scale))
        else:
            changed = change.levels(ar, *level)
        in_control = () if self.start == "zero" else self.level_of_point(ar, level)
        return self.level_of_point(ar, changed) + in_control

    def chances(self, *limits: tuple[Number, ...]) -> list[Number]:
        """The chances that a point is inside, and beyond each limit but no further one.

        Any outer limits come after the inner ones.
        """
        count = len(self.sides)
        if len(limits) > count:
            inner, outer = limits[:count], limits[count:]
            bands, beyond = [], []
            for side, near, far in zip(self.sides, inner, outer, strict=True):
                low, high = (near, far) if side.sign > 0 else (far, near)
                bands.append(between((low[0], low[1]), (high[0], high[1])))
                beyond.append(side.beyond(far))
            return [self.chances(*inner)[0], *bands, *beyond]
        if len(limits) == 1:
            side = self.sides[0]
            return [side.within(limits[0]), side.beyond(limits[0])]
        lower, upper = limits
        inside = between((lower[0], lower[1]), (upper[0], upper[1]))
        return [inside, lower[0], upper[1]]

    def chain(self, *limits: PointLevel) -> Chain:
        """The rule's chain from the zero state. Arrays of limits give an array of chains."""
        return self.rule.chain(self.chances(*limits))

    def from_change(self, ar: Arithmetic, *limits: PointLevel) -> tuple[Chain, Number]:
        """The chain as the change finds it, and the chance that a run lasts until `tau`."""
        chain = self.chain(*limits)
        if self.start == "zero":
            return chain, 1
        in_control = self.chain(*(limit[2:] for limit in limits))
        if self.start != "tau":
            return chain.starting(steady_state(ar, in_control, self.start)), 1
        masses = in_control.after(ar, self.tau)
        reached: Any = sum(masses.values())
        divisor = np.where(reached > 0, reached, 1)  # in floats, no run at all may be left
        return chain.starting({state: mass / divisor for state, mass in masses.items()}), reached

    def measured(self, ar: Arithmetic, measure: Measure, limits: Sequence[PointLevel]) -> Array:
        """Some functions of the chain from the change on, shaped (functions, limits' shape).

        Each is multiplied by the chance that a run lasts until `tau`.
        """
        shape = np.broadcast_shapes(*(limit[0].shape for limit in limits))
        if math.prod(shape) > _CHAINS_AT_ONCE and shape[0] > 1:
            middle = shape[0] // 2
            halves = [
                self.measured(ar, measure, [select(limit, rows) for limit in limits])
                for rows in (slice(middle), slice(middle, None))
            ]
            return np.concatenate(halves, axis=1)
        chain, reached = self.from_change(ar, *limits)
        spend(math.prod(shape) * len(chain) ** 2 / 10)  # the chains are solved together, in arrays
        values = [reached * value for value in measure(chain)] if self.tau else measure(chain)
        return np.array([np.broadcast_to(np.asarray(value), shape) for value in values], ar.dtype)

    # Which moments are finite

    @cached_property
    def tails(self) -> dict[LimitSide, Tail]:
        return {side: self.change.tail(side.sign) for side in self.sides}

    @cached_property
    def exponents(self) -> dict[LimitSide, Fraction | float]:
        """What each side adds to e."""
        return {
            side: Fraction(self._counted(side, self.shortest), side.rank) * tail.index
            for side, tail in self.tails.items()
        }

    def _counted(self, side: LimitSide, times: Any) -> Any:
        """The spacings beyond a limit, if each that is beyond its outer limit counts some times."""
        return side.order + (times - 1) * self.outer if self.outer else side.order

    def margin(self, order: int) -> Fraction | float:
        """e - rk: how far the moment of this order is from diverging. It is exact if e is."""
        return sum(self.exponents.values()) - order * self.shortest

    def moment_tail(self, order: int) -> MomentTail:
        tails = self.tails.items()
        times = math.sqrt(self.shortest)  # an outer limit's l is k times as large
        roots = [self._counted(side, times) * x.root / math.sqrt(side.rank) for side, x in tails]
        # The two sides of a symmetric chart cancel, and rounding must not give their sum a sign.
        cancel = abs(sum(roots)) <= 1e-14 * sum(map(abs, roots))
        log = sum(side.order * tail.log for side, tail in tails)
        return MomentTail(float(self.margin(order)), 0.0 if cancel else sum(roots), float(log))

    def finite(self, order: int) -> bool:
        """Whether the averaged moment of this order is finite."""
        margin = self.margin(order)
        doubt = sum(
            self._counted(side, self.shortest) / side.rank * tail.doubt
            for side, tail in self.tails.items()
        )
        if doubt and abs(float(margin)) <= doubt:
            raise AccuracyError(
                f"moment {order} of the run length is so near to diverging that the tails of "
                "dist, as far out as SciPy evaluates them, do not decide it"
            )
        if margin:
            return margin > 0
        tail = self.moment_tail(order)
        return tail.root < 0 if tail.root else tail.log < -1

    def nearly_diverges(self, ar: Arithmetic, order: int) -> bool:
        """Whether a moment's mass reaches so far out along pL = pU that nodes must follow it.

        It reaches to l = 2.3 aim / margin. The bounds on that, about 60 and 140, are tuned for
        speed alone. The larger is for changed data in balls, where each node along the ridge needs
        its own costly values of the distribution function.
        """
        if not order or not all(0 < e < math.inf for e in self.exponents.values()):
            return False
        cheap_nodes = self.change.in_control or ar is DOUBLE
        return self.margin(order) < ar.aim / (25 if cheap_nodes else 60)

    def power_tail_depth(self, ar: Arithmetic, order: int) -> float:
        """If a moment's integrand falls only as a power of l, the log l where it ends; else 0."""
        if not order:
            return 0
        tail = self.moment_tail(order)
        if tail.margin or tail.root:
            return 0
        # The integral beyond l is l^(B + 1). It must be two digits below the aim, and the 10
        # allows for the power to set in only from l = e^10.
        depth = (ar.aim + 2) * math.log(10) / (-1 - tail.log) + 10
        if depth > MAX_DEPTH:
            raise AccuracyError(
                f"moment {order} of the run length is finite, but converges too slowly to compute"
            )
        return depth


def select(limit: PointLevel, index: Ints | slice | tuple[Ints, ...]) -> PointLevel:
    """Some of an array of limits."""
    return tuple(chances[index] for chances in limit)
