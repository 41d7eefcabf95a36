"""A run length averaged over limits that are order statistics.

With x and y the levels of the limits, as in `_model.py`, a moment or a probability of the run
length is the mean of the same figure g(x, y) of the chain given the limits:

    E[g] = integral over 0 < x < y < 1 of g(x, y) dirichlet(x, y - x, 1 - y) dx dy.

A change after tau points is reached only with some chance S(x, y), and the average is then
E[S g] / E[S].

A one-sided chart has a single integral. Five quadratures compute it. Each estimates its own error,
and the first four stand aside if that stays too large, so the choice among them affects the time
and never the accuracy. Each is kept because some calls are far slower without it:

- `fast/_precedence.py` gives the ARL of the usual chart in floats, 6 times as fast as the next.
- `_normal_grid.py` serves limits that are well apart, with no kink among their likely places.
  Without it, quantiles take 12 times as long, and an ARL to 50 digits over 25 times.
- `_gauss_jacobi.py` serves the in-control case. Without it, 30 digits take from 10 to 150 times as
  long when m is 50 or less.
- `_sinh_grid.py` serves moments that are near to diverging, in balls. Without it they take from 2
  to over 20 times as long.
- `_adaptive.py` serves every case, and is the only one that can pass a kink.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, RATIONALS, Arithmetic, Ball
from exactrl.numerics._axis import level_at, log_odds
from exactrl.numerics._beta import beta_tails
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._order_statistics import log_odds_moments, over_order_statistic
from exactrl.numerics._types import Array, Number
from exactrl.runlength._chain import Kind
from exactrl.solvers._scheme import ConditionalRunLength, Measure
from exactrl.solvers.fast._precedence import precedence_arl
from exactrl.solvers.phase1._averaged import UnconditionalLaw
from exactrl.solvers.phase1.order_statistics._adaptive import adaptive_average
from exactrl.solvers.phase1.order_statistics._conditional_arl import (
    conditional_arl_tail,
    log_excess,
    upper_given_lower,
)
from exactrl.solvers.phase1.order_statistics._exact import exact_probabilities
from exactrl.solvers.phase1.order_statistics._gauss_jacobi import gauss_jacobi_average
from exactrl.solvers.phase1.order_statistics._model import PrecedenceModel
from exactrl.solvers.phase1.order_statistics._normal_grid import normal_grid_average
from exactrl.solvers.phase1.order_statistics._sinh_grid import sinh_grid_average

Quadrature: TypeAlias = Callable[
    [Arithmetic, PrecedenceModel, Measure, int], tuple[Array, float] | None
]
"""Gives the averages and their digits, or None if it does not suit. Its last argument is the order
of the highest moment among the functions, or 0 if they are bounded."""

_LEAST_LASTING = 1e-200  # a smaller chance, times a probability, may lose terms to underflow
_QUICK_N = 25  # larger samples are rare


class AverageOverLimits(UnconditionalLaw):
    """The chain's run length given the limits, averaged over reference samples."""

    method = "Markov chain averaged over the limits"
    subject = "a precedence chart"
    steps_per_call = 2

    def __init__(self, model: PrecedenceModel) -> None:
        self.model = model
        self.shortest = model.shortest_run

    def finite(self, order: int) -> bool:
        return self.model.finite(order)

    def longest(self) -> float:
        """If all Phase II data lie beyond the in-control support, every point is an exceedance."""
        model = self.model
        zones = [side.sign == model.change.outside() for side in model.sides]
        if not any(zones):
            return math.inf
        if model.outer:
            return 1
        chances: list[Any] = [None, *(1.0 if is_sure else None for is_sure in zones)]
        chain = model.rule.chain(chances)
        return chain.starting(dict.fromkeys(model.states_at_change, 1)).longest()

    def is_quick(self) -> bool:
        """The grids count their own work. Each node also sums a term for each value in a sample."""
        model = self.model
        is_plain = model.is_normal and model.start == "zero" and not model.outer
        return is_plain and model.n <= _QUICK_N

    def quick_mean(self) -> tuple[float, float] | None:
        model = self.model
        if not (model.a and model.b and model.is_normal and model.start == "zero"):
            return None
        shift, scale = float(model.change.natural_shift(DOUBLE)), float(model.change.scale)
        constants = model.m, model.n, model.j, model.a, model.b
        return precedence_arl(*constants, model.rule.chain, model.shortest, shift, scale)

    def average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Array, float]:
        if not self.model.tau:
            return self.unweighted_average(ar, measure, functions, order)
        # The chance of lasting is averaged by itself, since it has no pole where a moment has.
        lasting, digits = self.unweighted_average(ar, lambda given: [1], 1, 0)
        if ar is DOUBLE and lasting[0] < _LEAST_LASTING:
            raise Imprecise("the chance of lasting until tau is below the range of a float")
        totals, more_digits = self.unweighted_average(ar, measure, functions, order)
        return totals / lasting[0], min(digits, more_digits)

    def unweighted_average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Array, float]:
        """E[S g] for each function g, and the digits. Without `tau`, S is 1."""
        for quadrature in self._quadratures(ar, order):
            found = quadrature(ar, self.model, measure, order)
            if found:
                return found
        return adaptive_average(ar, self.model, measure, functions, order)

    def _quadratures(self, ar: Arithmetic, order: int) -> Iterator[Quadrature]:
        """Those worth trying before adaptive cubature, the likely quickest first."""
        in_control = self.model.change.in_control
        # Gauss-Jacobi rules take out a moment's pole wholly only if the ranks are equal. For
        # probabilities in floats the grid is quicker, because its weights are cached.
        equal_ranks = len({side.rank for side in self.model.sides}) == 1
        jacobi_first = equal_ranks and (order > 0 or ar is not DOUBLE)
        if in_control and jacobi_first:
            yield gauss_jacobi_average
        yield normal_grid_average
        if isinstance(ar, Ball):
            yield sinh_grid_average
        if in_control and not jacobi_first:
            yield gauss_jacobi_average

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        if ar is RATIONALS:
            return exact_probabilities(self.model, kind, steps)
        return super().probabilities(ar, kind, steps)

    def rough_probabilities(
        self, kind: Kind, steps: Sequence[int], digits: float
    ) -> Sequence[float] | None:
        def measure(given: ConditionalRunLength) -> Sequence[Number]:
            return given.probabilities(DOUBLE, kind, steps)

        if self.model.tau:
            return None
        found = normal_grid_average(DOUBLE, self.model, measure, 0, digits)
        return list(found[0]) if found else None

    def log_typical_length(self) -> float:
        log = float(self.typical(DOUBLE)[0])
        return log if log < 600 else 0.0  # a larger one may stand for an overflow

    def least_survival(self, bits: int) -> float:
        # Only a reduced spread, with a typical ARL above e^50, makes this worth an integral.
        if self.model.change.scale >= 1 or self.model.tau or self.typical(DOUBLE)[0] < 50:
            return 0.0
        # Where the conditional ARL is e^7, or a thousand, times as long, over 99% of runs last.
        log_arl = np.float64(bits * math.log(2) + 7)
        return 0.99 * self.share(DOUBLE, log_arl, above=True)

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        """There is never a signal if every limit lies beyond the Phase II support."""
        model = self.model
        is_unbounded = any(model.change.dist.family.ends[x.sign > 0] is None for x in model.sides)
        if is_unbounded or any(tail.index for tail in model.tails.values()):
            return 1, 0
        if model.tau:
            raise AccuracyError("a run may never end, which is not computed with tau: use simulate")
        edges = [model.change.edge(ar, side.sign) for side in model.sides]
        if len(edges) == 1:
            side, (below, above) = model.sides[0], model.spacings
            limit_against_edge = beta_tails(ar, below, above, *edges[0])
            return side.within(limit_against_edge), side.beyond(limit_against_edge)
        lower_edge = log_odds(edges[0])

        def ever_and_never(u: Array) -> Array:
            """The chances given the lower limit. Above the lower edge it is bound to signal."""
            ever, never = upper_given_lower(ar, model, level_at(u), edges[1])
            unreached = u < lower_edge
            ever = np.where(unreached, ever, ar.number(1))
            return np.array([ever, np.where(unreached, never, ar.number(0))])

        order = model.orders[0]
        ever, never = over_order_statistic(ar, model.m, order, [lower_edge], ever_and_never, 2)
        return ever, never

    def typical(self, ar: Arithmetic) -> Array:
        model = self.model
        means = [ar.array([log_odds_moments(model.m, order)[0]]) for order in model.orders]
        return log_excess(ar, model, *(model.at_limit(ar, level_at(u)) for u in means))

    def share(self, ar: Arithmetic, target: Number, above: bool, level: float = 0) -> Number:
        return conditional_arl_tail(ar, self.model, target, above)
