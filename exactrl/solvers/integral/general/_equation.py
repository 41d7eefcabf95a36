"""The integral equation of an update rule with one real state.

Let L_m(s) be the ARL from the mode m with the real part s, and let f be the density of a point.
Each branch b of the update that does not signal holds for a set X_b(s) of points x, and leads to a
mode m_b with the real part g_b(s, x). Conditioning on the next point gives

    L_m(s) = 1 + sum over b of the integral over X_b(s) of L_{m_b}(g_b(s, x)) f(x) dx.

This module puts a traced rule in that form: modes are numbered, and the real part is called s.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from exactrl.numerics._types import Ints
from exactrl.schemes._expression import POINT, Expression, Variable
from exactrl.schemes._modes import TracedRule
from exactrl.schemes._tracing import Branch, Condition
from exactrl.solvers._point_axis import PointAxis

STATE = Variable("s")

Axes: TypeAlias = Mapping[int | None, PointAxis]
"""The law of a point for each sample size that the rule sets, or under None if it sets none."""


@dataclass(frozen=True, eq=False)
class Move:
    """A branch, in terms of s and x."""

    conditions: tuple[Condition, ...]
    target: int | None
    """The next mode, or None for a signal."""
    value: Expression
    """The next real part. It is the constant 0 for a signal, or for a mode that has none."""
    interval: Expression
    size: int | None

    @property
    def values(self) -> tuple[Expression, ...]:
        """Every real part that the move computes."""
        return (self.value,)

    @property
    def outcome(self) -> tuple[object, ...]:
        """What the move does. Moves that differ only in their conditions, as by abs, share it."""
        return self.target, self.values, self.interval, self.size


@dataclass(frozen=True)
class ModeEquation:
    """The moves from one mode."""

    moves: tuple[Move, ...]

    @cached_property
    def boundaries(self) -> list[Expression]:
        """The expressions whose signs decide the move."""
        every = (condition.expression for move in self.moves for condition in move.conditions)
        return list(dict.fromkeys(every))

    @cached_property
    def cuts(self) -> list[Expression]:
        """Between the zeros in x of these, the move is fixed and its next state is monotone."""
        slopes = (value.derivative(POINT) for move in self.moves for value in move.values)
        turns = (slope.normalised()[0] for slope in slopes if holds_point(slope))
        return [each for each in dict.fromkeys([*self.boundaries, *turns]) if holds_point(each)]

    @cached_property
    def firsts(self) -> Ints:
        """For each move, the first one with the same outcome."""
        outcomes = [move.outcome for move in self.moves]
        numbers = {outcome: number for number, outcome in reversed(list(enumerate(outcomes)))}
        return np.array([numbers[outcome] for outcome in outcomes])

    @cached_property
    def sizes(self) -> list[int | None]:
        return list(dict.fromkeys(move.size for move in self.moves))


class Equation:
    """The moves from every mode. A run starts in mode 0, at the real part `start`."""

    def __init__(self, traced: TracedRule, n: int) -> None:
        """Number the modes, and write each one's branches as moves of a single real state."""
        self.n = n
        """The size of a sample, where the rule sets none."""
        numbers = {mode: number for number, mode in enumerate(traced.branches)}

        def move(branch: Branch, names: Mapping[Variable, Expression]) -> Move:
            conditions = tuple(normalised_condition(each, names) for each in branch.conditions)
            target = None if branch.signals else numbers[branch.mode]
            value = Expression() if branch.signals or not branch.values else branch.values[0]
            interval = branch.interval.substituted(names)
            return Move(conditions, target, value.substituted(names), interval, branch.size)

        self.modes: list[ModeEquation] = []
        for mode, branches in traced.branches.items():
            names = dict.fromkeys(traced.variables[mode], Expression.of(STATE))
            self.modes.append(ModeEquation(tuple(move(branch, names) for branch in branches)))
        self.start = traced.start_values[0] if traced.start_values else Expression()

    @cached_property
    def atoms(self) -> list[list[Expression]]:
        """For each mode, the single values that s takes with positive probability.

        These are the start and each constant that the update sets, such as a CUSUM's 0.
        """
        found: list[dict[Expression, None]] = [{} for _ in self.modes]
        found[0][self.start] = None
        for mode in self.modes:
            for move in mode.moves:
                if move.target is not None and not move.value.variables:
                    found[move.target][move.value] = None
        return [list(atoms) for atoms in found]

    @cached_property
    def has_deterministic_moves(self) -> bool:
        """Whether some next state depends on s but not on x, as when points are clipped."""
        return any(move.value.variables == {STATE} for mode in self.modes for move in mode.moves)


def normalised_condition(condition: Condition, names: Mapping[Variable, Expression]) -> Condition:
    """A condition in terms of s, written so that x > k and k < x have one expression."""
    expression, factor = condition.expression.substituted(names).normalised()
    return Condition(expression, frozenset(sign * factor for sign in condition.signs))


def holds_point(expression: Expression) -> bool:
    return POINT in expression.variables
