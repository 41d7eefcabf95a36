"""A run length of exceedances, averaged over the order statistic that they exceed.

Given that threshold, an observation exceeds it with a chance p, and the chain's entries are
polynomials in p. As p or 1 - p goes to 0, a moment grows like a whole power of it. That power takes
the place of a precedence chart's number of exceedances in deciding whether the average is finite.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from exactrl.numerics._arithmetic import PROBE, RATIONALS, Arithmetic, Number
from exactrl.numerics._axis import between, level_at
from exactrl.numerics._beta import beta_tails
from exactrl.numerics._errors import AccuracyError, TooLarge
from exactrl.numerics._order_statistics import log_odds_moments
from exactrl.numerics._roots import rising_root
from exactrl.runlength._chain import Chain, Kind
from exactrl.solvers._scheme import Measure
from exactrl.solvers.finite._machine import Machine, MachineLaw
from exactrl.solvers.phase1._averaged import Averaged
from exactrl.solvers.phase1.order_statistics._adaptive import adaptive_average
from exactrl.solvers.phase1.order_statistics._conditional_arl import log_excess
from exactrl.solvers.phase1.order_statistics._exact import exact_probabilities
from exactrl.solvers.phase1.order_statistics._model import PrecedenceModel
from exactrl.statistics._exceedance import ExceedanceLaw
from exactrl.statistics._lattice import binomial

MAX_STATES = 400
_DEPTH = 10**6  # at p = 10^-_DEPTH, a polynomial's constant is nothing beside its power


@dataclass(frozen=True)
class _Given:
    plain: MachineLaw
    ranks: list[int]
    shortest: int

    def chain(self, chances: Sequence[Number]) -> Chain:
        masses = binomial(self.ranks[-1] - 1, *chances)
        cells = [sum(masses[a:b]) if a < b else None for a, b in itertools.pairwise(self.ranks)]
        return Chain.driven(self.plain.pair.automaton, cells)


class _Anywhere(PrecedenceModel):
    """The threshold alone: the shortcuts for a precedence chart's far tails do not apply."""

    def margin(self, order: int) -> float:
        return math.inf


class AverageOverThreshold(Averaged):
    method = "Markov chain averaged over the threshold"
    subject = "an exceedance chart"

    def __init__(self, machine: Machine, law: ExceedanceLaw) -> None:
        self._plain, self._n = MachineLaw(machine, law), law.values[-1]
        if (size := len(self._plain.shape)) > MAX_STATES:
            raise TooLarge(
                f"an average over the threshold takes {MAX_STATES} states, not {size:,}: round k "
                "to fewer decimals, or use simulate"
            )
        self.steps_per_call = 7 if size <= 80 else 3
        self._given = _Given(self._plain, law.ranks(machine.cuts), self._plain.shortest)
        m, r = law.statistic.size, law.statistic.order
        self.model = _Anywhere(m, 1, 1, None, r, self._given, law.change)
        self.shortest = self._plain.shortest

    def _ends(self, order: int) -> list[PrecedenceModel]:
        """For each end of the threshold's range at which a moment grows, a chart that does too."""
        with PROBE.active():
            tiny, one, model = PROBE.number(10) ** -_DEPTH, PROBE.number(1), self.model
            chains = (self._given.chain(level) for level in ((tiny, one), (one, tiny)))
            powers = [round(PROBE.magnitude(x.moments(order)[-1]) / _DEPTH) for x in chains]
        return [
            PrecedenceModel(model.m, 1, 1, a, b, replace(self._given, shortest=power), model.change)
            for power, a, b in zip(powers, (model.b, None), (None, model.b), strict=True)
            if power
        ]

    def finite(self, order: int) -> bool:
        return self._plain.finite(1) and all(end.finite(1) for end in self._ends(order))

    def longest(self) -> float:
        return self._plain.longest()

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        if not self._plain.finite(1):
            return 0, 1
        model = self.model
        never = sum(
            beta_tails(ar, *model.spacings, *model.change.edge(ar, side))[side > 0]  # type: ignore[call-arg]
            for side in (end.sides[0].sign for end in self._ends(1))
            if not model.change.tail(side).index
        )
        return 1 - never, never

    def average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Number, float]:
        if order and any(end.power_tail_depth(ar, 1) for end in self._ends(order)):
            raise AccuracyError(f"moment {order} is finite, but converges too slowly to compute")
        return adaptive_average(ar, self.model, measure, functions, order)

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        if ar.aim == math.inf and not (self.model.change.in_control and steps[-1] * self._n <= 600):
            raise AccuracyError("exact probabilities are for k n <= 600, in control: use digits")
        if len(self._plain.shape) > 80 and steps[-1] > 2100:
            raise TooLarge("with over 80 states, probabilities stop at 2,100 points: use simulate")
        if ar is RATIONALS:
            return exact_probabilities(self.model, kind, steps)
        return super().probabilities(ar, kind, steps)

    def _excess(self, ar: Arithmetic, u: Number) -> Number:
        return log_excess(ar, self.model, self.model.at_limit(ar, level_at(u)))

    def typical(self, ar: Arithmetic) -> Number:
        return self._excess(ar, ar.array([log_odds_moments(self.model.m, self.model.orders[0])[0]]))

    def share(self, ar: Arithmetic, target: Number, above: bool, level: float = 0) -> Number:
        """The conditional ARL need not be monotone in the threshold: find every crossing."""

        def excess(u: Number) -> Number:
            return self._excess(ar, u) - target

        mean, sd = log_odds_moments(self.model.m, self.model.orders[0])
        steps = np.linspace(-10, 10, 81)
        u = ar.array(np.unique([-700, *(mean + sd * steps), *(3 * steps), 700]))
        values = ar.centre(excess(u))
        for _ in range(int(ar.aim) // 2):  # close in on the peak, where two crossings may meet
            if not 0 < (top := int(values.argmax())) < len(u) - 1 or values[top] > 0:
                break
            near = ar.centre(u[top - 1] + (u[top + 1] - u[top - 1]) * ar.array(range(1, 40)) / 40)
            u = np.concatenate([u[:top], near, u[top + 1 :]])
            values = np.concatenate([values[:top], ar.centre(excess(near)), values[top + 1 :]])
        over = (values > 0).astype(bool)
        at = np.flatnonzero(over[1:] != over[:-1])
        signs, roots = np.where(over[at], -1, 1), ar.zeros(0)
        if len(at):
            roots = rising_root(ar, lambda x, which: signs[which] * excess(x), u[at], u[at + 1])
        zero, one, (first, second) = ar.number(0), ar.number(1), self.model.spacings
        levels = [(zero, one), *(beta_tails(ar, first, second, *level_at(x)) for x in roots)]
        parts = list(itertools.pairwise([*levels, (one, zero)]))
        return sum((between(*part) for part in parts[int(over[0] != above) :: 2]), zero)
