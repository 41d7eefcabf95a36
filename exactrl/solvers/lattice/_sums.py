"""A CUSUM of whole numbers, in units that make k, h and the head start whole too.

With k = a / d in lowest terms, each point moves a sum from one residue class modulo 1 to the next,
unless it resets or signals. So one side's matrix is a cycle of d blocks of about h states each, and
its ARL takes d products of blocks. As in Page (1954), that ARL is the mean length of a cycle from 0
over the chance that a cycle signals, which keeps the equations well conditioned.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._types import Ints
from exactrl.rules._automaton import IMPOSSIBLE, Automaton, explore
from exactrl.rules._rules import Letter
from exactrl.runlength._chain import Chain
from exactrl.solvers.lattice._machine import MAX_STATES, Machine, require_size
from exactrl.statistics._lattice import Lattice, TooLarge

_ADVICE = "round k to fewer decimals, or use simulate"
_CONSTANTS = np.array([0.0, 1.0])
_identity = lru_cache(maxsize=8)(np.eye)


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
        """Two sides add as rates if each is at 0 whenever the other signals (Lucas 1985)."""
        first, last = self.arms[0], self.arms[-1]
        apart = abs(first.h - last.h) <= first.k + last.k and not (first.head or last.head)
        if self.within or not (first is last or apart) or law.values != self.values:
            return None
        rate, worst = 0.0, 0.0
        for arm in self.arms:
            if arm.h > 600 * self._span:
                return None
            length, signal, _, steps = self._cycle(law, arm, 0)
            if not signal > 1e-250:
                return None
            arl, worst = length / signal, max(worst, steps)
            if arm.head:
                length, _, reset, steps = self._cycle(law, arm, arm.head)
                arl, worst = length + reset * arl, max(worst, steps)
            rate += 1 / arl
        error = 3e-14 + 2e-15 * worst
        return (1 / rate, error / rate) if error < 5e-11 else None

    def _cycle(self, law: Lattice, arm: Arm, start: int) -> tuple[float, float, float, float]:
        """From a sum until a signal or a reset: the mean length and the chance of each end.

        Last comes the longest mean length from any state, which bounds the condition number.
        """
        span, top = self._span, arm.h // self._span + 1
        move = arm.sign * self.values.start * self.unit - arm.k
        low = -top - move // span if arm.sign > 0 else move // span - top - 1
        first, masses = law.masses(DOUBLE, max(low, 0), min(low + 2 * top + 1, len(law.values) - 1))
        masses = masses[:: arm.sign]
        least = move // span + (first if arm.sign > 0 else 1 - first - len(masses))
        places, order = _blocks(span, move % span, arm.h, start % span, least, len(masses))
        entries = _CONSTANTS, masses, masses.cumsum(), masses[::-1].cumsum()
        blocks = np.concatenate(entries).take(places)
        whole = blocks[order[0], :top]
        for each in order[1:]:
            whole = whole.dot(blocks[each])
        factors, pivots, failed = lapack.dgetrf((_identity(top) - whole[:, :top]).T)
        ends = lapack.dgetrs(factors, pivots, whole[:, top:], 1)[0].T.tolist()
        length, signal, reset = (each[start // span] for each in ends)
        return length, 0 if failed else signal, reset, max(ends[0])


@lru_cache(maxsize=8)
def _blocks(
    span: int, move: int, h: int, first: int, least: int, count: int
) -> tuple[Ints, list[int]]:
    """The different blocks of a cycle of residues, and their order.

    Row i is the sum residue + i spans. Three more states gather the points, the signals and the
    resets. Entries are places among 0, 1, the chances of `count` jumps from `least` spans up, and
    their sums from below and from above.
    """
    top, residue = h // span + 1, first
    keys, order = dict[tuple[int, int, int], int](), list[int]()
    while not order or residue != first:
        carry, residue = divmod(residue + move, span)
        key = carry, int(residue == 0), (h - residue) // span + 1
        order.append(keys.setdefault(key, len(keys)))
    places = np.zeros((len(keys), top + 3, top + 3), int)
    places[:, top:, top:], places[:, :top, top] = np.eye(3), 1
    for block, (carry, low, stop) in zip(places, keys, strict=True):
        jumps = np.arange(-1, top + 1) - np.arange(top)[:, None] - carry - least
        inner, below, above = jumps[:, low + 1 : stop + 1], jumps[:, low], jumps[:, stop + 1]
        block[:top, low:stop] = (inner + 2) * ((inner >= 0) & (inner < count))
        block[:top, top + 1] = (1 + 3 * count - np.maximum(above, 0)) * (above < count)
        block[:top, top + 2] = (2 + count + np.minimum(below, count - 1)) * (below >= 0)
    return places, order
