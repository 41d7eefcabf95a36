"""Running a rule on points: one series for monitoring, or many at once for simulation.

Both run the step that `_program` writes, so they cannot disagree. Simulation has numba compile it.
Monitoring runs it as plain Python, unless the data are long. A rule that cannot be traced is called
point by point instead.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from exactrl.numerics._checks import integer
from exactrl.numerics._types import Array, Floats
from exactrl.schemes._following import PlainUpdate, require_faithful
from exactrl.schemes._loops import many_runs_loop, series_loop
from exactrl.schemes._modes import EveryPosition, TracedRule, trace, trace_with
from exactrl.schemes._program import LimitInState, Program, write_program
from exactrl.schemes._rule import NotComputable, State, UpdateRule
from exactrl.schemes._stand_in import StandIn
from exactrl.schemes._states import is_number, parts_of
from exactrl.schemes._tracing import MAX_SIZE

_MAX_SOURCE_LINES = 2000  # numba takes about a minute over a longer function
_COMPILED_FROM = 1_200_000  # points monitored; Python does fewer in the time that numba loads
_BLOCK = (
    50_000  # points that Python takes at a time, since its lists need far more room than arrays
)
# The sizes that an untraced rule asks for are found on so many trial points of each spread.
_TRIAL_POINTS, _TRIAL_SPREADS = 2000, (0.5, 1, 3)


def _tracings(rule: UpdateRule, **options: Any) -> Iterator[TracedRule]:
    """The ways in which a rule can be traced, with the one that has fewer modes first.

    Taking every number in the state as real copes with counters that never stop. But if the update
    needs the values of some, as it does to index with them, they must be enumerated.
    """
    for tracing in (partial(trace_with, real=EveryPosition()), trace):
        with suppress(NotComputable):
            traced = tracing(rule, **options)
            if not options.get("open_constants"):
                require_faithful(rule, traced)
            yield traced


@lru_cache(maxsize=64)
def _compiled_loop(source: str) -> Callable[..., None]:
    """A program's loop as a kernel, which is kept on disk like the package's own."""
    from exactrl.numerics._compile import kernel

    return kernel(
        _defined(source, {name: getattr(np, name) for name in (*_SAFE_FUNCTIONS, "uint64")})
    )


@lru_cache(maxsize=64)
def _interpreted_loop(source: str) -> Callable[..., Any]:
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


class CompiledRule:
    """Advances many copies of a traced rule. Their state is a dict of arrays, with a row each."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._tables = np.array(program.shapes), np.array(program.constants)
        self._source = many_runs_loop(program)
        _compiled_loop(self._source)  # now, or each thread would compile its own

    def start(self, copies: int) -> dict[str, Array]:
        reals = np.tile(np.array(self.program.start, dtype=float), (copies, 1))
        return {"modes": np.zeros(copies, np.int64), "reals": reals}

    def outputs(self, state: dict[str, Array], points: Floats) -> Floats:
        """The program's outputs, on points that are shaped (sample sizes, copies, time)."""
        outputs = np.empty((self.program.outputs, *points.shape[1:]))
        points = np.ascontiguousarray(points, dtype=float)
        loop = _compiled_loop(self._source)
        loop(points, state["modes"], state["reals"], *self._tables, outputs)
        return outputs

    def scores(self, state: dict[str, Array], points: Floats) -> Floats:
        """The score at every point, for samples of one size."""
        return self.outputs(state, points[None])[0]


def compile_rule(
    rule: UpdateRule, limit: str | None = None, per_run: Sequence[str] = ()
) -> CompiledRule | None:
    """A rule compiled with the options of `write_program`, or None if it cannot be.

    Copies go on rightly after a signal wherever the rule allows that, as our own rules do.
    """
    opened = [*per_run, limit] if limit else per_run
    for past_signals in (True, False):
        for traced in _tracings(rule, open_constants=opened, past_signals=past_signals):
            try:
                program = write_program(
                    traced, past_signals=past_signals, limit=limit, per_run=per_run
                )
            except LimitInState:
                break
            if program.lines <= _MAX_SOURCE_LINES:
                return CompiledRule(program)
    return None


@lru_cache(maxsize=64)
def compiled_statistic(rule: UpdateRule, limit: str) -> CompiledRule:
    """One of our own rules, with the statistic that it holds against this limit as its score."""
    compiled = compile_rule(rule, limit)
    assert compiled is not None
    return compiled


def asked_size(rule: Any, state: State) -> int:
    """The size of the next sample, for a rule that sets it."""
    return integer("the sample's size", rule.size(state), 1, MAX_SIZE)


def sizes_on_trial(rule: UpdateRule) -> list[int]:
    """The sample sizes that a rule asks for on some fixed points, if it sets any."""
    if not hasattr(rule, "size"):
        return []
    plain, sizes = PlainUpdate(rule), set()
    normal = np.random.default_rng(0).standard_normal(_TRIAL_POINTS)
    state = plain.start()
    for x in np.outer(_TRIAL_SPREADS, normal).ravel().tolist():
        sizes.add(asked_size(plain.rule, state))
        try:
            state, signals = plain.update(state, x)
        except (ArithmeticError, ValueError):  # its statistic never takes such a value
            continue
        if signals:
            state = plain.start()
    return sorted(sizes)


def _drawn_values(rule: Any, state: State) -> tuple[Any, ...]:
    """What `monitor` draws: the rule's `plotted`, or else the first number in the state, if any."""
    if hasattr(rule, "plotted"):
        return tuple(part for _, part in parts_of(rule.plotted(state)))
    numbers = [part for _, part in parts_of(state) if is_number(part) or isinstance(part, StandIn)]
    return tuple(numbers[:1])


class RulePath(NamedTuple):
    """What a rule does on a series of points."""

    drawn: Floats
    """One row for each value that is drawn, and one column for each point."""
    signals: dict[int, tuple[str, ...]]
    """The rules that fire at each position where any does."""
    sizes: Floats | None
    """The size that was asked for at each point, if the rule sets it."""
    end: Any
    """The state after the last point, from which `RuleFollower.follow` can go on."""

    def shown(self, points: Floats) -> Floats:
        """One value for each point: the drawn one that is furthest from 0, or else the point."""
        if not len(self.drawn):
            return points
        furthest = np.nan_to_num(abs(self.drawn), nan=-1).argmax(axis=0)
        return self.drawn[furthest, np.arange(len(points))]


class RuleFollower:
    """Follows a rule along one series of points, and goes on after its signals."""

    def __init__(self, rule: UpdateRule) -> None:
        self._rule = rule
        tracings = _tracings(rule, past_signals=True, plotted=_drawn_values)
        self.traced = next(filter(_draws_alike, tracings), None)
        """The rule's branches with what they draw, or None if it is called point by point."""
        self._program = write_program(self.traced, past_signals=True) if self.traced else None
        self._points_followed = 0

    def follow(self, points: Floats, state: Any = None) -> RulePath:
        """The path from the start, or from the `end` of an earlier one."""
        program = self._program
        if program is None:
            return self._follow_plainly(points, state)
        mode, reals = state or (0, program.start)
        self._points_followed += len(points)  # restarts go over long data in many short pieces
        if self._points_followed >= _COMPILED_FROM and program.lines <= _MAX_SOURCE_LINES:
            outputs, end = self._run_compiled(points, mode, reals)
        else:
            outputs, end = self._run_interpreted(points, mode, reals)
        fired = np.flatnonzero(outputs[0])
        scores = outputs[0, fired].astype(int).tolist()
        signals = dict(zip(fired.tolist(), (program.signals[x] for x in scores), strict=True))
        if program.sizes:
            return RulePath(outputs[2:], signals, outputs[1], end)
        return RulePath(outputs[1:], signals, None, end)

    def next_size(self, end: Any = None) -> int | None:
        """The size of the first sample, or of the one after a path's `end`, if the rule sets it."""
        if not hasattr(self._rule, "size"):
            return None
        if self._program is None:
            plain = PlainUpdate(self._rule)
            return asked_size(plain.rule, end[0] if end else plain.start())
        sizes = self.follow(np.zeros(1), end).sizes  # which do not depend on the point
        assert sizes is not None
        return int(sizes[0])

    @cached_property
    def sizes(self) -> list[int]:
        """The sample sizes that the rule sets, if it sets any."""
        return self.traced.sizes if self.traced else sizes_on_trial(self._rule)

    @cached_property
    def _compiled(self) -> CompiledRule:
        assert self._program is not None
        return CompiledRule(self._program)

    @cached_property
    def _series_source(self) -> str:
        assert self._program is not None
        return series_loop(self._program)

    def _run_compiled(self, points: Floats, mode: int, reals: list[float]) -> tuple[Floats, Any]:
        """The program's outputs, and the state after the last point."""
        state = {"modes": np.array([mode], np.int64), "reals": np.array([reals], float)}
        for_each_size = np.tile(points, (len(self.sizes) or 1, 1, 1))
        outputs = self._compiled.outputs(state, for_each_size)
        return outputs[:, 0], (int(state["modes"][0]), state["reals"][0].tolist())

    def _run_interpreted(self, points: Floats, mode: int, reals: list[float]) -> tuple[Floats, Any]:
        """The same without numba. Python is quicker on lists than on arrays."""
        program, loop = self._program, _interpreted_loop(self._series_source)
        assert program is not None
        outputs = np.empty((program.outputs, len(points)))
        for first in range(0, len(points), _BLOCK):
            block = points[first : first + _BLOCK].astype(float).tolist()
            rows = [[0.0] * len(block) for _ in outputs]
            mode, reals = loop(block, mode, reals, program.shapes, program.constants, rows)
            for output, row in zip(outputs, rows, strict=True):
                output[first : first + _BLOCK] = np.fromiter(row, float, len(row))
        return outputs, (mode, reals)

    def _follow_plainly(self, points: Floats, end: Any) -> RulePath:
        """The path of a rule that cannot be traced. Its state is wrapped, since it may be None."""
        plain = PlainUpdate(self._rule)
        state = end[0] if end else plain.start()
        drawn, sizes, signals = [], [], {}
        for at, x in enumerate(points.tolist()):
            if hasattr(plain.rule, "size"):
                sizes.append(asked_size(plain.rule, state))
            state, fired = plain.update(state, x)
            drawn.append(_drawn_values(plain.rule, state))
            if fired:
                signals[at] = fired
        table = np.full((max(map(len, drawn), default=0), len(drawn)), math.nan)
        for at, values in enumerate(drawn):
            table[: len(values), at] = values
        return RulePath(table, signals, np.array(sizes, float) if sizes else None, (state,))


@lru_cache(maxsize=64)
def follower_of(rule: UpdateRule) -> RuleFollower:
    """That of one of our own rules. Equal rules share it, so that each is traced once."""
    return RuleFollower(rule)


def _draws_alike(traced: TracedRule) -> bool:
    """Whether every branch draws equally many values."""
    return len({len(branch.plotted) for branch in traced.all_branches()}) == 1
