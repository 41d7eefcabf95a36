"""From an update rule to its branches.

The update is run on stand-ins, once for each way through its comparisons. At the first run every
comparison comes out true. Each later run repeats the answers of an earlier one up to some
comparison, and there takes the other way. A run gives one `Branch`: the conditions that it passed,
and formulas for the next state. Together the branches of a mode are the whole update, in a form
that solvers and compilers can read.
"""

import dataclasses
import linecache
import math
import sys
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from types import FrameType
from typing import Any, NamedTuple

from exactrl.numerics._allowance import spend
from exactrl.numerics._checks import integer
from exactrl.schemes._expression import POINT, Expression, Variable, variables_of
from exactrl.schemes._rule import NotComputable, State, UpdateRule, next_state_and_signal
from exactrl.schemes._stand_in import ALL_SIGNS, Signs, StandIn, Unfollowable, as_expression
from exactrl.schemes._states import Mode, Position, RealPart, is_label, map_parts

MAX_BRANCHES = 1000
"""From one mode. Ten comparisons that are independent of each other reach it."""
MAX_COMPARISONS = 200
"""On one branch. More than that is nearly always a loop that runs for as long as the data say."""
MAX_SIZE = 1_000_000
_TYPED_DIGITS = 12  # a float with more digits than this was computed, or is a simple fraction
_SIMPLE_DENOMINATOR = 10**4  # only one float in 1e7 is so near a fraction this simple by chance
_ALLOWED = "arithmetic, comparisons, if, and, or, abs, min, max, and numpy's exp, log and sqrt"


class Condition(NamedTuple):
    """That an expression has one of some signs."""

    expression: Expression
    signs: Signs


@dataclass(frozen=True)
class Branch:
    """One way through an update. Its expressions are in the point and the state before it."""

    conditions: tuple[Condition, ...]
    mode: Mode
    """The next state's mode."""
    values: tuple[Expression, ...]
    """The next state's real parts."""
    signals: tuple[str, ...]
    """The names of the rules that fire. It is empty if the chart does not signal."""
    interval: Expression
    """The time from the last sample to this one."""
    size: int | None
    """The size of this sample, if the rule sets it."""
    plotted: tuple[Expression, ...] = ()
    """What `monitor` draws, if that was asked for."""


class FoundRealPart(Exception):
    """A part of the state that was taken to be finite depends on the data."""

    def __init__(self, position: Position) -> None:
        self.position = position


class Tracer:
    """Runs one rule on stand-ins.

    Numbers at the positions `real` of a state are variables, and other parts keep their values.
    The constants named in `open_constants` are variables too. `plotted` takes the rule and a state
    to what is to be drawn.
    """

    def __init__(
        self,
        rule: UpdateRule,
        real: Container[Position],
        *,
        exact_constants: bool = True,
        open_constants: Sequence[str] = (),
        plotted: Callable[[Any, State], tuple[Any, ...]] | None = None,
    ) -> None:
        """Copy the rule, with its constants made exact, and with symbols for the open ones."""
        self._real, self._plotted = real, plotted
        self.rounded: str | None = None
        """A line at which the update used a number that had been rounded to a float, if any."""
        replace = self._exact if exact_constants else lambda value: value
        opened = {name: self._opened(name, getattr(rule, name)) for name in open_constants}
        self._rule = with_constants(rule, replace, opened)
        self._way = _Way(())

    def start(self) -> tuple[Mode, tuple[Expression, ...]]:
        """The starting state's mode and real parts."""
        return self._followed(lambda: self._split(self._rule.start()))

    def branches(self, mode: Mode) -> list[Branch]:
        """Every way through the update from a mode."""
        found: list[Branch] = []
        state = map_parts(self._given, mode)
        waiting: list[tuple[bool, ...]] = [()]
        while waiting:
            spend(200)  # one run of the update, on stand-ins
            self._way = _Way(waiting.pop())
            found.append(self._followed(lambda: self._step(state)))
            waiting += self._way.alternatives()
            if len(found) + len(waiting) > MAX_BRANCHES:
                raise NotComputable(
                    f"the update has more than {MAX_BRANCHES:,} branches, the last of them at "
                    f"{self._way.last_line}"
                )
        return found

    def has_sign(self, expression: Expression, signs: Signs) -> bool:
        if expression.variables:
            return self._way.decide(expression, signs)
        value = float(expression) if expression.terms else expression.constant
        return _sign(value) in signs

    def read_float(self, value: float) -> Fraction:
        number, is_typed = _meaning(value)
        if not is_typed and self.rounded is None:
            frame = _users_frame(sys._getframe())
            if frame is None or not {value, -value} & set(frame.f_code.co_consts):
                self.rounded = _describe(frame) if frame else "a returned value"
        return number

    def _step(self, state: State) -> Branch:
        rule = self._rule
        interval = self._number(rule.interval(state) if hasattr(rule, "interval") else 1)
        size = _checked_size(rule.size(state)) if hasattr(rule, "size") else None
        following, signals = next_state_and_signal(rule.update(state, self._variable(POINT)))
        plotted = tuple(map(self._number, self._plotted(rule, following))) if self._plotted else ()
        mode, values = self._split(following)
        return Branch(tuple(self._way.conditions), mode, values, signals, interval, size, plotted)

    def _followed(self, run: Callable[[], Any]) -> Any:
        """What `run` returns, or a message that names the user's line at which it failed."""
        try:
            return run()
        except (FoundRealPart, NotComputable):
            raise
        except (Unfollowable, Exception) as error:
            line = _line_of(error)
            if line is None:  # the fault is in what was returned, and the message says so
                raise NotComputable(str(error)) from error
            cause = str(error) if isinstance(error, Unfollowable) else f"it raises {error!r:.120}"
            raise NotComputable(
                f"the update cannot be followed at {line}: {cause}. It may use {_ALLOWED}"
            ) from error

    def _variable(self, variable: Variable) -> StandIn:
        return StandIn(Expression.of(variable), self)

    def _opened(self, name: str, value: Any) -> Any:
        """A variable for a constant. Of a tuple it is the last, and the rest keep in proportion."""
        variable = self._variable(Variable(name))
        if not isinstance(value, tuple):
            return variable
        return tuple(variable * self._exact(each) / self._exact(value[-1]) for each in value)

    def _exact(self, value: float | Fraction) -> StandIn:
        number = _meaning(value)[0] if isinstance(value, float) else Fraction(value)
        return StandIn(Expression(number), self)

    def _given(self, position: Position, part: Any) -> Any:
        """A part of a mode, as the update receives it."""
        if part is RealPart:
            return self._variable(Variable(position))
        return StandIn(part, self) if isinstance(part, Expression) else part

    def _number(self, value: object) -> Expression:
        expression = as_expression(value, self)
        if expression is None:
            raise TypeError(
                "a state must be a finite number, or a tuple of such numbers, truth values and "
                f"strings, and an interval must be a number, unlike {value!r:.60}"
            )
        return expression

    def _split(self, state: State) -> tuple[Mode, tuple[Expression, ...]]:
        """A state's mode and its real parts."""
        values: list[Expression] = []

        def kept(position: Position, part: Any) -> Any:
            if is_label(part):
                return part
            if position in self._real:
                values.append(self._number(part))
                return RealPart
            if type(part) is int:
                return part
            number = self._number(part)
            if number.variables:
                raise FoundRealPart(position)
            is_whole = not number.terms and number.constant.denominator == 1
            return number.constant.numerator if is_whole else number

        return map_parts(kept, state), tuple(values)


class _Way:
    """One run through the update. It begins with some given answers, and then says true."""

    def __init__(self, given: tuple[bool, ...]) -> None:
        self._given, self._answers = given, list[bool]()
        self.conditions: list[Condition] = []
        self._ranges: dict[Expression, _AllowedValues] = {}
        self._last_place: tuple[str, int] = ("", 0)

    def decide(self, expression: Expression, signs: Signs) -> bool:
        """Whether the condition holds. Where the earlier ones leave that open, this branches."""
        form, scale, bound = _as_bound(expression)
        known = self._ranges.setdefault(form, _AllowedValues())
        possible = {sign * scale for sign in known.possible_signs(bound)}
        if possible <= signs or not possible & signs:
            return possible <= signs
        count = len(self._answers)
        if count >= MAX_COMPARISONS:
            raise Unfollowable(f"it makes more than {MAX_COMPARISONS} comparisons for one point")
        answer = self._given[count] if count < len(self._given) else True
        taken = signs if answer else ALL_SIGNS - signs
        self._answers.append(answer)
        self.conditions.append(Condition(expression, taken))
        known.restrict(bound, {sign * scale for sign in taken})
        frame = _users_frame(sys._getframe())
        if frame is not None:
            self._last_place = frame.f_code.co_filename, frame.f_lineno
        return answer

    @property
    def last_line(self) -> str:
        return _describe_line(*self._last_place)

    def alternatives(self) -> list[tuple[bool, ...]]:
        """The beginnings of the ways that leave this one after its given answers."""
        answers = self._answers
        return [(*answers[:i], False) for i in range(len(self._given), len(answers))]


@lru_cache(maxsize=4096)
def _as_bound(expression: Expression) -> tuple[Expression, int, float]:
    """A form, a sign and a bound, such that the expression has the sign of sign * (form - bound).

    Comparisons of one quantity with several limits, as of x with 1, 2 and 3, share their form.
    """
    varying = tuple(pair for pair in expression.terms if variables_of(pair[0]))
    leading = varying[0][1]
    form = Expression(Fraction(0), varying).times(1 / leading)
    return form, _sign(leading), float(form - expression.times(1 / leading))


class _AllowedValues:
    """The values that the conditions so far leave to one form.

    An end is a pair: a number, and -1, 0 or 1 for just below it, on it, or just above it.
    """

    def __init__(self) -> None:
        self._low, self._high = (-math.inf, 0), (math.inf, 0)
        self._excluded: set[float] = set()

    def possible_signs(self, bound: float) -> set[int]:
        """The signs that the form less a bound can have."""
        on_it = self._low <= (bound, 0) <= self._high and bound not in self._excluded
        possible = {-1: self._low < (bound, 0), 0: on_it, 1: self._high > (bound, 0)}
        return {sign for sign in possible if possible[sign]}

    def restrict(self, bound: float, signs: set[int]) -> None:
        """Keep the values at which the form less a bound has one of these signs."""
        if -1 not in signs:
            self._low = max(self._low, (bound, min(signs)))
        if 1 not in signs:
            self._high = min(self._high, (bound, max(signs)))
        if 0 not in signs:
            self._excluded.add(bound)


def _sign(value: float | Fraction) -> int:
    return (value > 0) - (value < 0)


@lru_cache(maxsize=1024)
def _meaning(value: float) -> tuple[Fraction, bool]:
    """The decimal or simple fraction behind a float, and whether it can have been typed so."""
    decimal = Fraction(repr(float(value)))
    if float(f"{value:.{_TYPED_DIGITS}g}") == value:
        return decimal, True
    simple = decimal.limit_denominator(_SIMPLE_DENOMINATOR)
    if abs(float(simple) - value) <= math.ulp(value):  # as from 1 / 3, or 0.1 + 0.2
        return simple, True
    return decimal, False


def _checked_size(size: Any) -> int:
    number = float(size) if isinstance(size, StandIn) else size
    return integer("the sample's size", number, 1, MAX_SIZE)


def with_constants(
    rule: UpdateRule, replace: Callable[[Any], Any], fixed: Mapping[str, object]
) -> Any:
    """A copy of a rule with each real constant replaced, and some `fixed` outright."""

    def replaced(_: Position, value: object) -> object:
        is_real = isinstance(value, Fraction) or (isinstance(value, float) and math.isfinite(value))
        return replace(value) if is_real else value

    kind = type(rule)
    copy = object.__new__(kind)
    for name, value in vars(rule).items():
        if not isinstance(getattr(kind, name, None), cached_property):
            vars(copy)[name] = value
    for field in dataclasses.fields(rule):  # type: ignore[arg-type]
        vars(copy)[field.name] = map_parts(replaced, getattr(rule, field.name))
    vars(copy).update(fixed)
    return copy


_TRACING_MODULES = (
    __name__,
    StandIn.__module__,
    Expression.__module__,
    map_parts.__module__,
    next_state_and_signal.__module__,
    integer.__module__,
)


def _is_users(frame: FrameType) -> bool:
    """Whether a frame runs the rule's own code, and not ours or a library's that it calls."""
    module = frame.f_globals.get("__name__", "")
    library = module.partition(".")[0]
    is_library = library in ("numpy", "scipy") or library in sys.stdlib_module_names
    return module not in _TRACING_MODULES and not is_library


def _users_frame(frame: FrameType | None) -> FrameType | None:
    """The innermost frame of the rule's own code, among those that the tracer has called."""
    while frame is not None and frame.f_code is not Tracer._followed.__code__:
        if _is_users(frame):
            return frame
        frame = frame.f_back
    return None


def _line_of(error: BaseException) -> str | None:
    """The last line of the rule's own code that ran before an error."""
    found, entry = None, error.__traceback__
    while entry is not None:
        if _is_users(entry.tb_frame):
            found = _describe_line(entry.tb_frame.f_code.co_filename, entry.tb_lineno)
        entry = entry.tb_next
    return found


def _describe(frame: FrameType) -> str:
    return _describe_line(frame.f_code.co_filename, frame.f_lineno)


def _describe_line(file: str, number: int) -> str:
    text = linecache.getline(file, number).strip()
    return f"line {number} of {file}" + (f", `{text}`" if text else "")
