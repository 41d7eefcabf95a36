"""A CUSUM of whole numbers, which is a finite Markov chain (Brook and Evans 1972).

If k and the head start are multiples of 1 / d, so is every sum, and one sum has about d h states.
The chain is derived from the update rule by `LatticeMachine`, and has no error but rounding. The
ARL from the start seldom needs it: `fast/_count_cusum.py` finds that from the constants alone.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from typing import Any

from exactrl.numerics._checks import real
from exactrl.numerics._errors import TooLarge
from exactrl.rules._automaton import Automaton
from exactrl.schemes._cusum import CusumRule
from exactrl.schemes._modes import EveryPosition, trace_with
from exactrl.schemes._sides import watched_sides
from exactrl.solvers.fast._count_cusum import CountCusumKernel, LatticeSum, count_cusum_arl
from exactrl.solvers.finite._machine import MAX_MOVES, MAX_STATES, Machine
from exactrl.solvers.finite._rule_on_lattice import LatticeMachine, LatticeState, TooManyValues
from exactrl.statistics._lattice import Discrete, Lattice

_ADVICE = "round k to fewer decimals, or use simulate"


@lru_cache(maxsize=256, typed=True)  # a design or a table reads the same decimals many times
def _exact(constant: float) -> Fraction:
    """A constant as the decimal or the fraction that was typed."""
    return real("a constant", constant)


class LatticeCusum(Machine):
    """The automaton whose states are the values of the sums. It is built only when it is needed."""

    method = "Markov chain on the lattice of the sums"
    about_states = (
        "The points are whole numbers, so a cumulative sum takes only a few values up to h. Each "
        "state is one of them, or a pair of them for two sums (Brook and Evans 1972)."
    )

    def __init__(self, statistic: Discrete, rule: CusumRule) -> None:
        """Express the constants as whole numbers, and refuse a sum with too many values."""
        self._statistic, sides = statistic, watched_sides(rule.sided)
        self.names = [*sides, "shewhart"] if rule.shewhart is not None else list(sides)
        self._rule = rule
        places = [1 if side == "upper" else 0 for side in sides]
        constants = [
            [_exact(pair[at]) for pair in (rule.k, rule.h, rule.head_start)] for at in places
        ]
        self.unit = math.lcm(*(x.denominator for k, _, head in constants for x in (k, head)))
        """d, the number of parts of 1 in which the `arms` are expressed."""
        self.arms = [
            LatticeSum(
                1 if side == "upper" else -1,
                *(x.numerator * self.unit // x.denominator for x in own),
            )
            for side, own in zip(sides, constants, strict=True)
        ]
        for arm in self.arms:
            size = arm.h // self.grain(arm) + 1
            if size > MAX_STATES:
                raise TooLarge(
                    f"a sum takes {size:,} values up to h, and the limit is {MAX_STATES:,} states: "
                    f"{_ADVICE}"
                )

    def grain(self, arm: LatticeSum) -> int:
        """The spacing of the values that a sum takes after it has been at 0."""
        values = self._statistic.values
        return math.gcd(values.step * self.unit, values.start * self.unit - arm.k)

    @property
    def cuts(self) -> list[int]:  # type: ignore[override]
        return self._derived.cuts

    def automaton(self, possible: tuple[bool, ...], apart: bool) -> tuple[Automaton, Sequence[str]]:
        return self._derived.automaton(possible, apart)

    def meaning(self, label: str) -> str:
        sums = zip(watched_sides(self._rule.sided), label.split(", "), strict=True)
        return " and ".join(f"the {side} sum is {total}" for side, total in sums)

    def quick_mean(self, law: Lattice) -> tuple[float, float] | None:
        return count_cusum_arl(self._kernel, law) if self._kernel else None

    @cached_property
    def _kernel(self) -> CountCusumKernel | None:
        if self._rule.shewhart is not None:
            return None
        return CountCusumKernel.of(self._statistic.values, self.unit, self.arms)

    @cached_property
    def _derived(self) -> LatticeMachine:
        exact: dict[str, Any] = {
            name: tuple(map(_exact, getattr(self._rule, name))) for name in ("k", "h", "head_start")
        }
        machine = _TracedCusum(replace(self._rule, **exact), self._statistic, self.names)
        try:
            machine.table  # noqa: B018
        except TooManyValues:
            raise TooLarge(
                f"the chain is too large: the limits are {MAX_STATES:,} states and {MAX_MOVES:,} "
                f"moves among them; {_ADVICE}"
            ) from None
        return machine


class _TracedCusum(LatticeMachine):
    """The general machine, with the CUSUM's own names for its signals and its states."""

    def __init__(self, rule: CusumRule, statistic: Discrete, names: Sequence[Any]) -> None:
        super().__init__(trace_with(rule, EveryPosition()), 1, {None: statistic})
        self.names = list(names)

    def signal_code(self, signals: Sequence[str]) -> int:
        """A signal by one point is "shewhart", on whichever side it comes."""
        return super().signal_code([signal.split()[0] for signal in signals])

    def _labels(self, states: Sequence[LatticeState]) -> Sequence[str]:
        label = cache(lambda total: str(self._as_fraction(total)))
        return [", ".join(map(label, state[1:])) for state in states]
