"""Solving (I - N) x = b for an absorbing chain, without subtraction.

When absorption is rare, I - N is nearly singular and its diagonal, formed as 1 - N[i, i], has lost
the digits that matter. Following Grassmann, Taksar and Heyman (1985), each pivot is instead the
sum of everything that leaves its state. With b >= 0 every step adds, multiplies or divides
non-negative numbers, so x has a small relative error however large it is.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from exactrl.numerics._types import Array, Number


class Elimination:
    """The factors of I - N, for N given as sparse rows and its deficits as `exits`.

    `rows[i][j]` is the chance of a step from state i to state j, and `exits[i]` is the chance of
    absorption from i, or None if there is none. Entries may be numbers of any arithmetic, or
    arrays that hold many chains of one shape.

    To eliminate a state is to watch the chain only while it is elsewhere: whatever led into the
    state is passed on to where the state leads. States go from last to first, which keeps an
    automaton numbered breadth-first sparse.
    """

    def __init__(
        self, rows: Sequence[Mapping[int, Number]], exits: Sequence[Number | None] | Array
    ) -> None:
        """Eliminate every state.

        Once state s is gone, `_rows[s]` has its steps to earlier states, `_pivots[s]` its chance of
        leaving, and `_columns[s]` the visits to it that a step from each earlier state brings.
        """
        self._rows = [dict(row) for row in rows]
        self._pivots: list[Any] = [None] * len(rows)
        self._columns: list[dict[int, Number]] = [{} for _ in rows]
        absorbed = list(exits)
        sources: list[list[int]] = [[] for _ in rows]
        for state, row in enumerate(self._rows):
            for target in row:
                sources[target].append(state)
        for state in reversed(range(len(rows))):
            self._eliminate(state, absorbed, sources)

    def _eliminate(self, state: int, absorbed: list[Any], sources: list[list[int]]) -> None:
        """Reroute the steps into a state. `sources[j]` lists the states that lead to state j."""
        row, lost = self._rows[state], absorbed[state]
        row.pop(state, None)
        pivot = add_up([*row.values(), lost])
        self._pivots[state] = pivot
        for source in sources[state]:
            if source >= state:  # eliminated already
                continue
            source_row = self._rows[source]
            visits = source_row.pop(state) / pivot
            self._columns[state][source] = visits
            if lost is not None:
                absorbed[source] = add_up([absorbed[source], visits * lost])
            for target, entry in row.items():
                if target == source:  # a pivot never uses the diagonal
                    continue
                if target in source_row:
                    source_row[target] = source_row[target] + visits * entry
                else:
                    source_row[target] = visits * entry
                    sources[target].append(source)

    def solve(self, right: Sequence[Number] | Array, count: int | None = None) -> list[Any]:
        """The x with (I - N) x = right, or only its first `count` entries."""
        x = list(right)
        for state in reversed(range(len(x))):
            for source, visits in self._columns[state].items():
                x[source] = x[source] + times(x[state], visits)
        x = x[:count]
        for state, row in enumerate(self._rows[:count]):
            total = x[state]
            for target, entry in row.items():
                total = total + entry * x[target]
            x[state] = total / self._pivots[state]
        return x

    def solve_left(self, left: Mapping[int, Number]) -> dict[int, Any]:
        """The y with y (I - N) = left: the expected visits to each state that can be reached."""
        y = dict(left)
        for state in reversed(range(len(self._rows))):
            if state in y:
                y[state] = y[state] / self._pivots[state]
                for target, entry in self._rows[state].items():
                    y[target] = add_up([y.get(target), y[state] * entry])
        for state, column in enumerate(self._columns):
            arrivals = [y[source] * visits for source, visits in column.items() if source in y]
            if arrivals:
                y[state] = add_up([y.get(state), *arrivals])
        return y


def times(factor: Number, value: Number) -> Any:
    """The product, at no cost if the factor is the int 1."""
    return value if type(factor) is int and factor == 1 else factor * value


def add_up(terms: Sequence[Number | None]) -> Any:
    """The sum of the terms that are not None, or 0 if there are none."""
    total = None
    for term in terms:
        if term is not None:
            total = term if total is None else total + term
    return 0 if total is None else total
