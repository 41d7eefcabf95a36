"""Computing a result only if that is quick, as a notebook's display must.

Quickness is judged by counting work, and never by a clock, so it is the same on every machine.
Within `if_quick` only a law that declares itself `is_quick` can be solved, and only in floats.
Some sizes are not known beforehand, such as the states of an automaton. The steps that find them
call `spend`, which stops the computation once an allowance is used up. Elsewhere it does nothing.

A generator that a law keeps must not call `spend`, because it could not go on after being stopped.
"""

import math
from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

from exactrl.numerics._silence import silenced

T = TypeVar("T")
ALLOWANCE = 250_000
"""In units of one short statement of Python, of which so many take a few tenths of a second."""

_left: ContextVar[float | None] = ContextVar("work left", default=None)


class _NotQuick(BaseException):
    """It is no `Exception`, so that no solver takes it for a failure and tries another way."""


def if_quick(compute: Callable[[], T]) -> T | None:
    """The result, or None if it might take long. Any warning is left for the user's own call."""
    token = _left.set(ALLOWANCE)
    try:
        with silenced():
            return compute()
    except _NotQuick:
        return None
    finally:
        _left.reset(token)


def spend(work: float) -> None:
    """Count some work against the allowance, if there is one."""
    left = _left.get()
    if left is not None:
        if work > left:
            raise _NotQuick
        _left.set(left - work)


def require_quick(is_quick: Callable[[], bool]) -> None:
    """Under an allowance, stop unless what follows is known to be quick."""
    if _left.get() is not None and not is_quick():
        spend(math.inf)
