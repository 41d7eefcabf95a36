"""Following a traced rule on numbers, and checking that it does what the update itself does."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol
from weakref import WeakSet

import numpy as np

from exactrl.numerics._types import Ints
from exactrl.schemes._expression import POINT, Evaluation, Expression
from exactrl.schemes._modes import MAX_DEPTH, TracedRule
from exactrl.schemes._rule import NotComputable, State, UpdateRule, next_state_and_signal
from exactrl.schemes._states import Mode, RealPart, is_number, map_parts, parts_of
from exactrl.schemes._ties import TiedFloat
from exactrl.schemes._tracing import Branch, Condition, FoundRealPart, Tracer, with_constants

# Any points would do for the check. These are spread over 0 to 4, which suits every statistic.
_TRIAL_POINTS = 4 * (np.arange(1, 33) * (5**0.5 - 1) / 2 % 1) ** 2
_FAR_POINT = 1e9
_FAITHFUL: WeakSet[type] = WeakSet()
"""The classes whose update has been seen to do on numbers what it does on stand-ins."""


class Conditional(Protocol):
    """A branch, in whatever form."""

    @property
    def conditions(self) -> tuple[Condition, ...]: ...


def branch_numbers(
    branches: Sequence[Conditional], value_of: Callable[[Expression], Any], count: int
) -> Ints:
    """The branch that is taken in each of some cases, or -1 where a condition is not a number."""
    signs: dict[Expression, Any] = {}
    numbers = np.full(count, -1)
    for number, branch in enumerate(branches):
        holds = np.ones(count, bool)
        for expression, allowed in branch.conditions:
            if expression not in signs:
                signs[expression] = np.sign(value_of(expression))
            # A condition allows one sign or two.
            holds &= (signs[expression] == min(allowed)) | (signs[expression] == max(allowed))
        numbers[holds] = number
    return numbers


def follow_traced(traced: TracedRule, points: Iterable[float]) -> Iterator[tuple[Branch, list]]:
    """The branch and the real parts after each point, up to the first signal."""
    mode, values = traced.start_mode, list(map(float, traced.start_values))
    for x in points:
        known = dict(zip(traced.variables[mode], map(np.float64, values), strict=True))
        evaluate = Evaluation({**known, POINT: np.float64(x)}, ties=True)
        with np.errstate(all="ignore"):
            (number,) = branch_numbers(traced.branches[mode], evaluate, 1)
            if number < 0:
                return
            branch = traced.branches[mode][number]
            mode, values = branch.mode, list(map(evaluate, branch.values))
        yield branch, values
        if branch.signals:
            return


def signals_far_out(traced: TracedRule, direction: int) -> bool:
    """Whether points far above the centre (1), or far below it (-1), lead to a signal."""
    seen: set[tuple[Mode, tuple[float, ...]]] = set()
    for branch, values in follow_traced(traced, [direction * _FAR_POINT] * MAX_DEPTH):
        if branch.signals:
            return True
        state = branch.mode, tuple(float(f"{value:.6g}") for value in values)
        if state in seen:
            break
        seen.add(state)
    return False


class PlainUpdate:
    """A rule that is run as the Python that it is, on floats that follow the rule for ties."""

    def __init__(self, rule: UpdateRule) -> None:
        self.rule = with_constants(rule, TiedFloat, {})

    def start(self) -> State:
        return self.rule.start()

    def update(self, state: State, x: float) -> tuple[State, tuple[str, ...]]:
        """The next state, and the names of the rules that fire."""
        following, signals = next_state_and_signal(self.rule.update(state, TiedFloat(x)))
        return map_parts(_tied, following), signals


def _tied(_: object, part: Any) -> Any:
    return TiedFloat(part) if isinstance(part, float) else part


def require_faithful(rule: UpdateRule, traced: TracedRule) -> None:
    """Refuse a rule whose update does something else on numbers than it did on stand-ins.

    That happens if it draws random numbers, remembers anything outside its state, or looks at the
    type of its arguments. None of these shows while it is traced.
    """
    if type(rule) in _FAITHFUL:
        return
    if _differs_when_traced_again(rule, traced):
        raise _not_a_function(rule)
    plain, at = PlainUpdate(rule), 0
    while at < len(_TRIAL_POINTS):  # a run begins again after each signal
        points, state = _TRIAL_POINTS[at:], plain.start()
        at += 1
        for x, (branch, values) in zip(points, follow_traced(traced, points), strict=False):
            try:
                with np.errstate(all="ignore"):
                    state, signals = plain.update(state, x)
            except ArithmeticError:
                break
            if signals != branch.signals or not _is_same(state, branch.mode, values):
                raise _not_a_function(rule)
            at += 1
    _FAITHFUL.add(type(rule))


def _not_a_function(rule: UpdateRule) -> NotComputable:
    return NotComputable(
        f"{type(rule).__name__}.update is not a function of its state and the point alone: it may "
        "not draw random numbers, test types, or keep anything elsewhere"
    )


def _differs_when_traced_again(rule: UpdateRule, traced: TracedRule) -> bool:
    """A random number that only a comparison sees may change no signal on the trial points."""
    real: set[Any] = {variable.name for each in traced.variables.values() for variable in each}
    tracer = Tracer(rule, real, exact_constants=False)
    try:
        return tracer.branches(traced.start_mode) != tracer.branches(traced.start_mode)
    except (NotComputable, FoundRealPart):  # the trial points must then decide
        return False


def _is_same(state: State, mode: Mode, values: Sequence[float]) -> bool:
    """Whether a state is the one with this mode and these real parts."""
    reals = iter(values)
    traced = [next(reals) if part is RealPart else part for _, part in parts_of(mode)]
    plain = [part for _, part in parts_of(state)]
    return len(plain) == len(traced) and all(
        np.isclose(float(one), float(other), rtol=1e-6, equal_nan=True)
        if is_number(one) and (is_number(other) or isinstance(other, Expression))
        else one == other
        for one, other in zip(plain, traced, strict=True)
    )
