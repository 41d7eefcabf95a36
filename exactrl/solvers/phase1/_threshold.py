"""A run length of exceedances, averaged over the order statistic that they exceed.

Given that threshold, an observation exceeds it with a chance p, and the chain's entries are
polynomials in p. In control p has a beta law, whatever the data's own. So this is the average of a
precedence chart with one limit, and the quadrature and its error control are those of
`order_statistics`.

In a steady state, each user's chart has run in control with that user's own threshold. A change
after tau points is reached only with some chance S(p), so a result g is averaged as E[S g] / E[S].

As p or 1 - p goes to 0, a moment grows like a whole power of it. That power takes the place of a
precedence chart's number of exceedances in deciding whether the average is finite.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from exactrl.numerics._arithmetic import PROBE, RATIONALS, Arithmetic
from exactrl.numerics._axis import between, level_at
from exactrl.numerics._beta import beta_tails
from exactrl.numerics._errors import AccuracyError, TooLarge
from exactrl.numerics._order_statistics import log_odds_moments
from exactrl.numerics._roots import rising_root
from exactrl.numerics._types import Array, Number
from exactrl.runlength._chain import Chain, Kind
from exactrl.solvers._scheme import Measure
from exactrl.solvers.finite._machine import Machine, MachineLaw
from exactrl.solvers.phase1._averaged import UnconditionalLaw
from exactrl.solvers.phase1.order_statistics._adaptive import adaptive_average
from exactrl.solvers.phase1.order_statistics._conditional_arl import log_excess_of
from exactrl.solvers.phase1.order_statistics._exact import exact_probabilities
from exactrl.solvers.phase1.order_statistics._model import PrecedenceModel
from exactrl.statistics._exceedance import ExceedanceLaw
from exactrl.statistics._lattice import binomial
from exactrl.statistics._law import Timeline

MAX_STATES = 400
"""The chain is solved at some hundreds of thresholds, which for this many takes seconds."""
MAX_MOVES_BEFORE_CHANGE = 100_000
"""The limit on tau times the chain's moves, which are followed one by one."""
_LARGE_CHAIN = 80  # states, beyond which the chains are stepped one point at a time
_MAX_LARGE_CHAIN_STEPS = 2100  # which take a few seconds
_MAX_EXACT_DEGREE = 600  # of a probability as a polynomial in p
_DEPTH = 10**6  # at p = 10^-_DEPTH, a polynomial's constant is nothing beside its power
_FARTHEST_LOG_ODDS = 700  # of a p that floats can hold
_ZOOM = 40  # the parts into which the interval about a peak is cut, which gains three digits of it


@dataclass(frozen=True)
class _GivenThreshold:
    """The chart given its threshold, as a `PrecedenceModel` needs to see it."""

    outline: MachineLaw
    """The run length at some one threshold, which has the automaton that all of them share."""
    ranks: list[int]
    """The numbers of exceedances at which the automaton's letters begin, and then their end."""
    shortest: int
    head_start: bool = False

    def chain(self, chances: Sequence[Number]) -> Chain:
        """The chain, from an observation's chances of falling on either side of the threshold."""
        masses = binomial(self.ranks[-1] - 1, *chances)
        cells = [sum(masses[a:b]) if a < b else None for a, b in itertools.pairwise(self.ranks)]
        return Chain.driven(self.outline.pair.automaton, cells)


@dataclass(frozen=True)
class _ThresholdModel(PrecedenceModel):
    """The threshold as a precedence chart's only limit. With a `tau`, its `start` is "tau"."""

    def margin(self, order: int) -> float:
        """Infinite, to turn off the shortcuts for a precedence chart's far tails."""
        return math.inf


class AverageOverThreshold(UnconditionalLaw):
    """The run length of a machine that reads each sample's number of exceedances."""

    method = "Markov chain averaged over the threshold"
    subject = "an exceedance chart"

    def __init__(self, machine: Machine, points: Timeline) -> None:
        """Refuse a chain that is too large, and describe the threshold."""
        law = cast(ExceedanceLaw, points.final)
        self._n, self._tau = law.values[-1], points.tau
        self._outline = MachineLaw(machine, law, points.before, points.start, points.tau)
        self._size = len(self._outline.shape)
        if self._size > MAX_STATES:
            raise TooLarge(
                f"an average over the threshold takes {MAX_STATES} states, not {self._size:,}: "
                "round k to fewer decimals, or use simulate"
            )
        if self._tau * self._outline.shape.move_count > MAX_MOVES_BEFORE_CHANGE:
            most = MAX_MOVES_BEFORE_CHANGE // self._outline.shape.move_count
            raise TooLarge(f"for this chart of exceedances tau is at most {most:,}: use simulate")
        if self._size > _LARGE_CHAIN:
            self.steps_per_call = 3
        self.shortest = self._outline.shortest
        self._given = _GivenThreshold(self._outline, law.ranks(machine.cuts), self.shortest)
        m, rank = law.statistic.size, law.statistic.order
        start = "tau" if self._tau else points.start
        self.model = _ThresholdModel(m, 1, 1, None, rank, self._given, law.change, start, self._tau)

    def _growing_ends(self, order: int) -> list[PrecedenceModel]:
        """For each end of p's range where this moment grows, a precedence chart whose ARL does so.

        The power at which it grows is read off its value at an extremely small p, or 1 - p. A later
        change makes no difference, since at such an end almost every point is the same.
        """
        model = self.model
        with PROBE.active():
            tiny, one = PROBE.number(10) ** -_DEPTH, PROBE.number(1)
            moments = [self._given.chain(p).moments(order)[-1] for p in ((tiny, one), (one, tiny))]
            powers = [round(PROBE.magnitude(moment) / _DEPTH) for moment in moments]
        limits = (model.b, None), (None, model.b)  # the threshold as a lower limit, or as an upper
        return [
            PrecedenceModel(model.m, 1, 1, a, b, replace(self._given, shortest=power), model.change)
            for power, (a, b) in zip(powers, limits, strict=True)
            if power
        ]

    def finite(self, order: int) -> bool:
        return self._outline.finite(1) and all(end.finite(1) for end in self._growing_ends(order))

    def longest(self) -> float:
        return self._outline.longest()

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        """A run never ends if its threshold is beyond the support of the changed data."""
        if not self._outline.finite(1):
            return 0, 1
        model, never = self.model, 0
        for end in self._growing_ends(1):
            side = end.sides[0].sign
            if not model.change.tail(side).index:
                if self._tau:
                    raise AccuracyError(
                        "a run may never end, which is not computed with tau: use simulate"
                    )
                first, second = model.spacings
                below, above = beta_tails(ar, first, second, *model.change.edge(ar, side))
                never = never + (above if side > 0 else below)
        return 1 - never, never

    def average(
        self, ar: Arithmetic, measure: Measure, functions: int, order: int
    ) -> tuple[Array, float]:
        if order and any(end.power_tail_depth(ar, 1) for end in self._growing_ends(order)):
            raise AccuracyError(f"moment {order} is finite, but converges too slowly to compute")
        if not self._tau:
            return adaptive_average(ar, self.model, measure, functions, order)
        totals, digits = adaptive_average(
            ar, self.model, lambda given: [*measure(given), 1], functions + 1, order
        )
        return totals[:-1] / totals[-1], digits

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        """The probabilities at the given steps, within the limits of size of each arithmetic."""
        is_small = steps[-1] * self._n <= _MAX_EXACT_DEGREE
        is_plain = self.model.change.in_control and self.model.start == "zero"
        if ar.aim == math.inf and not (is_plain and is_small):
            raise AccuracyError(
                f"exact probabilities are for k n <= {_MAX_EXACT_DEGREE}, in control and from the "
                "start: use digits"
            )
        if self._size > _LARGE_CHAIN and steps[-1] > _MAX_LARGE_CHAIN_STEPS:
            raise TooLarge(
                f"with over {_LARGE_CHAIN} states, probabilities stop at "
                f"{_MAX_LARGE_CHAIN_STEPS:,} points: use simulate"
            )
        if ar is RATIONALS:
            return exact_probabilities(self.model, kind, steps)
        return super().probabilities(ar, kind, steps)

    def _log_excess(self, ar: Arithmetic, log_odds: Array) -> Array:
        """The log excess, for thresholds whose in-control levels have these log odds."""
        chain, _ = self.model.from_change(ar, self.model.at_limit(ar, level_at(log_odds)))
        return log_excess_of(ar, chain, self.shortest)

    def typical(self, ar: Arithmetic) -> Array:
        mean, _ = log_odds_moments(self.model.m, self.model.orders[0])
        return self._log_excess(ar, ar.array([mean]))

    def share(self, ar: Arithmetic, target: Number, above: bool, level: float = 0) -> Number:
        """The conditional ARL need not be monotone in the threshold, so every crossing is found."""

        def miss(log_odds: Array) -> Array:
            return self._log_excess(ar, log_odds) - target

        grid, misses = self._sampled(ar, miss)
        is_over = (misses > 0).astype(bool)
        at = np.flatnonzero(is_over[1:] != is_over[:-1])
        signs, roots = np.where(is_over[at], -1, 1), ar.zeros(0)
        if len(at):
            roots = rising_root(ar, lambda x, which: signs[which] * miss(x), grid[at], grid[at + 1])
        zero, one = ar.number(0), ar.number(1)
        first, second = self.model.spacings
        at_roots = (beta_tails(ar, first, second, *level_at(root)) for root in roots)
        # The stretches between the crossings are above and below the target by turns.
        stretches = list(itertools.pairwise([(zero, one), *at_roots, (one, zero)]))
        wanted = stretches[::2] if is_over[0] == above else stretches[1::2]
        return sum((between(*stretch) for stretch in wanted), zero)

    def _sampled(self, ar: Arithmetic, miss: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Log odds between which a function changes its sign at most once, and its values there."""
        mean, sd = log_odds_moments(self.model.m, self.model.orders[0])
        deviations = np.linspace(-10, 10, 81)
        likely, wide = mean + sd * deviations, 3 * deviations
        grid = ar.array(np.unique([-_FARTHEST_LOG_ODDS, *likely, *wide, _FARTHEST_LOG_ODDS]))
        values = ar.centre(miss(grid))
        for _ in range(int(ar.aim) // 2):  # close in on the peak, where two crossings may meet
            top = int(values.argmax())
            if top in (0, len(grid) - 1) or values[top] > 0:
                break
            low, high = grid[top - 1], grid[top + 1]
            near = ar.centre(low + (high - low) * ar.array(range(1, _ZOOM)) / _ZOOM)
            grid = np.concatenate([grid[:top], near, grid[top + 1 :]])
            values = np.concatenate([values[:top], ar.centre(miss(near)), values[top + 1 :]])
        return grid, values
