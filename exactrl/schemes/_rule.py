"""What a chart that is written as an update rule must supply, and how tracing it can fail."""

from typing import Any, Protocol, TypeAlias

from exactrl.numerics._errors import AccuracyError

State: TypeAlias = Any
"""A number, or a tuple of numbers, truth values and strings. Tuples may be named, and nested."""


class UpdateRule(Protocol):
    """A dataclass whose fields are a chart's constants.

    It may also have the methods `interval(state)`, `size(state)` and `plotted(state)`.
    """

    def start(self) -> State:
        """The state before the first point."""

    def update(self, state: State, x: Any, /) -> tuple[State, Any]:
        """The state after the plotted point x, and whether the chart signals there."""


class NotComputable(AccuracyError, ValueError):
    """No run length can be derived from an update rule. It can still be simulated."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.reason}. The chart can still be run with simulate and monitor"


def signal_names(signal: object) -> tuple[str, ...]:
    """The names of the rules that fire, from the second value that `update` returns.

    That is usually a truth value. A string, or a tuple of strings, also says why the chart signals.
    """
    if isinstance(signal, tuple):
        return tuple(name for each in signal for name in signal_names(each))
    if not signal:
        return ()
    return (signal,) if isinstance(signal, str) else ("signal",)


def next_state_and_signal(result: object) -> tuple[State, tuple[str, ...]]:
    """The two things that `update` returned, checked."""
    if not isinstance(result, tuple) or len(result) != 2:
        raise TypeError("update must return two things: the next state, and whether it signals")
    return result[0], signal_names(result[1])
