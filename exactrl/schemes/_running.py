"""Running a rule on data: compiled for simulation, and in plain Python for monitoring.

Both run the loop that `_program` writes, so they cannot disagree. A rule that cannot be traced is
called point by point instead.
"""

import hashlib
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from exactrl.numerics._types import Floats
from exactrl.schemes._following import PlainUpdate, require_faithful
from exactrl.schemes._modes import EveryPosition, TracedRule, trace, trace_with
from exactrl.schemes._program import Program, write_program
from exactrl.schemes._rule import NotComputable, State, UpdateRule
from exactrl.schemes._stand_in import StandIn
from exactrl.schemes._states import is_number, parts_of

_MAX_SOURCE_LINES = 2000  # numba takes about a minute over a longer function
_COMPILED_FROM = 500_000  # points to monitor; fewer are done in Python before numba has loaded


def program_for(rule: UpdateRule, limit: str | None = None) -> Program | None:
    """The loop with which to simulate a rule, or None if it cannot be traced.

    Every number in the state is first taken as real, which copes with counters that never stop.
    If the update needs the values of some, as it does to index with them, they are enumerated.
    """
    for tracing in (partial(trace_with, real=EveryPosition()), trace):
        try:
            traced = tracing(rule, open_constant=limit)
            if limit is None:
                require_faithful(rule, traced)
        except NotComputable:
            continue
        program = write_program(traced, past_signals=False, limit=limit)
        if program.source.count("\n") <= _MAX_SOURCE_LINES:
            return program
    return None


@lru_cache(maxsize=64)
def compiled_loop(source: str) -> Callable[..., None]:
    """A program's loop as a kernel, which is kept on disk like the package's own."""
    from exactrl.numerics._compile import kernel

    functions = {name: getattr(np, name) for name in _SAFE_FUNCTIONS}
    return kernel(_defined(source, functions))


@lru_cache(maxsize=64)
def _interpreted_loop(source: str) -> Callable[..., None]:
    return _defined(source, _SAFE_FUNCTIONS)


def _defined(source: str, functions: dict[str, Any]) -> Any:
    """The function that a program defines. Its source was written by us, from numbers alone."""
    # numba files a kernel under its module and its name, so each loop needs a name of its own.
    name = f"loop_{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    namespace = {"__name__": __name__, **functions}
    exec(compile(source.replace("def loop", f"def {name}"), __file__, "exec"), namespace)
    return namespace[name]


def _never_raising(quick: Callable[..., float], sure: Callable[..., Any]) -> Callable[..., float]:
    """A function of floats that gives inf or nan, as numpy does, where Python would raise."""

    def function(*arguments: float) -> float:
        try:
            return quick(*arguments)
        except (ArithmeticError, ValueError):
            with np.errstate(all="ignore"):
                return float(sure(*arguments))

    return function


_SAFE_FUNCTIONS = {
    "exp": _never_raising(math.exp, np.exp),
    "log": _never_raising(math.log, np.log),
    "sqrt": _never_raising(math.sqrt, np.sqrt),
    "power": _never_raising(math.pow, np.power),
    "divide": _never_raising(float.__truediv__, np.divide),
}


class Monitoring(NamedTuple):
    """A rule's course on some points."""

    drawn: Floats
    """One row for each value that is drawn, and one column for each point."""
    signals: dict[int, tuple[str, ...]]
    """The rules that fire at each position where any does."""


def drawn_values(rule: Any, state: State) -> tuple[Any, ...]:
    """What `monitor` draws: the rule's `plotted`, or else the first number in the state, if any."""
    if hasattr(rule, "plotted"):
        return tuple(part for _, part in parts_of(rule.plotted(state)))
    numbers = [part for _, part in parts_of(state) if is_number(part) or isinstance(part, StandIn)]
    return tuple(numbers[:1])


def trace_for_monitoring(rule: UpdateRule) -> TracedRule | None:
    """A rule's branches with what they draw, or None if it is to be called point by point."""
    try:
        traced = trace_with(rule, EveryPosition(), past_signals=True, plotted=drawn_values)
        require_faithful(rule, traced)
    except NotComputable:
        return None
    counts = {len(branch.plotted) for branch in traced.all_branches()}
    return traced if len(counts) == 1 else None


def run_program(program: Program, points: Floats) -> Monitoring:
    """The course of a program that goes on past signals, on the points of samples of one size."""
    count = len(points)
    if count >= _COMPILED_FROM:
        outputs: Any = np.zeros((program.outputs, 1, count))
        state = np.zeros(1, np.int64), np.array([program.start])
        tables = np.array(program.shapes), np.array(program.constants)
        limits = np.full(count, math.inf)
        compiled_loop(program.source)(np.array([[points]]), *state, *tables, outputs, limits)
    else:
        outputs = [[[0.0] * count] for _ in range(program.outputs)]
        given = [[points.tolist()]], [0], [list(program.start)], program.shapes, program.constants
        _interpreted_loop(program.source)(*given, outputs, [math.inf] * count)
    scores, *drawn = np.array(outputs)[:, 0]
    signals = {at: program.signals[int(scores[at])] for at in np.flatnonzero(scores).tolist()}
    return Monitoring(np.reshape(drawn, (len(drawn), count)), signals)


def run_plainly(rule: UpdateRule, points: Sequence[float]) -> Monitoring:
    """The course of a rule that is called point by point."""
    plain = PlainUpdate(rule)
    state, drawn, signals = plain.start(), [], {}
    for at, x in enumerate(points):
        state, fired = plain.update(state, x)
        drawn.append(drawn_values(plain.rule, state))
        if fired:
            signals[at] = fired
    table = np.full((max(map(len, drawn), default=0), len(drawn)), math.nan)
    for at, values in enumerate(drawn):
        table[: len(values), at] = values
    return Monitoring(table, signals)
