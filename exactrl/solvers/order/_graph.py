"""The discrete part of the state of a chart with rules on zones and on order.

Two automata run side by side. One reads the zone of each point, for the rules on zones. The other
reads whether the point rose or fell, for the rules on order. A node of the graph is a state of
each, together with the zone of the last point.

A point in a higher zone than the last is a rise, and one in a lower zone is a fall. A point in the
same zone may be either, so that zone leads to two nodes. How the chance divides between them is
left to the solvers, since it depends on where in the zone the last point lay.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from exactrl.numerics._types import Array, Ints
from exactrl.rules._automaton import automaton
from exactrl.rules._rules import Letter, Rule, any_of

MAX_NODES = 100_000
"""The size of the largest graph that is solved. All eight Nelson rules need 5,977 nodes."""
_SPARSE_EDGES = 3000
"""With more edges than this, a sparse matrix saves more time than importing scipy.sparse takes."""

FIRST, RISE, FALL = 0, 1, -1
"""The directions of a point. Each is also its own index in `_DIRECTIONS`."""
_DIRECTIONS = tuple(Letter(direction, 0, direction) for direction in (FIRST, RISE, FALL))
_NO_ZONE = -1

History: TypeAlias = tuple[tuple[int, int], ...]
"""The zone and the direction of each point of a head start."""
Cause: TypeAlias = frozenset[int]
"""The members of a rule that fire at one point, by their positions in it."""


class EdgeSum:
    """A matrix of zeros and ones, given by its edges, that multiplies arrays of any arithmetic."""

    def __init__(self, targets: Ints, sources: Ints) -> None:
        order = np.argsort(targets, kind="stable")
        self._targets, self._sources = targets[order], sources[order]
        self._distinct_targets, self._first_edges = np.unique(self._targets, return_index=True)
        self._matrix: Any = None

    def add(self, values: Array, into: Array) -> None:
        """For each edge, add row `source` of the values to row `target` of `into`."""
        count = len(self._targets)
        if count > _SPARSE_EDGES and values.dtype == float:
            if self._matrix is None:
                from scipy.sparse import csr_array

                entries = np.ones(count), (self._targets, self._sources)
                self._matrix = csr_array(entries, (len(into), len(values)))
            into += self._matrix @ values
        elif count:
            sums = np.add.reduceat(values[self._sources], self._first_edges)
            into[self._distinct_targets] += sums


@dataclass(frozen=True, eq=False)
class StateGraph:
    """The nodes of a chart, and the moves among them.

    The first `size` nodes are transient, and node 0 is the start. Each of the others is absorbing,
    and stands for a cause of a signal together with the zone of the point that gave it.
    """

    size: int
    zones: Ints
    """For each node, the zone of the last point, or -1 if there has been no point."""
    signals: list[Cause]
    """For each absorbing node, the members of the rule that fire, if causes are told apart."""
    moves: Ints
    """`moves[node, zone]` is a pair: where a point in that zone leads if it falls, and where if it
    rises. The two are the same unless the last point was in that zone too."""
    all_moves: EdgeSum
    """From each node to the first of the pair, for every zone."""
    rises: EdgeSum
    """From each node to where a rise within its own zone leads."""
    falls: EdgeSum
    """From each node to where a fall within its own zone leads."""


class _Node(NamedTuple):
    """The states of the two automata, and the zone of the last point."""

    zone_state: int
    order_state: int
    last_zone: int


class _Explorer:
    """Numbers the nodes in the order in which they are first reached."""

    def __init__(
        self, rule: Rule, letters: tuple[Letter, ...], history: History, by_cause: bool
    ) -> None:
        """Build the two automata, and start from where the head start leaves them."""
        members = rule.members
        self._zone_members = [i for i, member in enumerate(members) if not member._ordinal]
        self._order_members = [i for i, member in enumerate(members) if member._ordinal]
        zone_rule = any_of([members[i] for i in self._zone_members])
        order_rule = any_of([members[i] for i in self._order_members])
        self._zone_automaton = automaton(zone_rule, letters, apart=by_cause)
        self._order_automaton = automaton(order_rule, _DIRECTIONS, apart=by_cause)
        self._by_cause = by_cause
        start = _Node(
            self._zone_automaton.after([zone for zone, _ in history]),
            self._order_automaton.after([direction for _, direction in history]),
            history[-1][0] if history else _NO_ZONE,
        )
        self.nodes = [start]
        self._numbers: dict[tuple[int, int, int], int] = {start: 0}
        self.signals: dict[tuple[Cause, int], int] = {}

    def moves(self, node: _Node, zone: int) -> tuple[int, int]:
        """Where a point in a zone leads from a node, if it falls and if it rises."""
        if zone == node.last_zone:
            return self._target(node, zone, FALL), self._target(node, zone, RISE)
        if node.last_zone == _NO_ZONE:
            direction = FIRST
        elif zone > node.last_zone:
            direction = RISE
        else:
            direction = FALL
        target = self._target(node, zone, direction)
        return target, target

    def _target(self, node: _Node, zone: int, direction: int) -> int:
        """The number of the next node, or -1 - i for the absorbing node i."""
        zone_state = self._zone_automaton.table[node.zone_state][zone]
        order_state = self._order_automaton.table[node.order_state][direction]
        if zone_state < 0 or order_state < 0:
            cause: Cause = frozenset()
            if self._by_cause:
                cause = _fired(zone_state, self._zone_members)
                cause |= _fired(order_state, self._order_members)
            return -1 - self.signals.setdefault((cause, zone), len(self.signals))
        reached = zone_state, order_state, zone
        if reached not in self._numbers:
            self._numbers[reached] = len(self.nodes)
            self.nodes.append(_Node(*reached))
        return self._numbers[reached]


def _fired(entry: int, members: Sequence[int]) -> Cause:
    """The members that fire, from an entry of an automaton's table, where a signal is negative."""
    bits = max(-entry, 0)
    return frozenset(member for bit, member in enumerate(members, 1) if bits >> bit & 1)


@lru_cache(maxsize=8)
def state_graph(
    rule: Rule, letters: tuple[Letter, ...], history: History, by_cause: bool
) -> StateGraph:
    """The nodes that can be reached after a head start. `letters` has one letter for each zone."""
    explorer = _Explorer(rule, letters, history, by_cause)
    targets: list[int] = []
    for node in explorer.nodes:  # the list grows as new nodes are reached
        if len(explorer.nodes) > MAX_NODES:
            raise ValueError(f"rule {rule} is too large: the limit is {MAX_NODES:,} states")
        for zone in range(len(letters)):
            targets += explorer.moves(node, zone)
    size = len(explorer.nodes)
    moves = np.reshape(targets, (size, len(letters), 2))
    moves = np.where(moves < 0, size - 1 - moves, moves)  # absorbing nodes follow the transient

    last_zones = [node.last_zone for node in explorer.nodes]
    zones = np.array(last_zones + [zone for _, zone in explorer.signals])
    with_a_point = np.flatnonzero(zones[:size] != _NO_ZONE)
    after_fall, after_rise = moves[with_a_point, zones[with_a_point]].T
    return StateGraph(
        size,
        zones,
        signals=[cause for cause, _ in explorer.signals],
        moves=moves,
        all_moves=EdgeSum(moves[..., 0].ravel(), np.arange(size).repeat(len(letters))),
        rises=EdgeSum(after_rise, with_a_point),
        falls=EdgeSum(after_fall, with_a_point),
    )
