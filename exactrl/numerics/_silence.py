"""Ignoring or recording warnings without disturbing a user's other threads.

The standard library's way saves the process's list of filters and later puts it back. When two
threads overlap, the second saves the first's "ignore" and restores it for good. Here a block adds
one filter that only its own thread can match, and takes out that filter alone.
"""

import os
import platform
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_ANY_MESSAGE = re.compile("")
_NO_MESSAGE = re.compile("(?!)")
_RECORDING = threading.Lock()
_NOTES: ContextVar[tuple[tuple[list[Warning], int], ...]] = ContextVar("notes", default=())
"""For each open block of `noted`, its list, and how many blocks of `silenced` are around it."""


class _ThreadPattern(threading.local):
    """Stands for a filter's pattern of messages. Each thread has its own `match`.

    That is a compiled pattern's method and not Python code, so that no other thread gets a turn,
    and changes the list, while a warning is halfway through the filters.
    """

    match: Any = _NO_MESSAGE.match


@contextmanager
def silenced(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore the warnings of a category that this thread issues within the block."""
    pattern = _ThreadPattern()
    pattern.match = _ANY_MESSAGE.match
    entry = ("ignore", pattern, category, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        del pattern.match  # if someone has copied the list meanwhile, their entry does nothing
        with suppress(ValueError):  # someone has reset the filters
            filters.remove(entry)


@contextmanager
def noted() -> Iterator[list[Warning]]:
    """List the library's warnings within the block, other than those that it silences itself.

    They are still issued. They are listed even if Python shows a repeated warning only once.
    """
    found: list[Warning] = []
    token = _NOTES.set((*_NOTES.get(), (found, len(_silenced_categories()))))
    try:
        yield found
    finally:
        _NOTES.reset(token)


def note(warning: Warning) -> None:
    """Add a new warning to the lists of the open blocks of `noted`."""
    for found, around in _NOTES.get():
        if not isinstance(warning, _silenced_categories()[around:]):
            found.append(warning)


def _silenced_categories() -> tuple[type[Warning], ...]:
    """Those of this thread's open blocks of `silenced`, from the outermost in."""
    filters: Any = warnings.filters[::-1]
    return tuple(x[2] for x in filters if isinstance(x[1], _ThreadPattern) and x[1].match(""))


def this_process() -> tuple[str, int]:
    """What tells this process from any other, on any machine."""
    return platform.node(), os.getpid()


@contextmanager
def recorded(caller: tuple[str, int]) -> Iterator[list[warnings.WarningMessage]]:
    """Collect a worker's warnings, so that the process `caller` can issue them again.

    Only the standard library's way can record, so a worker's threads take turns. A worker that is
    a thread of the caller itself records nothing, since its warnings reach the user as they are.
    """
    if caller == this_process():
        yield []
        return
    with _RECORDING, warnings.catch_warnings(record=True, action="always") as caught:
        yield caught if caught is not None else []
