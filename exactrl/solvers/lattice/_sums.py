"""A CUSUM of whole numbers, in units that make k, h and the head start whole too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from exactrl.rules._automaton import IMPOSSIBLE, Automaton, explore
from exactrl.rules._rules import Letter
from exactrl.runlength._chain import Chain
from exactrl.solvers.lattice._cycle import Cycle
from exactrl.solvers.lattice._machine import MAX_STATES, Machine, require_size
from exactrl.statistics._lattice import Lattice, TooLarge

_ADVICE = "round k to fewer decimals, or use simulate"


class Arm(NamedTuple):
    """The sum of sign * x * unit - k, which starts at `head` and signals above h."""

    sign: int
    k: int
    h: int
    head: int


def in_units(arms: Sequence[tuple[int, Fraction, Fraction, Fraction]]) -> tuple[int, list[Arm]]:
    """The units to a count, and the arms in them, from the sign, k, h and head start of each."""
    unit = math.lcm(*(x.denominator for _, k, _, head in arms for x in (k, head)))
    return unit, [
        Arm(sign, *(x.numerator * unit // x.denominator for x in (sign * k, h, head)))
        for sign, k, h, head in arms
    ]


@dataclass
class Sums(Machine):
    """Values outside `within` signal by themselves."""

    values: range
    unit: int
    arms: Sequence[Arm]
    within: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        self.names = ["upper" if arm.sign > 0 else "lower" for arm in self.arms]
        self.names += ["shewhart"] * bool(self.within)
        self.method = "Markov chain on the lattice of the sums"
        self._span = self.unit * self.values.step
        for arm in self.arms:
            if arm.h // self.grain(arm) >= MAX_STATES:
                raise TooLarge(
                    f"a sum takes {arm.h // self.grain(arm) + 1:,} values up to h, and the limit "
                    f"is {MAX_STATES:,} states: {_ADVICE}"
                )

    def grain(self, arm: Arm) -> int:
        """The spacing of the values that a sum takes after 0."""
        return math.gcd(self._span, arm.sign * self.values.start * self.unit - arm.k)

    @cached_property
    def cuts(self) -> list[int]:  # type: ignore[override]
        """Each value that does not always reset or always signal is a cell."""
        cuts = set(self.within or ())
        first, step = self.values.start, self.values.step
        for arm in self.arms:
            low, high = ((arm.sign * arm.k + x) // self.unit for x in (-arm.h, arm.h))
            low, high = max(low - step, first - step), min(high, self.values[-1])
            require_size(1, high - low, _ADVICE)
            cuts.update(range(low + (first - low) % step, high + 1, step))
        return sorted(cuts) or [first - step]

    def automaton(self, possible: tuple[bool, ...], apart: bool) -> tuple[Automaton, Sequence[str]]:
        cuts, arms = self.cuts, self.arms
        points = [*cuts, cuts[-1] + self.values.step]
        low, high = self.within or (-math.inf, math.inf)
        alone = [0 if low < x <= high else 2 << len(arms) for x in points]
        moves = [[arm.sign * x * self.unit - arm.k for x in points] for arm in arms]

        def row(state: tuple[int, ...]) -> list[object]:
            signals, sums = alone, []
            for i, (total, arm) in enumerate(zip(state, arms, strict=True)):
                sums.append([x if (x := total + move) > 0 else 0 for move in moves[i]])
                signals = [s | (x > arm.h) << i + 1 for s, x in zip(signals, sums[i], strict=True)]
            return [
                (-(signal if apart else 2) if signal else after) if can else IMPOSSIBLE
                for can, signal, after in zip(possible, signals, zip(*sums), strict=False)  # noqa: B905
            ]

        start = tuple(arm.head for arm in arms)
        table, states = explore(start, row, lambda size: require_size(size, len(points), _ADVICE))
        names = [", ".join(str(Fraction(x, self.unit)) for x in state) for state in states]
        return Automaton(tuple(Letter(str(x)) for x in points), table, (0,) * len(table)), names

    def work(self, chain: Chain) -> float:
        """One sum's states are numbered block by block; two sums fill in along their axes."""
        size, entries = len(chain.rows), sum(map(len, chain.rows))
        axes = sum(arm.h // self.grain(arm) for arm in self.arms)
        return entries * (entries / size if len(self.arms) == 1 else axes)

    def quick_mean(self, law: Lattice) -> tuple[float, float] | None:
        rate, worst = 0.0, 0.0
        for cycle, opening in self._cycles if law.values == self.values else ():
            length, signal, _, steps = cycle(law)
            if not signal > 1e-250:
                return None
            arl, worst = length / signal, steps if steps > worst else worst
            if opening:
                length, _, reset, steps = opening(law)
                arl, worst = length + reset * arl, max(worst, steps)
            rate += 1 / arl
        error = 3e-14 + 2e-15 * worst
        return (1 / rate, error / rate) if rate and error < 5e-11 else None

    @cached_property
    def _cycles(self) -> list[tuple[Cycle, Cycle | None]]:
        """From 0 and from any head start, if each sum is at 0 whenever the other signals.

        Two sides then add as rates (Lucas 1985).
        """
        first, last, span = self.arms[0], self.arms[-1], self._span
        apart = abs(first.h - last.h) <= first.k + last.k and not (first.head or last.head)
        if self.within or not (first is last or apart) or max(first.h, last.h) > 600 * span:
            return []

        def cycle(arm: Arm, start: int) -> Cycle:
            move = arm.sign * self.values.start * self.unit - arm.k
            return Cycle(len(self.values), arm.sign, span, move, arm.h, start)

        return [(cycle(arm, 0), cycle(arm, arm.head) if arm.head else None) for arm in self.arms]
