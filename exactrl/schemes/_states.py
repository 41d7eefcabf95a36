"""Splitting a state into its mode and its real parts.

The mode is the state with a placeholder for each real part. What is left in it are the parts that
take finitely many values: counters, truth values and labels. The EWMA has one mode, with one real
part. A run sum has a mode for each total, and no real part.
"""

import numbers
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeAlias

import numpy as np

from exactrl.schemes._expression import Expression, Variable
from exactrl.schemes._rule import State

Position: TypeAlias = tuple[int, ...]
"""The indices that lead to a part of a state. A state that is one number has the position ()."""
Mode: TypeAlias = Hashable


class RealPart:
    """The placeholder, which is this class itself."""


def is_compound(state: State) -> bool:
    return isinstance(state, tuple)


def map_parts(
    function: Callable[[Position, Any], Any], state: State, position: Position = ()
) -> State:
    """The state with `function(position, part)` in place of each part."""
    if not is_compound(state):
        return function(position, state)
    parts = [map_parts(function, part, (*position, i)) for i, part in enumerate(state)]
    return state._make(parts) if hasattr(state, "_make") else tuple(parts)


def parts_of(state: State, position: Position = ()) -> Iterator[tuple[Position, Any]]:
    """Each part of a state, with its position."""
    if not is_compound(state):
        yield position, state
        return
    for i, part in enumerate(state):
        yield from parts_of(part, (*position, i))


def real_variables(mode: Mode) -> tuple[Variable, ...]:
    """The variables that stand for a mode's real parts, in order."""
    return tuple(Variable(position) for position, part in parts_of(mode) if part is RealPart)


def is_label(part: object) -> bool:
    """Whether a part can never be real."""
    return part is None or isinstance(part, bool | np.bool_ | str)


def is_number(part: object) -> bool:
    return isinstance(part, numbers.Real) and not is_label(part)


def describe_position(position: Position) -> str:
    """A part as Python would index it, for messages."""
    return "state" + "".join(f"[{i}]" for i in position) if position else "the state"


def describe_state(state: State) -> str:
    """A short label for a state of a finite chain."""
    parts = (part for _, part in parts_of(state) if part is not RealPart)
    words = [f"{float(x):.10g}" if isinstance(x, Expression | float) else str(x) for x in parts]
    return ", ".join(words) or "start"
