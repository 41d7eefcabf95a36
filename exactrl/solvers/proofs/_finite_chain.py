"""Proved bounds for a finite chain.

Each chance is enclosed in a ball. The chain's moments and probabilities come from those chances by
finitely many sums, products and quotients, so the same operations on balls enclose them.
"""

import itertools
from collections.abc import Sequence
from typing import Any

from flint import arb, arb_mat

from exactrl.numerics._arithmetic import Ball
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._formulas import Formulas
from exactrl.runlength._bounds import NoProof, Proof
from exactrl.runlength._chain import Chain
from exactrl.runlength._chain_pair import LawAfterChange
from exactrl.runlength._embedded import require_solvable
from exactrl.runlength._law import Kind
from exactrl.runlength._markov import _MatrixPair
from exactrl.runlength._steady import normalised
from exactrl.runlength._trials import _TrialsPair
from exactrl.schemes._expression import POINT, Expression
from exactrl.solvers._zones import Zones
from exactrl.solvers.finite._cusum_on_lattice import LatticeCusum
from exactrl.solvers.finite._machine import Machine, MachinePair
from exactrl.solvers.finite._rule_on_lattice import LatticeMachine
from exactrl.solvers.finite._rule_on_zones import ZoneLine, ZoneMachine
from exactrl.solvers.finite._runs_rules_on_lattice import LatticeRunsRules
from exactrl.solvers.finite._update_rule import RuleMachine
from exactrl.solvers.proofs._balls import enclosed, normal_cdf
from exactrl.statistics._law import Gaussian

_MAX_PRODUCTS = 20_000_000  # of balls in Python, which take some tens of seconds
_MATRIX_SPEED = 20  # so many products within one of flint's matrices take as long as one in Python


class FiniteChainProof(Proof):
    """The chain of a law, with a ball for each chance."""

    def __init__(self, law: LawAfterChange) -> None:
        if "bias" in vars(law):  # which only the Brook-Evans approximation sets, even if to 0
            raise NoProof("for a chain that only approximates its chart")
        if law._start == "conditional" and not law._tau:
            raise NoProof("for the conditional steady state")
        self._law = law

    def is_finite(self, order: int) -> bool:
        """A signal is certain if each state has a way to one, which the chain's graph decides."""
        ar = Ball(10, 10, 128)
        with ar.active():
            chain = self._chain(ar)  # which refuses chances that cannot be enclosed
            if self._law.finite(order):
                return True
            chances = [p for row in (*chain.rows, chain.start) for p in row.values()]
            if not all(p > 0 for p in chances):
                raise NoProof("when a chance may be 0")
        return False

    def is_constant(self) -> bool:
        return self._law.shortest == self._law.longest()

    def moments(self, ar: Ball, orders: Sequence[int]) -> list[arb]:
        require_solvable(ar, self._law.shape)
        moments = self._chain(ar).moments(max(orders))
        return [arb(moments[order - 1]) for order in orders]

    def probability(self, ar: Ball, kind: Kind, step: int) -> arb:
        return chain_probability(self._chain(ar), kind, step)

    def _chain(self, ar: Ball) -> Chain:
        """The chain after the change, started from where the change finds the chart."""
        law, reached = self._law, self._law._reached
        chain = _enclosed_chain(ar, law.pair, changed=True)
        if reached.before:
            in_control = _enclosed_chain(ar, law.pair, changed=False).only(reached.before)
            if law._tau:
                masses = normalised(_advanced(in_control, law._tau)[0])
            else:
                require_solvable(ar, in_control)
                masses = normalised(in_control.factors.solve_left(in_control.start))
            chain = chain.starting({reached.before[i]: masses[i] for i in reached.at_change})
        return chain.only(reached.after)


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


class _FormulasInBalls(Formulas):
    """The arithmetic of `exact=True`, with each formula replaced by a ball around its value.

    Code that is given this takes its exact route, on which no sum is cut short.
    """

    def __init__(self, formulas: Sequence[Any] = ()) -> None:
        self.generators = Formulas.of(formulas).generators if formulas else ()

    def number(self, value: object) -> Any:
        return enclosed(value)


def _enclosed_chain(ar: Ball, pair: Any, changed: bool) -> Chain:
    """One chain of a pair. Only the kinds of chance that are known to be enclosed are accepted."""
    if isinstance(pair, _MatrixPair):
        return (pair.after if changed else pair.before)._matrices.exact._chain(enclosed)
    if isinstance(pair, _TrialsPair):
        rows = _chances_of_trials(ar, pair, changed)
    elif isinstance(pair, MachinePair):
        rows = [_chances_of_machine(ar, pair.machine, pair.after if changed else pair.before)]
    else:
        raise NoProof("for this kind of chain")
    letters = []
    for row, possible in zip(rows, pair.possible(changed), strict=True):
        chances = [arb(0) if p is None else arb(p) for p in row]
        if not all(can or p.is_zero() for p, can in zip(chances, possible, strict=True)):
            raise NoProof("when a chance may be 0")
        letters.append([p if can else None for p, can in zip(chances, possible, strict=True)])
    return Chain.driven(pair.automaton, *letters)


def _chances_of_trials(ar: Ball, pair: _TrialsPair, changed: bool) -> Sequence[Sequence[Any]]:
    """The chances of a pattern's letters, or of the zones of a Shewhart chart."""
    trials = pair.trials
    chances = trials.chances if changed else trials.before or trials.chances
    if trials.has_formulas:
        return chances(_FormulasInBalls())
    zones = getattr(chances, "__self__", None)
    if not isinstance(zones, Zones) or any(map(callable, zones.bounds)):
        raise NoProof("for chances or limits of this kind")
    if zones.exact:
        return [[enclosed(chance) for chance in zones.expressions()]]
    return [_normal_zones(ar, zones.law, zones.bounds)]


def _chances_of_machine(ar: Ball, machine: Machine, law: Any) -> Sequence[Any]:
    """The chances of the cells of a count, or of the zones of an update rule."""
    if isinstance(machine, ZoneMachine):
        lines = _exact_lines(machine)
        return [p for each in machine._laws(law) for p in _normal_zones(ar, each, lines)]
    if isinstance(machine, LatticeMachine):
        _require_exact_states(machine)
    elif isinstance(machine, LatticeCusum):
        _require_exact_states(machine._derived)
    elif not isinstance(machine, LatticeRunsRules):
        raise NoProof("for chances of this kind")
    try:
        return machine.chances(_FormulasInBalls(machine.formulas(law)), law)
    except NoProof:
        raise
    except AccuracyError as error:
        raise NoProof("for counts whose chances have no formula of a useful size") from error


def _require_exact_states(machine: LatticeMachine) -> None:
    """Refuse a rule on counts whose states were merged by rounding, or its cells found by trial."""
    _linear_conditions(machine)
    if machine._grid is None:
        raise NoProof("for a state whose values are not multiples of one fraction")


def _linear_conditions(machine: RuleMachine) -> set[Expression]:
    """The expressions whose signs choose the branch of an update rule, which must be linear."""
    branches = machine._traced.all_branches()
    expressions = {each.expression for branch in branches for each in branch.conditions}
    if not all(expression.is_linear_in(POINT) for expression in expressions):
        raise NoProof("for conditions that are not linear in the point")
    return expressions


def _exact_lines(machine: ZoneMachine) -> list[Any]:
    """The zeros of a rule's conditions, if they are linear and floats told all of them apart."""
    expressions = _linear_conditions(machine)
    lines = [line.formula() for line in machine.lines]
    if {ZoneLine(0.0, expression).formula() for expression in expressions} != set(lines):
        raise NoProof("for lines that floats cannot tell apart")
    return lines


def _normal_zones(ar: Ball, law: Any, lines: Sequence[Any]) -> list[arb]:
    """The chance of each zone between rising lines. A float stands for an infinite line."""
    if type(law) is not Gaussian:
        raise NoProof("for continuous points that are not normal means")
    mean, sd = law.moments(ar)
    tails = [(arb(0), arb(1))]
    for line in lines:
        if isinstance(line, float):
            tails.append((arb(1), arb(0)) if line > 0 else (arb(0), arb(1)))
        else:
            z = (enclosed(line) - mean) / sd
            tails.append((normal_cdf(z), normal_cdf(-z)))
    tails.append((arb(1), arb(0)))
    # Both differences enclose the chance, and that of the smaller tails is the narrower.
    return [
        high[0] - low[0] if high[0] < low[1] else low[1] - high[1]
        for low, high in itertools.pairwise(tails)
    ]
