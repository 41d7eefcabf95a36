"""The library's exceptions and warning categories."""

import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

from exactrl.numerics._silence import note

T = TypeVar("T")


class AccuracyError(ArithmeticError):
    """A result cannot be given to the accuracy that was promised for it."""


class TooLarge(AccuracyError, ValueError):
    """A chain or a lattice, or the work on it, is past a stated limit."""


class ExactrlWarning(UserWarning):
    """The base of every warning that exactrl issues."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        note(self)  # so that a run can repeat its warnings in its report


class TiesWarning(ExactrlWarning):
    """Tied data undermine a result that holds for continuous distributions."""


class DesignWarning(ExactrlWarning):
    """A design may not be what was meant, as when its ARL jumps over the target.

    It is also given when a table has no design to show.
    """


class DistWarning(ExactrlWarning):
    """`dist` is being taken as the distribution of a sample's mean.

    If it is meant as the distribution of one observation, give `process` in its place.
    """


class DataWarning(ExactrlWarning):
    """Part of the data was left out, or the data do not suit the chart."""


class Imprecise(AccuracyError):
    """The arithmetic at hand is too short for this result; a longer one may do.

    Private: `Precision.compute` answers it by trying again with more digits.
    """


class CensoringWarning(ExactrlWarning):
    """Simulated runs reached their cap, so a mean is too low."""


class FallbackWarning(ExactrlWarning):
    """Phase I is too small for all that the chart would estimate from it."""


class NoValue(ValueError):
    """A user's formula has no real value at some point.

    Private: a test over many points counts that as a failure there, and goes on.
    """


class ColumnError(ValueError):
    """A fault in some columns of data, which its message calls {}.

    Private: a caller that knows the columns' names puts them in.
    """

    def __init__(self, message: str, columns: Sequence[int]) -> None:
        super().__init__(message, columns)

    def __str__(self) -> str:
        return str(self.named(None))

    def named(self, names: Sequence[str] | None) -> ValueError:
        message, columns = self.args
        return ValueError(message.format(column_titles(columns, names)))


def column_titles(columns: Sequence[int], names: Sequence[str] | None) -> str:
    """Columns by the names that the user's table gives them, or else by their numbers from 1."""
    known = dict(enumerate(names or ()))
    return ", ".join(repr(known[c]) if known.get(c) else str(c + 1) for c in columns)


def if_possible(name: str, figure: Callable[[], T]) -> T | None:
    """A figure beside the main one, or None and a warning if it cannot be had."""
    try:
        return figure()
    except AccuracyError as error:
        warnings.warn(f"{name} is left blank: {error}", ExactrlWarning, stacklevel=2)
        return None
