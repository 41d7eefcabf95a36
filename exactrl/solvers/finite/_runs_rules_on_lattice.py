"""Runs rules on whole numbers, as a finite automaton.

Unlike a continuous point, a whole number can lie exactly on a line, or equal the point before it.
So each line is a letter of its own, beside the zones, and for rules on zones that is all. Rules on
order, such as trends and moving ranges, also need the last point. Then each value is a letter, and
a state is the rules' own state together with that last value. Either way the chain is exact.
"""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from exactrl.numerics._errors import AccuracyError
from exactrl.rules._automaton import IMPOSSIBLE, MAX_STATES, Automaton, automaton, explore, situate
from exactrl.rules._histories import ABOUT_HISTORIES, ABOUT_ZONES, history_in_words, zone_in_words
from exactrl.rules._order import MovingRange
from exactrl.rules._rules import Count, Letter, Rule, any_of
from exactrl.rules._zones import zone_letters
from exactrl.solvers.finite._machine import Machine, require_size
from exactrl.statistics._lattice import ENDLESS

_ADVICE = "use simulate"


@lru_cache(maxsize=64)
def places(rule: Rule) -> tuple[Letter, ...]:
    """A letter for each zone and for each line, from the lowest up."""
    cuts = sorted(rule._cuts())
    zones = zone_letters(cuts)
    lines = [Letter(f"={float(cut):g}", Fraction(cut)) for cut in cuts]
    return (*itertools.chain(*zip(zones, lines, strict=False)), zones[-1])


class _LargeMovingRange(Count):
    """Stands for the rule on the moving range, among letters that say whether it is passed."""

    def _marks(self, point: Letter) -> list[bool]:
        return [point.move]


@dataclass(unsafe_hash=True)
class LatticeRunsRules(Machine):
    """A rule with its lines placed among the `values` of a statistic."""

    rule: Rule
    values: range
    edges: tuple[int, ...]
    """For each line, the greatest whole number below it and the greatest not above it. The number
    of edges below a value is thus the number of its letter in `places`."""
    history: tuple[int, ...] = ()
    """The points of a head start."""
    gap: int = ENDLESS
    """The largest moving range that does not signal."""

    def __post_init__(self) -> None:
        self.names = [str(member) for member in self.rule.members]
        self.method = "Markov chain on the lattice of the values"
        self._has_order_rules = any(member._ordinal for member in self.rule.members)
        self.cuts = self._cuts_at_each_value() if self._has_order_rules else self.edges
        self.about_states = ABOUT_HISTORIES + ("" if self._has_order_rules else f" {ABOUT_ZONES}")

    def _cuts_at_each_value(self) -> list[int]:
        """Cuts that give each value a cell of its own, except for those that always signal."""
        step, low, high = self.values.step, self.values.start, self.values[-1]
        zonal = [member for member in self.rule.members if not member._ordinal]
        first_moves = [automaton(member, places(self.rule)).table[0] for member in zonal]
        if any(row[0] < 0 for row in first_moves):
            low = max(low, self.edges[0] + 1)
        if any(row[-1] < 0 for row in first_moves):
            high = min(high, self.edges[-1])
        if high >= ENDLESS - 1:
            raise AccuracyError(
                "rules on order of a count without bound need an upper limit that one point can "
                "pass, as with we1: otherwise use simulate"
            )
        low, high = min([low, *self.history]), max([high, *self.history])
        count = (high - low) // step
        require_size(count, count, _ADVICE)
        first_value = low + (self.values.start - low) % step
        return list(range(first_value - step, high + 1, step)) or [high]

    def automaton(self, possible: tuple[bool, ...], apart: bool) -> tuple[Automaton, Sequence[str]]:
        if self._has_order_rules:
            return self._with_last_value(possible, apart), ()
        letters, history = places(self.rule), tuple(map(self._place, self.history))
        machine = automaton(self.rule, letters, apart=apart, limit=MAX_STATES)
        return situate(machine, history, (0,) * len(letters), (possible,)), ()

    def meaning(self, label: str) -> str:
        names = [] if label == "start" else label.split()
        since = [f"equal to {x}" if self._has_order_rules else zone_in_words(x) for x in names]
        return history_in_words([*(f"equal to {x}" for x in self.history), *since], "point")

    def _place(self, value: int) -> int:
        return bisect.bisect_left(self.edges, value)

    def _with_last_value(self, possible: tuple[bool, ...], apart: bool) -> Automaton:
        """The rules' automaton reads a place and a kind of step, and ours adds the last value."""
        points = [*self.cuts, self.cuts[-1] + self.values.step]
        occurring = [*self.history, *itertools.compress(points, possible)]
        # A step is down, level or up. One of -2 or 2 is also past the limit on the moving range.
        steps = range(-1, 2) if self.gap == ENDLESS else range(-2, 3)
        pairs = list(itertools.product(sorted(set(map(self._place, occurring))), steps))
        numbers = {pair: number for number, pair in enumerate(pairs)}
        letters = tuple(
            places(self.rule)[place]._replace(step=max(min(step, 1), -1), move=abs(step) > 1)
            for place, step in pairs
        )
        members = [
            _LargeMovingRange(1, 1) if isinstance(member, MovingRange) else member
            for member in self.rule.members
        ]
        machine = automaton(any_of(members), letters, apart=apart)

        def letter(value: int, last: int | None) -> int:
            rise = 0 if last is None else value - last
            size = 0 if rise == 0 else 1 if abs(rise) <= self.gap else 2
            return numbers[self._place(value), size if rise > 0 else -size]

        lasts = [None, *self.history]
        letters_after = {
            last: [
                letter(x, last) if can else None for can, x in zip(possible, points, strict=True)
            ]
            for last in {lasts[-1], *points}
        }

        def row(state: tuple[int, int | None]) -> list[object]:
            moves = machine.table[state[0]]
            targets = (IMPOSSIBLE if x is None else moves[x] for x in letters_after[state[1]])
            return [to if to < 0 else (to, x) for to, x in zip(targets, points, strict=True)]

        start = machine.after(list(map(letter, self.history, lasts))), lasts[-1]
        table, _ = explore(start, row, lambda size: require_size(size, len(points), _ADVICE))
        return Automaton(tuple(Letter(str(x)) for x in points), table, (0,) * len(table))
