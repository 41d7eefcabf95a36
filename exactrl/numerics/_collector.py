"""Sparing the garbage collector the objects that importing makes, none of which is garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def paused() -> Iterator[None]:
    """Collections would take a tenth of the time to start."""
    was = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # this files the new objects as old, without a visit
            gc.freeze()
            gc.unfreeze()
        if was:
            gc.enable()
