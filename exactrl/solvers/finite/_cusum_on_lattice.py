"""A CUSUM of whole numbers, in units that make k, h and the head start whole too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import TooLarge
from exactrl.rules._automaton import IMPOSSIBLE, Automaton, explore
from exactrl.rules._rules import Letter
from exactrl.solvers.fast._count_cusum import CountCusumKernel, PageCycle
from exactrl.solvers.finite._machine import MAX_STATES, Machine, require_size
from exactrl.statistics._lattice import Lattice

_ADVICE = "round k to fewer decimals, or use simulate"


class LatticeSum(NamedTuple):
    """The sum of sign * x * unit - k, which starts at `head` and signals above h."""

    sign: int
    k: int
    h: int
    head: int


def in_units(
    arms: Sequence[tuple[int, Fraction, Fraction, Fraction]],
) -> tuple[int, list[LatticeSum]]:
    """The units to a count, and the arms in them, from the sign, k, h and head start of each."""
    unit = math.lcm(*(x.denominator for _, k, _, head in arms for x in (k, head)))
    whole = [(sign, *[x.numerator * unit // x.denominator for x in rest]) for sign, *rest in arms]
    return unit, [LatticeSum(sign, sign * k, h, head) for sign, k, h, head in whole]


@dataclass
class LatticeCusum(Machine):
    """Values outside `within` signal by themselves."""

    values: range
    unit: int
    arms: Sequence[LatticeSum]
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

    def grain(self, arm: LatticeSum) -> int:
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

    def quick_mean(self, law: Lattice) -> tuple[float, float] | None:
        if law.values != self.values or not (cycles := self.cycles):
            return None
        return cycles.mean(*law.masses(DOUBLE, cycles.low, cycles.high))

    @cached_property
    def cycles(self) -> CountCusumKernel | None:
        """Those of the sums, unless they interact, or their blocks are too large or too many."""
        span = self._span
        if self.within or any(self._overlaps(*pair) for pair in permutations(self.arms, 2)):
            return None
        if any(x.h > 600 * span or span > MAX_STATES * self.grain(x) for x in self.arms):
            return None
        count, least = len(self.values), self.values.start * self.unit
        return CountCusumKernel(
            *[PageCycle(count, x.sign, span, x.sign * least - x.k, *x[2:]) for x in self.arms]
        )

    def _overlaps(self, arm: LatticeSum, other: LatticeSum) -> bool:
        """Whether the other sum might be positive when this one signals.

        While both are positive, each point takes `gap` from their total. This one has to climb, by
        `rise` a point at most, either from 0 or from the head starts.
        """
        gap, best = arm.k + other.k, self.values[0 if arm.sign < 0 else -1]
        rise = max(arm.sign * best * self.unit - arm.k, 1)
        return gap < 0 or any(
            own + rest - gap * ((arm.h - own) // rise + 1) > arm.h + 1
            for own, rest in ((0, other.h), (arm.head, other.head))
        )
