"""Solving (I - N) x = b for an absorbing chain, without subtraction.

When absorption is rare, I - N is nearly singular and its diagonal, formed as 1 - N[i, i], has lost
the digits that matter. Following Grassmann, Taksar and Heyman (1985), each pivot is instead the
sum of everything that leaves its state. With b >= 0 every step adds, multiplies or divides
non-negative numbers, so x has a small relative error however large it is.
"""

from collections.abc import Mapping, Sequence

from exactrl.numerics._arithmetic import Number


class Elimination:
    """The factors of I - N, for N given as sparse rows and its deficits as `exits`.

    Entries may be numbers of any arithmetic, or arrays that hold many chains of one shape. States
    go from last to first, which keeps an automaton numbered breadth-first sparse.
    """

    def __init__(self, rows: Sequence[Mapping[int, Number]], exits: Sequence[Number]) -> None:
        self._rows = [dict(row) for row in rows]
        self._pivots: list[Number] = [None] * len(rows)
        self._columns: list[dict[int, Number]] = [{} for _ in rows]
        leaving = list(exits)
        sources: list[list[int]] = [[] for _ in rows]
        for state, row in enumerate(self._rows):
            for target in row:
                sources[target].append(state)
        for state in reversed(range(len(rows))):
            row, lost = self._rows[state], leaving[state]
            row.pop(state, None)
            pivot = self._pivots[state] = add_up([*row.values(), lost])
            for source in sources[state]:
                if source >= state:
                    continue
                into = self._rows[source]
                share = self._columns[state][source] = into.pop(state) / pivot
                if lost is not None:
                    leaving[source] = add_up([leaving[source], share * lost])
                for target, entry in row.items():
                    if target == source:
                        continue
                    if target in into:
                        into[target] = into[target] + share * entry
                    else:
                        into[target] = share * entry
                        sources[target].append(source)

    def solve(self, right: Sequence[Number], count: int | None = None) -> list[Number]:
        """The x with (I - N) x = right, or only its first `count` entries."""
        x = list(right)
        for state in reversed(range(len(x))):
            for source, share in self._columns[state].items():
                x[source] = x[source] + times(x[state], share)
        del x[len(x) if count is None else count :]
        for state, row in enumerate(self._rows[:count]):
            total = x[state]
            for target, entry in row.items():
                total = total + entry * x[target]
            x[state] = total / self._pivots[state]
        return x

    def solve_left(self, left: Mapping[int, Number]) -> dict[int, Number]:
        """The y with y (I - N) = left: the expected visits to each state that can be reached."""
        y = dict(left)
        for state in reversed(range(len(self._rows))):
            if state in y:
                y[state] = y[state] / self._pivots[state]
                for target, entry in self._rows[state].items():
                    y[target] = add_up([y.get(target), y[state] * entry])
        for state, column in enumerate(self._columns):
            if terms := [y[source] * share for source, share in column.items() if source in y]:
                y[state] = add_up([y.get(state), *terms])
        return y


def times(factor: Number, value: Number) -> Number:
    """The product, at no cost if the factor is the int 1."""
    return value if type(factor) is int and factor == 1 else factor * value


def add_up(terms: Sequence[Number | None]) -> Number:
    """The sum of the terms that are not None, or 0 if there are none."""
    total = None
    for term in terms:
        if term is not None:
            total = term if total is None else total + term
    return 0 if total is None else total
