"""The minimal automaton of a rule.

Each of the rule's detectors is tabulated and multiplied into the product of those before it, and
the product is minimised (Moore 1956) before the next, so it stays near the size of the result.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, TypeAlias

from exactrl.rules._rules import Detector, Letter, Rule

MAX_STATES = 20_000

Table: TypeAlias = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Automaton:
    """States numbered breadth-first from the start, 0.

    `table[state][letter]` is the next state or, if negative, a signal. Where rules are told apart,
    minus the entry has one bit for each member of the rule that fires.
    """

    letters: tuple[Letter, ...]
    table: Table

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def moves(self) -> list[dict[int, tuple[int, ...]]]:
        """For each state, the letters that lead to each target."""
        moves: list[dict[int, tuple[int, ...]]] = [{} for _ in self.table]
        for move, row in zip(moves, self.table, strict=True):
            for letter, target in enumerate(row):
                move[target] = (*move.get(target, ()), letter)
        return moves


@lru_cache(maxsize=64)
def automaton(
    rule: Rule, letters: tuple[Letter, ...], *, apart: bool = False, limit: int = MAX_STATES
) -> Automaton:
    """The smallest automaton that signals when `rule` does; `apart` tells its members apart."""

    def checked(table: Table, most: int) -> Table:
        if len(table) > most:
            raise ValueError(f"rule {rule} is too large: the limit here is {limit:,} states")
        return table

    table: Table = ((0,) * len(letters),)
    for number, member in enumerate(rule.members):
        for detector in member._detectors(letters):
            step = partial(_both, table, detector, 1 << number if apart else 1)
            table = checked(_explore((0, detector.start), step, len(letters)), 2 * MAX_STATES)
            table = _minimise(table)
    return Automaton(letters, checked(table, limit))


def _both(table: Table, detector: Detector, bit: int, state: Any, letter: int) -> Any:
    """One step of the product of a table and a detector: a pair of states, or a signal."""
    left, right = table[state[0]][letter], detector.step(state[1], letter)
    if left < 0 or right is None:
        return -(max(-left, 0) | (bit if right is None else 0))
    return left, right


def _explore(start: Hashable, step: Callable[[Any, int], Any], letters: int) -> Table:
    """Number the states that can be reached, stopping soon after there are too many."""
    states, numbers, table = [start], {start: 0}, []
    for state in states:
        row = []
        for letter in range(letters):
            target = step(state, letter)
            if not (type(target) is int and target < 0):
                if target not in numbers:
                    numbers[target] = len(states)
                    states.append(target)
                target = numbers[target]
            row.append(target)
        table.append(tuple(row))
        if len(table) > 2 * MAX_STATES:
            break
    return tuple(table)


def _minimise(table: Table) -> Table:
    """Merge the states that no continuation tells apart."""
    blocks: Sequence[int] = [0] * len(table)
    count = 1
    while True:
        numbers: dict[tuple[int, ...], int] = {}
        blocks = [
            numbers.setdefault(tuple([t if t < 0 else blocks[t] for t in row]), len(numbers))
            for row in table
        ]
        if len(numbers) == count:
            return tuple(numbers)
        count = len(numbers)
