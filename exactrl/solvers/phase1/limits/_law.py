"""A run length averaged over limits that are order statistics."""

import math
from collections.abc import Sequence

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, RATIONALS, Arithmetic, Number
from exactrl.numerics._axis import Level, between, bulk, level_at, over_one, place_of
from exactrl.numerics._beta import beta_tails
from exactrl.numerics._roots import rising_root
from exactrl.runlength._chain import Kind
from exactrl.solvers.phase1._averaged import Averaged, Measure
from exactrl.solvers.phase1.limits import _exact
from exactrl.solvers.phase1.limits._adaptive import adaptive_average
from exactrl.solvers.phase1.limits._jacobi import jacobi_average
from exactrl.solvers.phase1.limits._model import Model


class OverLimits(Averaged):
    """The chain's run length given the limits, averaged over reference samples."""

    method = "Markov chain averaged over the limits"
    subject = "a precedence chart"

    def __init__(self, model: Model) -> None:
        self.model = model
        self.shortest = model.shortest

    def finite(self, order: int) -> bool:
        return self.model.finite(order)

    def longest(self) -> float:
        certain = self.model.change.outside() in (side.sign for side in self.model.sides)
        return self.shortest if certain else math.inf

    def average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Number, float]:
        model = self.model
        quick = jacobi_average(ar, model, measure, order) if model.change.in_control else None
        return quick or adaptive_average(ar, model, measure, functions, order)

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        if ar is RATIONALS:
            return _exact.probabilities(self.model, kind, steps)
        return super().probabilities(ar, kind, steps)

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        """There is never a signal if every limit lies beyond the Phase II support."""
        model = self.model
        if any(tail.index for tail in model.tails):
            return 1, 0
        edges = [model.change.edge(ar, side.sign) for side in model.sides]
        if len(edges) == 1:
            below, above = beta_tails(ar, model.counts[0], model.counts[1], *edges[0])
            return (above, below) if model.a else (below, above)
        kink = place_of(edges[0])

        def given(u: Number, never: bool) -> Number:
            chances = upper_given_lower(ar, model, level_at(u), edges[1])
            return np.where(u < kink, chances[never], ar.number(not never))

        ever, never = (
            over_one(ar, model.m, model.counts[0], [kink], lambda u, i=i: given(u, i))[0]
            for i in (False, True)
        )
        return ever, never

    def typical(self, ar: Arithmetic) -> Number:
        usual = [ar.array([bulk(self.model.m, order)[0]]) for order in self.model.orders]
        return self._log_excess(ar, *(self._plotted(ar, u) for u in usual))

    def _plotted(self, ar: Arithmetic, u: Number) -> Level:
        return self.model.at(ar, level_at(u))

    def _log_excess(self, ar: Arithmetic, *limits: Level) -> Number:
        """log(conditional ARL - shortest run), kept finite."""
        excess = self.model.chain(*limits).moments(1, self.shortest)[0]
        huge = ar.number(10) ** (308 if ar is DOUBLE else 10_000)
        return np.log(np.where(excess < huge, np.where(excess > 1 / huge, excess, 1 / huge), huge))

    def share(self, ar: Arithmetic, target: Number, above: bool) -> Number:
        """The conditional ARL falls as the lower limit u rises, and rises with the upper limit v.

        So for each u it exceeds a value when v is above one root, and the chance of that is a beta
        tail: what is left is an integral over u.
        """
        model = self.model
        far = ar.array([700 if ar is DOUBLE else 700 + 10 * int(ar.aim)])
        if len(model.sides) == 1:
            sign = model.sides[0].sign
            root = rising_root(
                ar,
                lambda u, _: sign * (self._log_excess(ar, self._plotted(ar, u)) - target),
                -far,
                far,
            )
            return beta_tails(ar, model.counts[0], model.counts[1], *level_at(root))[
                above == (sign > 0)
            ][0]

        def solve(known: Number, sign: int) -> Number:
            """The upper (1) or lower (-1) limits that meet the target, given the other ones."""
            levels = self._plotted(ar, known)

            def miss(sought: Number, which: Number) -> Number:
                pair = (levels[0][which], levels[1][which]), self._plotted(ar, sought)
                return sign * (self._log_excess(ar, *pair[::sign]) - target)

            return rising_root(ar, miss, *(known, 0 * known + sign * far)[::sign])

        def given(u: Number) -> Number:
            u = np.clip(u, -far, far)
            v = solve(u, 1)
            chances = upper_given_lower(ar, model, level_at(u), level_at(v))[above]
            return np.where(v < far, chances, ar.number(not above))

        kinks = [place_of(level) for level in model.change.kinks(ar)]
        # The integrand also has a kink wherever the root passes one, or runs off to infinity.
        kinks += [u for u in solve(ar.array([*kinks, far[0]]), -1) if abs(u) < 600]
        return over_one(ar, model.m, model.counts[0], kinks, given)[0]


def upper_given_lower(ar: Arithmetic, model: Model, lower: Number, point: Number) -> Number:
    """The chances that the upper limit is below and above a point, given the lower limit."""
    gap = between(lower, point)
    whole = gap + point[1]
    return beta_tails(ar, model.counts[1], model.counts[2], gap / whole, point[1] / whole)
