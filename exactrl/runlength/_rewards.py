"""A number for each state of a chain, such as the time until the next sample, and its total.

If a point taken in state i earns the reward r[i], the expected total up to the signal is
s (I - N)^-1 r: the expected visits to each state, times their rewards.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._checks import has_symbols, is_formula, is_sympy, real
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._formulas import in_arithmetic
from exactrl.numerics._types import Number
from exactrl.runlength._embedded import ChainLaw

_LEAST_LEFT = 0.05
"""The share of gains and losses, good to 12 digits, that their difference needs to keep 10."""


class Rewards:
    """Checked rewards: a sequence in the order of the labels, or a dict in which 0 is left out."""

    def __init__(
        self, name: str, given: Any, labels: Sequence[str], *, positive: bool = False
    ) -> None:
        self._name, self._positive = name, positive
        if isinstance(given, Mapping):
            given = _in_order(name, given, labels)
        entries = np.array(given.tolist() if hasattr(given, "tolist") else given, dtype=object)
        if entries.size != len(labels) or max(entries.shape, default=0) != len(labels):
            raise ValueError(
                f"{name} must have one entry for each of the {len(labels):,} states, "
                f"not {given!r:.60}"
            )
        self.values = tuple(map(self._checked, entries.flat))
        self.formulas = [entry for entry in entries.flat if is_sympy(entry)]

    def in_arithmetic(self, ar: Arithmetic) -> list[Number]:
        """The rewards, of which many are as a rule alike."""
        if ar is DOUBLE and not self.formulas:
            return list(np.array(self.values, dtype=float))
        numbers = {value: in_arithmetic(ar, value) for value in set(self.values)}
        return [numbers[value] for value in self.values]

    def shown(self) -> Any:
        """The rewards as the attributes of a `MarkovChain` hold them."""
        if self.formulas:
            import sympy

            exact = [x if is_formula(x) else real(self._name, x) for x in self.values]
            return sympy.ImmutableMatrix(exact)
        floats = np.array(self.values, dtype=float)
        floats.flags.writeable = False
        return floats

    def _checked(self, entry: Any) -> Any:
        is_usual = type(entry) in (int, float) and 0 < entry < 1e300
        if is_usual or has_symbols(entry):
            return entry
        number = real(f"an entry in {self._name}", entry, above=0 if self._positive else None)
        return entry if is_formula(entry) else number


def expected_reward(ar: Arithmetic, law: ChainLaw, rewards: Rewards, places: Sequence[int]) -> Any:
    """The expected total over a run. `places` says which reward each state of the law earns."""
    values = [rewards.values[place] for place in places]
    losing = [state for state, x in enumerate(values) if not has_symbols(x) and x < 0]
    gaining = [state for state, x in enumerate(values) if has_symbols(x) or x > 0]
    if not law.finite(1):
        gains_for_ever, loses_for_ever = map(law.collects_for_ever, (gaining, losing))
        if loses_for_ever or (gains_for_ever and any(map(has_symbols, values))):
            raise ValueError(
                "a run may last for ever, so the rewards that it goes on earning must be numbers "
                "that are not negative"
            )
        if gains_for_ever:
            return math.inf
    numbers = rewards.in_arithmetic(ar)
    parts = [{state: numbers[places[state]] for state in part} for part in (gaining, losing)]
    gain, loss = law.totals(ar, parts)
    if ar is DOUBLE and abs(gain + loss) < _LEAST_LEFT * (gain - loss):
        raise Imprecise("the gains and the losses cancel")
    return gain + loss


def _in_order(name: str, given: Mapping, labels: Sequence[str]) -> list[Any]:
    by_label = {str(label): reward for label, reward in given.items()}
    unknown = set(by_label).difference(labels)
    if unknown:
        raise ValueError(f"{name} has the state {min(unknown)!r}, which is not in the chain")
    return [by_label.get(label, 0) for label in labels]
