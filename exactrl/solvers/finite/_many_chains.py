"""One automaton under many laws of its points, as one chain whose entries are arrays."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._types import Array, Number
from exactrl.runlength._chain import Chain, Vector
from exactrl.runlength._costs import Cost, total_cost
from exactrl.runlength._steady import normalised, steady_state
from exactrl.solvers._drifting_runs import DriftingRuns
from exactrl.solvers._scheme import Batch, ConditionalRunLength, Measure
from exactrl.statistics._law import PointLaw, Timeline

# Under a drift, so many moves take a few seconds. The zones' chances count as more at each point.
_MAX_DRIFT_MOVES, _MOVES_PER_POINT = 1_000_000, 100
_FEW_STEPS = 100  # up to so many before the change are quicker one by one than by squaring


@dataclass(frozen=True)
class _ChainWithCosts(Chain):
    """A chain that also knows the interval and the size of the next sample from each state."""

    costs: Mapping[Cost, Sequence[Number]] = field(default_factory=dict)

    def expected_total(self, cost: Cost, adjusted: bool) -> Number:
        costs = self.costs[cost]
        totals = self.factors.solve(costs)
        return total_cost([(mass, costs[i], totals[i]) for i, mass in self.start.items()], adjusted)


def measure_chains(
    ar: Arithmetic,
    chain_of: Callable[[PointLaw], Chain],
    points: Timeline,
    offsets: Array,
    factors: Array,
    measure: Measure,
    costs: Mapping[Cost, Sequence[Number]] | None = None,
) -> Batch:
    """A measure of the run length of each (Y - offset) * factor, but for any that underflow spoils.

    `chain_of` takes an array of laws to their chain, whose states the `costs` go with.
    """
    chain = chain_of(points.final.mapped(offsets, factors))
    if points.delayed:
        in_control = chain_of(points.before.mapped(offsets, factors))
        chain = replace(chain, start=_masses_at_change(ar, in_control, points))
    zeros = ar.zeros(len(offsets))  # added to any value that is the same for all the laws
    run: ConditionalRunLength
    if points.drift:
        chains = (chain_of(law.mapped(offsets, factors)) for law in points.early(ar))
        most = _MAX_DRIFT_MOVES // (chain.move_count + _MOVES_PER_POINT)
        run = DriftingRuns(_pmf_and_sf(chain.start, chains, zeros), most)
    else:
        states = chain.reachable()
        chain = chain.only(states)
        kept = {cost: [each[state] for state in states] for cost, each in (costs or {}).items()}
        run = _ChainWithCosts(chain.rows, chain.exits, chain.start, costs=kept)
    values = np.array([zeros + value for value in measure(run)])
    laws = np.flatnonzero(~np.isnan(ar.magnitude(values)).any(axis=0))
    return Batch(laws, values[:, laws])


def _pmf_and_sf(
    masses: Vector, chains: Iterable[Chain], zeros: Array
) -> Iterator[tuple[Array, Array]]:
    """P(T = t) and P(T > t), when each point has the next of some chains."""
    for chain in chains:
        signal, masses = chain.absorbed(masses), chain.step(masses)
        yield zeros + signal, zeros + sum(masses.values())


def _masses_at_change(ar: Arithmetic, in_control: Chain, points: Timeline) -> Vector:
    """The distribution of the state when the change comes, given that there has been no signal."""
    states = in_control.reachable()
    chain = in_control.only(states)
    if not points.tau:
        masses = steady_state(ar, chain, points.start)
    elif points.tau > _FEW_STEPS:
        masses = normalised(chain._leap(ar, chain.start, 0, points.tau)[0])
    else:
        masses = chain.start
        for _ in range(points.tau):
            masses = normalised(chain.step(masses))
    if ar is not DOUBLE:
        masses = {state: ar.centre(mass) for state, mass in masses.items()}
    return {states[number]: mass for number, mass in masses.items()}
