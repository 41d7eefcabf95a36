"""The minimal automaton of a rule.

A rule is made of detectors, each a small machine that reads letters until it fires. Each in turn is
multiplied into the product of those before it, and the product is minimised (Moore 1956) before the
next, so it stays near the size of the result.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np

from exactrl.numerics._allowance import spend
from exactrl.numerics._errors import TooLarge
from exactrl.numerics._types import Ints
from exactrl.rules._rules import Detector, Letter, Rule

MAX_STATES = 200_000
"""The most states of an automaton that is solved as a finite chain."""
MAX_WITH_ORDER = 20_000
"""The usual limit, for an automaton whose states are yet to be paired with the last point."""
IMPOSSIBLE = -1
_ANY_SIGNAL = 2  # minus the table's entry for a signal, where rules are not told apart
_UNMINIMISED = 2  # times the limit, is how many states may be listed before they are merged
_MANY_STATES = 400  # from which minimising is quicker in arrays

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
    def array(self) -> Ints:
        """The table as an array."""
        return np.array(self.table)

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
        for state, row in enumerate(self.table):
            for letter, target in enumerate(row):
                if target >= 0 and target not in found:
                    found[target] = (*found[state], letter)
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
    rule: Rule, letters: tuple[Letter, ...], *, apart: bool = False, limit: int = MAX_WITH_ORDER
) -> Automaton:
    """The smallest automaton that signals when `rule` does; `apart` tells its members apart."""

    def check(states: int, most: int = _UNMINIMISED * max(limit, MAX_WITH_ORDER)) -> None:
        if states > most:
            raise TooLarge(f"rule {rule} is too large: the limit here is {limit:,} states")

    table: Table = ((0,) * len(letters),)
    for number, member in enumerate(rule.members):
        for detector in member._detectors(letters):
            row = _product_row(table, detector, _ANY_SIGNAL << number if apart else _ANY_SIGNAL)
            table, _ = explore((0, detector.start), row, check)
            table, _ = minimise(table, [0] * len(table))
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
    if not history and not any(follows) and all(possible[0]):
        return machine

    def row(state: tuple[int, int]) -> list[object]:
        targets: list[object] = []
        moves = zip(machine.table[state[0]], possible[state[1]], follows, strict=True)
        for target, can_occur, colour in moves:
            if not can_occur:
                targets.append(IMPOSSIBLE)
            else:
                targets.append(target if target < 0 else (target, colour))
        return targets

    def check(states: int, most: int = _UNMINIMISED * MAX_STATES) -> None:
        if states > most:
            raise TooLarge(f"the chain is too large: the limit is {MAX_STATES:,} states")

    start = machine.after(history), follows[history[-1]] if history else 0
    table, states = explore(start, row, check)
    table, colours = minimise(table, [colour for _, colour in states])
    check(len(table), MAX_STATES)
    return Automaton(machine.letters, table, colours)


def _product_row(table: Table, detector: Detector, bit: int) -> Callable[[Any], list[Any]]:
    """Gives the rows of the product of a table and a detector: pairs of their states, or signals.

    A signal has the table's bits, and this `bit` as well if the detector fires.
    """
    letters = range(len(table[0]))

    def detected(state: Hashable) -> list[Hashable | None]:
        return [detector.step(state, letter) for letter in letters]

    if len(table) > 1:  # only then does one state of the detector come up more than once
        detected = cache(detected)

    def row(state: tuple[int, Hashable]) -> list[Any]:
        targets: list[Any] = []
        for left, right in zip(table[state[0]], detected(state[1]), strict=True):
            if right is None:
                targets.append(-(max(-left, 0) | bit))
            else:
                targets.append(left if left < 0 else (left, right))
        return targets

    return row


def explore(
    start: Hashable, row: Callable[[Any], list[Any]], check: Callable[[int], None]
) -> tuple[Table, list[Any]]:
    """Number the states that can be reached. `check` is told how many there are so far.

    `row` gives a state's target for each letter, where an int is a signal or `IMPOSSIBLE`.
    """
    states, numbers, table = [start], {start: 0}, []
    for state in states:
        numbered = []
        for target in row(state):
            if type(target) is not int:
                number = numbers.setdefault(target, len(states))
                if number == len(states):
                    states.append(target)
                target = number
            numbered.append(target)
        table.append(tuple(numbered))
        spend(2 * len(numbered))
        check(len(states))
    return tuple(table), states


def minimise(table: Table, colours: Sequence[int]) -> tuple[Table, tuple[int, ...]]:
    """Merge the states of one colour that no continuation tells apart.

    All states begin in one block. Each round parts those that differ in colour, or that some letter
    takes to different blocks or signals, until no block is parted. The blocks are the new states,
    in the order of their first members.
    """
    is_large = len(table) > _MANY_STATES
    blocks = _blocks_in_arrays(table, colours) if is_large else [0] * len(table)
    count = max(blocks) + 1
    while True:
        spend(len(table) * len(table[0]) / 4)
        numbers: dict[tuple[int, ...], int] = {}
        blocks = [
            numbers.setdefault((colour, *[t if t < 0 else blocks[t] for t in row]), len(numbers))
            for colour, row in zip(colours, table, strict=True)
        ]
        if len(numbers) == count:
            return tuple(key[1:] for key in numbers), tuple(key[0] for key in numbers)
        count = len(numbers)


def _blocks_in_arrays(table: Table, colours: Sequence[int]) -> list[int]:
    """The final blocks of `minimise`, found by sorting, one letter at a time."""
    size, signals = len(table), sorted({t for row in table for t in row if t < 0})
    # Each signal stands as one more state, which is a block by itself.
    places = {signal: size + place for place, signal in enumerate(signals)}
    columns = np.array([[t if t >= 0 else places[t] for t in row] for row in table]).T
    signal_blocks, bound = np.arange(size, size + len(signals)), size + len(signals)
    _, blocks = np.unique(colours, return_inverse=True)
    count = 0
    while count < blocks.max() + 1:
        count = blocks.max() + 1
        spend(columns.size / 4)
        for targets in columns:
            pairs = blocks * bound + np.append(blocks, signal_blocks)[targets]
            _, blocks = np.unique(pairs, return_inverse=True)
    _, first_members = np.unique(blocks, return_index=True)
    return first_members.argsort().argsort()[blocks].tolist()
