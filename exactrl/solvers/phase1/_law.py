"""The unconditional run length of a precedence chart."""

import math
from collections.abc import Sequence

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, RATIONALS, Arithmetic, Number
from exactrl.numerics._axis import between, level_at, over_one, place_of
from exactrl.numerics._beta import beta_tails
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.runlength._chain import Chain, Kind
from exactrl.runlength._law import Law
from exactrl.solvers.phase1 import _exact
from exactrl.solvers.phase1._average import average
from exactrl.solvers.phase1._model import Model

_MAX_THEOREM1 = 60


class PrecedenceLaw(Law):
    """The chain's run length given the limits, averaged over reference samples."""

    method = "Markov chain averaged over the limits"
    for_each_call = 7

    def __init__(self, model: Model) -> None:
        self.model = model
        self.shortest = model.shortest

    def finite(self, order: int) -> bool:
        return self.model.finite(order)

    def longest(self) -> float:
        certain = self.model.change.outside() in (side.sign for side in self.model.sides)
        return self.shortest if certain else math.inf

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        if ar is RATIONALS:
            raise AccuracyError(
                "a precedence chart's moments are not rational: ask for them with digits"
            )
        values, digits = average(
            ar, self.model, lambda chain: chain.moments(order, skip), order, order
        )
        if ar is DOUBLE and values[0] < 1e-250 and self.longest() > skip:
            raise Imprecise("a moment is below the range of a float")
        return values, digits

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        if ar is RATIONALS:
            return _exact.probabilities(self.model, kind, steps)
        return average(
            ar, self.model, lambda chain: chain.probabilities(ar, kind, steps), len(steps), 0
        )[0]

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        if ar.aim == math.inf:
            raise AccuracyError("a precedence chart's generating function is not rational")
        return average(ar, self.model, lambda chain: [chain.generating(z)], 1, 0)[0][0]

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

    def theorem1(self, ar: Arithmetic, k: int) -> Number:
        """P(T = k) for the rule 2-of-2-dr, by the paper's alternating sum."""
        model = self.model
        if model.change.in_control:
            beyond = 1 - _exact.symbols(model, k)[0]
            weights = _exact.theorem1_weights(k)
            value = _exact.expectation(model, sum(w * beyond**t for t, w in weights.items()))
            return ar.number(RATIONALS.fraction(value))
        if k > _MAX_THEOREM1:
            raise ValueError(f"out of control, Theorem 1 needs k <= {_MAX_THEOREM1}, not {k}")
        weights = _exact.theorem1_weights(k)

        def powers(chain: Chain) -> list[Number]:
            return [chain.exits[1] ** t for t in weights]  # state 1 signals on any exceedance

        means, digits = average(ar, model, powers, len(weights), 0)
        terms = means * ar.array(list(weights.values()))
        if digits - ar.magnitude(sum(abs(terms))) + ar.magnitude(sum(terms)) < ar.promise:
            raise Imprecise("the terms of Theorem 1 cancel")
        return sum(terms)


def upper_given_lower(ar: Arithmetic, model: Model, lower: Number, point: Number) -> Number:
    """The chances that the upper limit is below and above a point, given the lower limit."""
    gap = between(lower, point)
    whole = gap + point[1]
    return beta_tails(ar, model.counts[1], model.counts[2], gap / whole, point[1] / whole)
