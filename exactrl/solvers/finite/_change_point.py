"""Rules on zones when the change comes after tau points without a signal.

Let N be the transitions of the chain in control and s its start. Given no signal so far, the change
finds the chain in the distribution s N^tau, scaled to sum to 1, and that is the start of the chain
after the change. It is found by taking the steps one at a time. For a large tau the distribution
stops changing, as it reaches the conditional steady state, and the remaining steps are skipped.
"""

import math
from dataclasses import dataclass

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.runlength._chain import Chain, Vector
from exactrl.runlength._trials import Trials

MAX_MOVES = 20_000_000
"""The most transitions that are followed in all, which bounds the time taken."""
_MOVES_PER_STEP = 20
"""The fixed cost of a step, counted as so many transitions."""
_TINY = 1e-290
"""A smaller chance, times those of the next step, would lose digits to underflow."""
_SPARE_DIGITS = 1.5
"""Two distributions are the same if they agree to so many more digits than the result needs."""


@dataclass(frozen=True)
class TrialsWithChangePoint(Trials):
    """The first `tau` trials have the chances `before`, and the run length counts from there."""

    tau: int = 0
    _delayed = True

    def _reached(self, lead: Chain) -> frozenset[int]:
        """The states that the in-control chain can be in after tau steps.

        Each such set decides the next, so the sets come to repeat in a cycle.
        """
        states = frozenset(lead.start)
        first_seen: dict[frozenset[int], int] = {}
        while len(first_seen) < self.tau and states not in first_seen:
            first_seen[states] = len(first_seen)
            states = frozenset(target for state in states for target in lead.rows[state])
        if len(first_seen) < self.tau:
            cycle = list(first_seen)[first_seen[states] :]
            states = cycle[(self.tau - len(first_seen)) % len(cycle)]
        if not states:
            raise ValueError(f"tau = {self.tau:,} is too late: every run has ended by then")
        return states

    def _masses(self, ar: Arithmetic, lead: Chain) -> Vector:
        """The distribution of the state after tau steps, given no signal.

        At each power of two it is compared with the distribution after half as many steps, which
        shows a slow change, and with the one a step later, which shows a periodic one.
        """
        masses = halfway = lead.start
        moves = sum(len(row) for row in lead.rows) + _MOVES_PER_STEP
        for t in range(1, self.tau + 1):
            masses = lead.step(masses)
            factor = ar.number(1) / ar.centre(sum(masses.values()))
            masses = {state: ar.centre(mass * factor) for state, mass in masses.items()}
            if ar is DOUBLE and not min(masses.values()) > _TINY:
                raise Imprecise("the chance of a state is below the range of a float")
            is_power_of_two = t.bit_count() == 1
            if is_power_of_two and ar.aim < math.inf:
                if _in_proportion(ar, lead.step(masses), masses, halfway):
                    break
                halfway = masses
            if t * moves > MAX_MOVES:
                raise AccuracyError(f"the chart has not forgotten its start after {t:,} points")
        return masses


def _in_proportion(ar: Arithmetic, first: Vector, *others: Vector) -> bool:
    """Whether each of the other vectors is a multiple of the first."""
    if any(other.keys() != first.keys() for other in others):
        return False
    rows = np.array([[each[state] for state in first] for each in (first, *others)], dtype=ar.dtype)
    ratios = rows[1:] / rows[0]
    departures = ratios / ratios[:, :1] - 1
    return bool((ar.magnitude(departures) < -ar.aim - _SPARE_DIGITS).all())
