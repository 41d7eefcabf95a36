"""Runs rules on whole numbers, which may lie on a line or equal the one before."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from exactrl.numerics._errors import AccuracyError
from exactrl.rules._automaton import IMPOSSIBLE, MAX_STATES, Automaton, automaton, explore, situate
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


class _Jump(Count):
    """Stands for the rule on the moving range, among letters that say whether it is passed."""

    def _marks(self, point: Letter) -> list[bool]:
        return [point.move]


@dataclass(unsafe_hash=True)
class LatticeRunsRules(Machine):
    """A value's place is the number of `edges` below it: each line has the two of `Surd.edges`."""

    rule: Rule
    values: range
    edges: tuple[int, ...]
    history: tuple[int, ...] = ()
    gap: int = ENDLESS
    """The largest moving range that does not signal."""

    def __post_init__(self) -> None:
        self.names = [str(member) for member in self.rule.members]
        self.method = "Markov chain on the lattice of the values"
        self._ordinal = any(member._ordinal for member in self.rule.members)
        self.cuts = self._each_value() if self._ordinal else self.edges

    def _each_value(self) -> list[int]:
        """Under rules on order each value is a cell, but for those that always signal."""
        step, low, high = self.values.step, self.values.start, self.values[-1]
        zonal = [member for member in self.rule.members if not member._ordinal]
        letters = places(self.rule)
        first_moves = [automaton(member, letters).table[0] for member in zonal]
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
        require_size((high - low) // step, (high - low) // step, _ADVICE)
        return list(range(low + (self.values.start - low) % step - step, high + 1, step)) or [high]

    def automaton(self, possible: tuple[bool, ...], apart: bool) -> tuple[Automaton, Sequence[str]]:
        letters = places(self.rule)
        history = [bisect.bisect_left(self.edges, x) for x in self.history]
        if not self._ordinal:
            machine = automaton(self.rule, letters, apart=apart, limit=MAX_STATES)
            return situate(machine, tuple(history), (0,) * len(letters), (possible,)), ()
        points = [*self.cuts, self.cuts[-1] + self.values.step]
        where = [bisect.bisect_left(self.edges, x) for x in points]
        used = sorted({*history, *itertools.compress(where, possible)})
        steps = range(-1, 2) if self.gap == ENDLESS else range(-2, 3)  # 2 is past the gap
        stepped = tuple(
            letters[i]._replace(step=max(min(step, 1), -1), move=abs(step) > 1)
            for i, step in itertools.product(used, steps)
        )
        members = [_Jump(1, 1) if isinstance(x, MovingRange) else x for x in self.rule.members]
        machine = automaton(any_of(members), stepped, apart=apart)
        level = {place: len(steps) * i + steps[-1] for i, place in enumerate(used)}

        def letter(place: int, x: int, last: int | None) -> int:
            rise = 0 if last is None else x - last
            return level[place] + ((rise > 0) - (rise < 0)) * (1 + (abs(rise) > self.gap))

        def row(state: tuple[int, int | None]) -> list[object]:
            moves, last = machine.table[state[0]], state[1]
            targets = (
                moves[letter(place, x, last)] if can else IMPOSSIBLE
                for can, place, x in zip(possible, where, points, strict=True)
            )
            return [to if to < 0 else (to, x) for to, x in zip(targets, points, strict=True)]

        lasts = [None, *self.history]
        start = machine.after(list(map(letter, history, self.history, lasts))), lasts[-1]
        table, _ = explore(start, row, lambda size: require_size(size, len(points), _ADVICE))
        return Automaton(tuple(Letter(str(x)) for x in points), table, (0,) * len(table)), ()
