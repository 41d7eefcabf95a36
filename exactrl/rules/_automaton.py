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
IMPOSSIBLE = -1

Table: TypeAlias = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Automaton:
    """States numbered breadth-first from the start, 0.

    `table[state][letter]` is the next state or, if negative, `IMPOSSIBLE` or a signal. Where rules
    are told apart, minus a signal has bit i + 1 set if member i of the rule fires. A state's colour
    says which chances the next letter has.
    """

    letters: tuple[Letter, ...]
    table: Table
    colours: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def moves(self) -> list[dict[int, tuple[int, ...]]]:
        """For each state, the letters that lead to each target."""
        moves: list[dict[int, tuple[int, ...]]] = [{} for _ in self.table]
        for move, row in zip(moves, self.table, strict=True):
            for letter, target in enumerate(row):
                if target != IMPOSSIBLE:
                    move[target] = (*move.get(target, ()), letter)
        return moves

    @cached_property
    def histories(self) -> list[tuple[int, ...]]:
        """For each state, the shortest run of letters that leads to it."""
        found: dict[int, tuple[int, ...]] = {0: ()}
        for state, move in enumerate(self.moves):
            for target, letters in move.items():
                found.setdefault(target, (*found[state], letters[0]))
        return [found[state] for state in range(len(self))]

    def after(self, history: Sequence[int]) -> int:
        """The state that some letters lead to."""
        state = 0
        for letter in history:
            state = self.table[state][letter]
            if state < 0:
                raise ValueError("head_start must not itself contain a signal")
        return state


@lru_cache(maxsize=64)
def automaton(
    rule: Rule, letters: tuple[Letter, ...], *, apart: bool = False, limit: int = MAX_STATES
) -> Automaton:
    """The smallest automaton that signals when `rule` does; `apart` tells its members apart."""

    def check(states: int, most: int = 2 * MAX_STATES) -> None:
        if states > most:
            raise ValueError(f"rule {rule} is too large: the limit here is {limit:,} states")

    table: Table = ((0,) * len(letters),)
    for number, member in enumerate(rule.members):
        for detector in member._detectors(letters):
            row = partial(_both, table, detector, 2 << number if apart else 2)
            table = explore((0, detector.start), row, check)[0]
            table = minimise(table, [0] * len(table))[0]
    check(len(table), limit)
    return Automaton(letters, table, (0,) * len(table))


@lru_cache(maxsize=64)
def situate(
    machine: Automaton,
    history: tuple[int, ...],
    follows: tuple[int, ...],
    possible: tuple[tuple[bool, ...], ...],
) -> Automaton:
    """The smallest automaton that starts after a history and reads only letters that can occur.

    Letter i gives the next state the colour `follows[i]`, and can occur in a state of colour c if
    `possible[c][i]`. With no history, the start has colour 0.
    """

    def row(state: tuple[int, int]) -> list[object]:
        moves = zip(machine.table[state[0]], possible[state[1]], follows, strict=True)
        return [
            IMPOSSIBLE if not can else to if to < 0 else (to, after) for to, can, after in moves
        ]

    def check(states: int) -> None:
        if states > 2 * MAX_STATES:
            raise ValueError(f"the chain is too large: the limit is {MAX_STATES:,} states")

    start = machine.after(history), follows[history[-1]] if history else 0
    table, states = explore(start, row, check)
    return Automaton(machine.letters, *minimise(table, [colour for _, colour in states]))


def _both(table: Table, detector: Detector, bit: int, state: tuple[int, Hashable]) -> list[object]:
    """A row of the product of a table and a detector: pairs of states, or signals."""
    pairs = [(left, detector.step(state[1], i)) for i, left in enumerate(table[state[0]])]
    return [
        -(max(-left, 0) | (bit if right is None else 0))
        if left < 0 or right is None
        else (left, right)
        for left, right in pairs
    ]


def explore(
    start: Hashable, row: Callable[[Any], list[Any]], check: Callable[[int], None]
) -> tuple[Table, list[Any]]:
    """Number the states that can be reached. `check` is told how many there are so far.

    `row` gives a state's target for each letter, where an int is a signal or `IMPOSSIBLE`.
    """
    states, numbers, table = [start], {start: 0}, []
    for state in states:
        targets = row(state)
        for target in targets:
            if type(target) is not int and target not in numbers:
                numbers[target] = len(states)
                states.append(target)
        table.append(tuple([each if type(each) is int else numbers[each] for each in targets]))
        check(len(states))
    return tuple(table), states


def minimise(table: Table, colours: Sequence[int]) -> tuple[Table, tuple[int, ...]]:
    """Merge the states of one colour that no continuation tells apart."""
    blocks, count = [0] * len(table), 1
    while True:
        numbers: dict[tuple[int, ...], int] = {}
        blocks = [
            numbers.setdefault((colour, *[t if t < 0 else blocks[t] for t in row]), len(numbers))
            for colour, row in zip(colours, table, strict=True)
        ]
        if len(numbers) == count:
            return tuple(key[1:] for key in numbers), tuple(key[0] for key in numbers)
        count = len(numbers)
