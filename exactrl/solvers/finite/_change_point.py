"""Rules on zones when the change comes after tau points without a signal."""

import math
from dataclasses import dataclass

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.runlength._chain import Chain, Vector
from exactrl.runlength._trials import Trials

MAX_MOVES = 20_000_000


@dataclass(frozen=True)
class Delayed(Trials):
    """The first `tau` trials have the chances `before`."""

    tau: int = 0
    _delayed = True

    def _reached(self, lead: Chain) -> frozenset[int]:
        """These sets come to repeat."""
        states, seen = frozenset(lead.start), dict[frozenset[int], int]()
        while len(seen) < self.tau and states not in seen:
            seen[states] = len(seen)
            states = frozenset(target for state in states for target in lead.rows[state])
        if len(seen) < self.tau:
            cycle = list(seen)[seen[states] :]
            states = cycle[(self.tau - len(seen)) % len(cycle)]
        if not states:
            raise ValueError(f"tau = {self.tau:,} is too late: every run has ended by then")
        return states

    def _masses(self, ar: Arithmetic, lead: Chain) -> Vector:
        """Step to the change, or until the masses repeat those of half as many steps."""
        mark, vector, moves = lead.start, lead.start, sum(map(len, lead.rows)) + 20
        for t in range(1, self.tau + 1):
            vector = lead.step(vector)
            share = ar.number(1) / ar.centre(sum(vector.values()))
            vector = {state: ar.centre(mass * share) for state, mass in vector.items()}
            if ar is DOUBLE and not min(vector.values()) > 1e-290:
                raise Imprecise("the chance of a state is below the range of a float")
            if t.bit_count() == 1 and ar.aim < math.inf:
                if _same(ar, lead.step(vector), vector, mark):
                    break
                mark = vector
            if t * moves > MAX_MOVES:
                raise AccuracyError(f"the chart has not forgotten its start after {t:,} points")
        return vector


def _same(ar: Arithmetic, *vectors: Vector) -> bool:
    """Whether all are in proportion."""
    if any(vector.keys() != vectors[0].keys() for vector in vectors):
        return False
    rows = np.array([[vector[state] for state in vectors[0]] for vector in vectors], dtype=ar.dtype)
    ratios = rows[1:] / rows[0]
    return bool((ar.magnitude(ratios / ratios[:, :1] - 1) < -ar.aim - 1.5).all())
