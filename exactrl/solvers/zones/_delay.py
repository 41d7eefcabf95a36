"""Rules on zones when the change comes after tau points without a signal."""

import math
from dataclasses import dataclass, replace

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._precision import Precision
from exactrl.rules._automaton import automaton
from exactrl.runlength._chain import Chain, Vector
from exactrl.runlength._embedded import MAX_CHAIN, ChainLaw
from exactrl.runlength._trials import Odds, Trials

MAX_MOVES = 20_000_000
MAX_EXACT_TAU = 100


@dataclass(frozen=True)
class Delayed(Trials):
    """The first `tau` trials have the chances `before`."""

    tau: int = 0

    def law(self, precision: Precision, apart: bool = False) -> ChainLaw:
        assert self.before is not None
        if precision.exact and self.tau > MAX_EXACT_TAU:
            raise ValueError(f"an exact run length needs tau <= {MAX_EXACT_TAU}: use digits")
        now, earlier = Odds(self.chances, precision), Odds(self.before, precision)
        machine = automaton(self.rule, self.letters, apart=apart, limit=MAX_CHAIN)
        first = {machine.after(self.history): 1}
        start = dict.fromkeys(self._reached(Chain.driven(machine, *earlier.shape), first), 1)
        shape = replace(Chain.driven(machine, *now.shape), start=start)
        kept = shape.reachable()

        def build(ar: Arithmetic) -> Chain:
            masses = self._masses(ar, Chain.driven(machine, *earlier(ar)), first)
            return replace(Chain.driven(machine, *now(ar)), start=masses).only(kept)

        legend = self._legend(machine, kept, (), precision, apart)
        return ChainLaw(shape.only(kept), build, legend)

    def _reached(self, shape: Chain, first: Vector) -> frozenset[int]:
        """The states in which the change can find the chain. These sets come to repeat."""
        states, seen = frozenset(first), dict[frozenset[int], int]()
        while len(seen) < self.tau and states not in seen:
            seen[states] = len(seen)
            states = frozenset(target for state in states for target in shape.rows[state])
        if len(seen) < self.tau:
            cycle = list(seen)[seen[states] :]
            states = cycle[(self.tau - len(seen)) % len(cycle)]
        if not states:
            raise ValueError(f"tau = {self.tau:,} is too late: every run has ended by then")
        return states

    def _masses(self, ar: Arithmetic, chain: Chain, vector: Vector) -> Vector:
        """Step to the change, or until the masses repeat those of half as many steps."""
        mark, moves = vector, sum(map(len, chain.rows)) + 20
        for t in range(1, self.tau + 1):
            vector = chain.step(vector)
            share = ar.number(1) / ar.centre(sum(vector.values()))
            vector = {state: ar.centre(mass * share) for state, mass in vector.items()}
            if ar is DOUBLE and not min(vector.values()) > 1e-290:
                raise Imprecise("the chance of a state is below the range of a float")
            if t.bit_count() == 1 and ar.aim < math.inf:
                if _same(ar, chain.step(vector), vector, mark):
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
