"""Proved bounds for a finite chain.

Each chance is enclosed in a ball. The chain's moments and probabilities come from those chances by
finitely many sums, products and quotients, so the same operations on balls enclose them.
"""

from collections.abc import Sequence
from typing import Any

from flint import arb, arb_mat

from exactrl.numerics._arithmetic import Ball
from exactrl.runlength._bounds import NoProof, Proof
from exactrl.runlength._chain import Chain
from exactrl.runlength._chain_pair import LawAfterChange
from exactrl.runlength._embedded import require_solvable
from exactrl.runlength._law import Kind
from exactrl.runlength._markov import _MatrixPair
from exactrl.runlength._steady import normalised
from exactrl.runlength._trials import _TrialsPair
from exactrl.solvers.finite._analytical_runs import ChainLawInRuns
from exactrl.solvers.finite._machine import MachinePair
from exactrl.solvers.proofs._balls import enclosed
from exactrl.solvers.proofs._letter_chances import chances_of_machine, chances_of_trials
from exactrl.solvers.proofs._steady_state import conditional_steady_state
from exactrl.statistics._lattice import ENDLESS, Lattice

_MAX_PRODUCTS = 20_000_000  # of balls in Python, which take some tens of seconds
_MATRIX_SPEED = 20  # so many products within one of flint's matrices take as long as one in Python


class FiniteChainProof(Proof):
    """The chain of a law, with a ball for each chance."""

    def __init__(self, law: LawAfterChange | ChainLawInRuns) -> None:
        if "bias" in vars(law):  # which only the Brook-Evans approximation sets, even if to 0
            raise NoProof("for a chain that only approximates its chart")
        self._law = law

    def is_finite(self, order: int) -> bool:
        """A signal is certain if each state has a way to one, which the chain's graph decides."""
        ar = Ball(10, 10, 128)
        with ar.active():
            chain = _from_change(ar, self._law)  # which refuses chances that cannot be enclosed
            if self._law.finite(order):
                return True
            chances = [p for row in (*chain.rows, chain.start) for p in row.values()]
            if not all(p > 0 for p in chances):
                raise NoProof("when a chance may be 0")
        if _has_unbounded_counts(self._law):  # a limit may only be beyond the largest count tried
            raise NoProof("for an infinite moment on counts that have no largest value")
        return False

    def is_constant(self) -> bool:
        return self._law.shortest == self._law.longest()

    def moments(self, ar: Ball, orders: Sequence[int]) -> list[arb]:
        require_solvable(ar, self._law.shape)
        moments = _from_change(ar, self._law).moments(max(orders))
        return [arb(moments[order - 1]) for order in orders]

    def probability(self, ar: Ball, kind: Kind, step: int) -> arb:
        return chain_probability(_from_change(ar, self._law), kind, step)


def _has_unbounded_counts(law: Any) -> bool:
    counts = getattr(getattr(law, "pair", None), "after", None)
    return isinstance(counts, Lattice) and counts.values.stop == ENDLESS


def _from_change(ar: Ball, law: Any) -> Chain:
    """The chain after the change, started from where the change finds the chart."""
    if isinstance(law, ChainLawInRuns):
        return law.from_points(_from_change(ar, law.in_points))
    reached = law._reached
    chain = _enclosed_chain(ar, law.pair, changed=True)
    if not reached.before:
        return chain.only(reached.after)
    in_control = _enclosed_chain(ar, law.pair, changed=False).only(reached.before)
    masses: Any
    if law._tau:
        masses = normalised(_advanced(in_control, law._tau)[0])
    else:
        require_solvable(ar, in_control)
        if law._start == "conditional":
            masses = conditional_steady_state(ar, in_control)
        else:
            masses = normalised(in_control.factors.solve_left(in_control.start))
    start = {reached.before[place]: masses[place] for place in reached.at_change}
    return chain.starting(start).only(reached.after)


def chain_probability(chain: Chain, kind: Kind, step: int) -> arb:
    """P(T = step), P(T <= step) or P(T > step) for a chain of balls."""
    masses, ended = _advanced(chain, step - 1 if kind == "pmf" else step)
    if kind == "pmf":
        return arb(chain.absorbed(masses))
    return arb(ended if kind == "cdf" else sum(masses.values()))


def _advanced(chain: Chain, steps: int) -> tuple[Any, Any]:
    """The masses on the states after so many steps, and the mass that has been absorbed."""
    size = len(chain)
    by_steps = steps * (chain.move_count + size)
    by_squares = 2 * steps.bit_length() * (size + 1) ** 3 // _MATRIX_SPEED
    if min(by_steps, by_squares) > _MAX_PRODUCTS:
        raise NoProof(f"for {steps:,} points of a chain with {size:,} states")
    if by_steps <= by_squares:
        masses, ended = {state: arb(p) for state, p in chain.start.items()}, arb(0)
        for _ in range(steps):
            ended += chain.absorbed(masses)
            masses = dict(chain.step(masses))
        return masses, ended
    rows: list[Any] = [
        {**row, size: out or 0} for row, out in zip(chain.rows, chain.exits, strict=True)
    ]
    rows.append({size: 1})
    matrix = arb_mat([[row.get(j, 0) for j in range(size + 1)] for row in rows])
    start = arb_mat([[chain.start.get(j, 0) for j in range(size + 1)]])
    *alive, ended = (start * matrix**steps).entries()
    return dict(enumerate(alive)), ended


def _enclosed_chain(ar: Ball, pair: Any, changed: bool) -> Chain:
    """One chain of a pair, with a ball for each chance."""
    if isinstance(pair, _MatrixPair):
        return (pair.after if changed else pair.before)._matrices.exact._chain(enclosed)
    if isinstance(pair, _TrialsPair):
        rows = chances_of_trials(ar, pair.trials, changed)
    elif isinstance(pair, MachinePair):
        rows = [chances_of_machine(ar, pair.machine, pair.after if changed else pair.before)]
    else:
        raise NoProof("for this kind of chain")
    letters = []
    for row, possible in zip(rows, pair.possible(changed), strict=True):
        chances = [arb(0) if p is None else arb(p) for p in row]
        if not all(can or p.is_zero() for p, can in zip(chances, possible, strict=True)):
            raise NoProof("when a chance may be 0")
        letters.append([p if can else None for p, can in zip(chances, possible, strict=True)])
    return Chain.driven(pair.automaton, *letters)
