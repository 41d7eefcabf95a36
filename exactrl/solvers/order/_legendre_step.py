"""One step of a chart whose rules compare each point with the one before.

A node is a state of the zone rules, a state of the order rules, and the zone of the last point.
Within its zone, that point's position u on the probability scale has a density, held as Legendre
coefficients on (0, 1). The next point is above it if it falls in a higher zone, below if in a
lower one, and in the same zone above or below according to u: a rise integrates the density from
0 and a fall integrates it from 1. After t steps the density is a polynomial of degree below t, and
its coefficients fall off factorially, so a few of them give many digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._types import Ints
from exactrl.rules._automaton import automaton
from exactrl.rules._rules import Letter, Rule, any_of

MAX_NODES = 100_000
_SPARSE = 3000  # edges, from which a sparse matrix repays its import
_DIRECTIONS = tuple(Letter(step, 0, step) for step in (0, 1, -1))  # so that a step is its index


class EdgeSum:
    """Adds up the rows of an array along a list of edges."""

    def __init__(self, targets: Ints, sources: Ints) -> None:
        order = np.argsort(targets, kind="stable")
        self._edges, self._matrix = (targets[order], sources[order]), cast(Any, None)
        self._targets, self._firsts = np.unique(targets[order], return_index=True)

    def add(self, values: Number, into: Number) -> None:
        count = len(self._edges[0])
        if count > _SPARSE and values.dtype == float:
            if self._matrix is None:
                from scipy.sparse import csr_array

                self._matrix = csr_array((np.ones(count), self._edges), (len(into), len(values)))
            into += self._matrix @ values
        elif count:
            into[self._targets] += np.add.reduceat(values[self._edges[1]], self._firsts)


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes, with the start first, and then one for each signal and zone of the last point."""

    size: int
    zones: Any
    signals: list[frozenset[int]]
    """For each node after the first `size`, the members of the rule that fire."""
    moves: Ints
    """For each of the first nodes and each zone, where a fall leads and where a rise, if it can."""
    whole: EdgeSum
    """Moves that take a node's whole mass: to another zone, or a fall before its correction."""
    rises: EdgeSum
    falls: EdgeSum


@lru_cache(maxsize=8)
def graph(
    rule: Rule, letters: tuple[Letter, ...], history: tuple[tuple[int, int], ...], apart: bool
) -> Graph:
    """The nodes that can be reached after a history of (zone, step) pairs."""
    members = rule.members
    groups = [
        [i for i, each in enumerate(members) if each._ordinal == kind] for kind in (False, True)
    ]
    tables, start = [], []
    for side, (group, alphabet) in enumerate(zip(groups, (letters, _DIRECTIONS), strict=True)):
        machine = automaton(any_of([members[i] for i in group]), alphabet, apart=apart)
        tables.append(machine.table)
        start.append(machine.after([pair[side] for pair in history]))
    nodes = [(start[0], start[1], history[-1][0] if history else -1)]
    numbers, signals = {nodes[0]: 0}, dict[tuple[frozenset[int], int], int]()

    def target(state: int, order: int, zone: int, step: int) -> int:
        after = tables[0][state][zone], tables[1][order][step]
        if after[0] < 0 or after[1] < 0:
            fired = frozenset(
                member
                for code, group in zip(after, groups, strict=True)
                for bit, member in enumerate(group, 1)
                if apart and code < 0 and -code >> bit & 1
            )
            return ~signals.setdefault((fired, zone), len(signals))
        node = (*after, zone)
        if node not in numbers:
            numbers[node] = len(nodes)
            nodes.append(node)
        return numbers[node]

    targets = []
    for state, order, last in nodes:
        if len(nodes) > MAX_NODES:
            raise ValueError(f"rule {rule} is too large: the limit is {MAX_NODES:,} states")
        for zone in range(len(letters)):
            fall = target(state, order, zone, 0 if last < 0 else 1 if zone > last else -1)
            targets += [fall, target(state, order, zone, 1) if zone == last else fall]
    size, moves = len(nodes), np.reshape(targets, (len(nodes), -1, 2))
    moves = np.where(moves < 0, size + ~moves, moves)
    zones = np.array([node[2] for node in nodes] + [zone for _, zone in signals])
    whole = EdgeSum(moves[..., 0].ravel(), np.arange(size).repeat(len(letters)))
    placed = np.flatnonzero(zones[:size] >= 0)
    falls, rises = (EdgeSum(to, placed) for to in moves[placed, zones[placed]].T)
    return Graph(size, zones, [fired for fired, _ in signals], moves, whole, rises, falls)


class Operator:
    """The step, on densities of `degree` coefficients for each node."""

    def __init__(
        self, ar: Arithmetic, nodes: Graph, chances: Sequence[Number], degree: int
    ) -> None:
        self.ar, self.nodes, self.degree, self.chances = ar, nodes, degree, chances
        self.signals = nodes.signals
        # A factor that cancels makes each degree round differently, so that comparing two degrees
        # shows the errors of rounding as well as those of truncation.
        self._odd = ar.number(2 * degree + 1)
        self._weights = (np.array(chances, dtype=ar.dtype) / self._odd)[nodes.zones, None]
        self._halves = self._odd / ar.array([4 * k + 2 for k in range(degree)])
        self._matrix = self._below(np.eye(degree)) if ar is DOUBLE else None

    def __call__(self, density: Number) -> tuple[Number, Number]:
        """The density after one more point, and the mass that goes to each signal."""
        nodes = self.nodes
        below = self._below(density) if self._matrix is None else density @ self._matrix
        after = self.ar.zeros((len(nodes.zones), self.degree))
        nodes.rises.add(below, after)
        nodes.falls.add(-below, after)
        nodes.whole.add(density[:, 0] * self._odd, after[:, 0])
        after *= self._weights
        return after[: nodes.size], after[nodes.size :, 0]

    def _below(self, density: Number) -> Number:
        """Its integral from 0."""
        scaled = density * self._halves
        below = np.concatenate([scaled[:, :1], scaled[:, :-1]], axis=1)
        below[:, :-1] -= scaled[:, 1:]
        return below
