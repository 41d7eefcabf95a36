"""An update rule with finitely many states, as an automaton that reads the plotted points.

Its letters are the cells between the points at which some state's next move changes. Where the rule
chooses the sample size there is a set of cells for each size, and a state reads only its own.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._formulas import in_arithmetic
from exactrl.numerics._types import Ints, Number
from exactrl.rules._automaton import IMPOSSIBLE, Automaton, minimise
from exactrl.rules._rules import Letter
from exactrl.runlength._costs import Cost
from exactrl.schemes._expression import Evaluation, Expression, evaluation_in
from exactrl.schemes._modes import TracedRule
from exactrl.solvers.finite._machine import Machine

_ANY_SIGNAL = -2  # in an automaton that does not tell its rules apart
_MAX_MINIMISED = 5000  # states; a larger chain is never shown, and is solved as it is


@dataclass
class StateTable:
    """What each state does with each letter, and what its next sample costs."""

    moves: Ints
    """As `Automaton.table`, with the rules told apart."""
    labels: Sequence[str]
    intervals: Sequence[Expression]
    sizes: Sequence[int | None]


class RuleMachine(Machine):
    """What the automata of rules on continuous points and on whole numbers have in common."""

    method = "Markov chain on the chart's states"
    about_states = (
        "A state is a value that the chart's update can return, without any part that is only "
        "plotted. Values that have the same future may share a state, named after one of them."
    )
    recorded_costs = "interval", "size"

    def __init__(self, traced: TracedRule, n: int) -> None:
        self._traced, self._n = traced, n
        self.names = traced.signal_names
        self._automata: dict[bool, tuple[Automaton, Sequence[int]]] = {}

    @property
    @abstractmethod
    def table(self) -> StateTable:
        """The states that can be reached, with the start first."""

    def signal_code(self, signals: Sequence[str]) -> int:
        """The entry of an automaton's table for a signal by these rules."""
        return -sum(2 << self.names.index(name) for name in set(signals))

    def automaton(self, possible: tuple[bool, ...], apart: bool) -> tuple[Automaton, Sequence[str]]:
        automaton, originals = self._automaton(apart)
        return automaton, [self.table.labels[state] for state in originals]

    def meaning(self, label: str) -> str:
        if label == "start":
            return "as at the start"
        parts = label.split(", ")
        plain = f"the chart's state is {label if len(parts) == 1 else f'({label})'}"
        in_words = self._traced.in_words
        return (in_words and in_words(parts)) or plain

    def costs(self, ar: Arithmetic, cost: Cost, apart: bool) -> Sequence[Number]:
        originals = self._automaton(apart)[1]
        if cost == "size":
            return [ar.number(self.table.sizes[state] or self._n) for state in originals]
        values = {each: constant_in(ar, each) for each in set(self.table.intervals)}
        return [values[self.table.intervals[state]] for state in originals]

    def interval_formulas(self) -> list[Any]:
        """The intervals that are irrational, in SymPy."""
        return [in_sympy(each) for each in set(self.table.intervals) if each.terms]

    def _automaton(self, apart: bool) -> tuple[Automaton, Sequence[int]]:
        """The smallest automaton, and for each of its states one of those that it merges."""
        if apart not in self._automata:
            moves = self.table.moves
            moves = moves if apart else np.where(moves < IMPOSSIBLE, _ANY_SIGNAL, moves)
            rows = tuple(map(tuple, moves.tolist()))
            whole = Automaton(self._letters, rows, (0,) * len(rows))
            self._automata[apart] = whole, range(len(rows))
            if self._is_worth_minimising:
                kinds: dict[object, int] = {}
                costs = zip(self.table.intervals, self.table.sizes, strict=True)
                merged = minimise(rows, [kinds.setdefault(each, len(kinds)) for each in costs])[0]
                least = Automaton(self._letters, merged, (0,) * len(merged))
                self._automata[apart] = least, list(map(whole.after, least.histories))
        return self._automata[apart]

    @property
    def _is_worth_minimising(self) -> bool:
        """States that are values of a real part nearly all differ, and take long to compare."""
        return len(self.table.moves) <= _MAX_MINIMISED and not self._traced.dimension

    @cached_property
    def _letters(self) -> tuple[Letter, ...]:
        return tuple(Letter(str(number)) for number in range(self.table.moves.shape[1]))


def in_sympy(expression: Expression) -> Any:
    """An expression without variables, exactly."""
    import sympy

    def rational(value: Fraction) -> Any:
        return sympy.Rational(value.numerator, value.denominator)

    return Evaluation({}, rational, sympy)(expression)


def constant_in(ar: Arithmetic, expression: Expression) -> Number:
    """An expression without variables, in any arithmetic."""
    if expression.terms and ar.aim == np.inf:
        return in_arithmetic(ar, in_sympy(expression))
    return evaluation_in(ar, {})(expression)
