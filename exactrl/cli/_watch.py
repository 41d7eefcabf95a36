"""A second, tiny process that shows the command to be at work, and enforces Ctrl-C.

A long call to a C library holds Python's lock, so that neither a thread nor a signal handler of
ours could run. The watcher is this file as a script. It reads bytes: the numbers of the signals
that the command gets, `_WROTE` when that writes to the terminal, and `_DONE` for silence.
"""

import atexit
import os
import select
import signal
import sys
import time
from contextlib import suppress
from typing import TextIO

_MOMENT = 1.0
"""Seconds of quiet after which the time is shown, or an interrupt is repeated."""
_WROTE, _DONE = b"\xfe", b"\xff"
_CLEAR = "\r\x1b[K"
"""What makes a terminal empty its line."""


class _Terminal:
    """Standard error, which takes the line back from the watcher before it writes."""

    def __init__(self, stream: TextIO, pipe: int) -> None:
        self._stream, self._pipe, self._last = stream, pipe, time.monotonic()

    def write(self, text: str, word: bytes = _WROTE) -> int:
        with suppress(OSError):
            os.write(self._pipe, word)
        if time.monotonic() - self._last > _MOMENT / 2:
            self._stream.write(_CLEAR)
        self._last = time.monotonic()
        return self._stream.write(text)

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)


def watch() -> None:
    """Start the watcher, for the rest of this process's life."""
    if not hasattr(os, "posix_spawn") or not sys.executable or None in (sys.stdin, sys.stdout):
        return
    shown = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    theirs, ours = os.pipe()
    words = [sys.executable, "-I", "-S", __file__, str(os.getpid()), "shown" * shown]
    actions = [(os.POSIX_SPAWN_DUP2, theirs, 0), (os.POSIX_SPAWN_CLOSE, 1)]
    with suppress(OSError):
        watcher = os.posix_spawn(
            sys.executable, words, os.environ, file_actions=actions, setsigmask=[signal.SIGINT]
        )
        atexit.register(_dismiss, watcher)
        os.set_blocking(ours, False)
        signal.set_wakeup_fd(ours, warn_on_full_buffer=False)
        _second_interrupt_kills()
        if shown:
            sys.stderr = _Terminal(sys.stderr, ours)
    os.close(theirs)


def hush() -> None:
    """Show no more progress, as results follow."""
    if isinstance(sys.stderr, _Terminal):
        sys.stderr.write("", _DONE)
        sys.stderr._stream.flush()


def _dismiss(watcher: int) -> None:
    with suppress(OSError):
        os.kill(watcher, signal.SIGKILL)
        os.waitpid(watcher, 0)


def _second_interrupt_kills() -> None:
    """Have the system drop Python's handler once it has been called, where the C library can."""
    import ctypes

    once = getattr(ctypes.CDLL(None), "sysv_signal", None)
    if once:
        ctypes.pythonapi.PyOS_getsig.restype = ctypes.c_void_p
        once(signal.SIGINT, ctypes.c_void_p(ctypes.pythonapi.PyOS_getsig(signal.SIGINT)))


def _in_front() -> bool:
    try:
        return os.tcgetpgrp(2) == os.getpgrp()
    except OSError:
        return True


def _watcher(command: int, shown: bool) -> None:
    """While the command lives, show its time. After Ctrl-C, signal it harder each quiet moment."""
    start, endings = time.monotonic(), []
    while os.getppid() == command:
        if select.select([0], [], [], _MOMENT)[0]:
            news = os.read(0, 4096)
            if not news:
                return
            if signal.SIGINT in news:
                endings = [signal.SIGTERM, signal.SIGINT]
            shown = shown and _DONE not in news
        elif endings:
            os.write(2, f"{_CLEAR}\x1b[?25h".encode() * shown)  # a bar may have hidden the cursor
            os.kill(command, endings.pop())
        elif shown and _in_front():
            seconds = time.monotonic() - start
            os.write(2, f"{_CLEAR}Working: {seconds:.0f} s (Ctrl-C stops)\r".encode())


if __name__ == "__main__":
    with suppress(OSError):
        _watcher(int(sys.argv[1]), bool(sys.argv[2]))
