"""A run length averaged over limits that are order statistics."""

import math
from collections.abc import Sequence

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, RATIONALS, Arithmetic, Ball, Number
from exactrl.numerics._axis import bulk, level_at, over_one, place_of
from exactrl.numerics._beta import beta_tails
from exactrl.runlength._chain import Kind
from exactrl.solvers._scheme import Given, Measure
from exactrl.solvers.phase1._averaged import Averaged
from exactrl.solvers.phase1.limits import _exact
from exactrl.solvers.phase1.limits._adaptive import adaptive_average
from exactrl.solvers.phase1.limits._grid import grid_average
from exactrl.solvers.phase1.limits._jacobi import jacobi_average
from exactrl.solvers.phase1.limits._model import Model
from exactrl.solvers.phase1.limits._quick import quick_mean
from exactrl.solvers.phase1.limits._ridge import ridge_average
from exactrl.solvers.phase1.limits._shares import log_excess, share, upper_given_lower

_MOST = 50_000  # nodes of a grid in floats, beyond which adaptive cubature is quicker


class OverLimits(Averaged):
    """The chain's run length given the limits, averaged over reference samples."""

    method = "Markov chain averaged over the limits"
    subject = "a precedence chart"
    for_each_call = 2

    def __init__(self, model: Model) -> None:
        self.model = model
        self.shortest = model.shortest if model.start == "zero" else 1

    def finite(self, order: int) -> bool:
        return self.model.finite(order)

    def longest(self) -> float:
        certain = self.model.change.outside() in (side.sign for side in self.model.sides)
        return self.model.shortest if certain else math.inf

    def quick_mean(self) -> tuple[float, float] | None:
        return quick_mean(self.model)

    def average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Number, float]:
        model, most = self.model, _MOST if ar is DOUBLE else 150 * ar.aim**2
        routes = [lambda: grid_average(ar, model, measure, order, most)]
        if isinstance(ar, Ball):
            routes.append(lambda: ridge_average(ar, model, measure, order, most))
        if model.change.in_control:
            # Gauss-Jacobi rules take a moment's pole out wholly only if the ranks are equal.
            first = (order or ar is not DOUBLE) and len({side.rank for side in model.sides}) == 1
            routes.insert(0 if first else 2, lambda: jacobi_average(ar, model, measure, order))
        for route in routes:
            if found := route():
                return found
        return adaptive_average(ar, model, measure, functions, order)

    def roughly(self, kind: Kind, steps: Sequence[int], digits: float) -> Sequence[float] | None:
        def measure(given: Given) -> Sequence[Number]:
            return given.probabilities(DOUBLE, kind, steps)

        found = grid_average(DOUBLE, self.model, measure, 0, _MOST, digits)
        return found and found[0]

    def usual(self) -> float:
        log = float(self.typical(DOUBLE)[0])
        return log if log < 600 else 0.0

    def outlasts(self, bits: int) -> float:
        if self.model.change.scale >= 1 or self.typical(DOUBLE)[0] < 50:
            return 0.0
        # Where the conditional ARL is a thousand times as long, nearly all runs last.
        return 0.99 * self.share(DOUBLE, np.float64(bits * math.log(2) + 7), above=True)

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
        return log_excess(ar, self.model, *(self.model.at(ar, level_at(u)) for u in usual))

    def share(self, ar: Arithmetic, target: Number, above: bool, level: float = 0) -> Number:
        return share(ar, self.model, target, above)
