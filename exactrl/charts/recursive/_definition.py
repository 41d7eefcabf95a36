"""What a saved file records of a user's class, so that it is never loaded as another chart.

The file holds no code. It has the class's name and module, and two hashes:

- `behaviour` is that of the states and signals on a fixed series of trial points. It survives any
  rewriting that leaves the chart as it was, but can miss a change that those points do not reach.
- `code` is that of the instructions of the class's methods. It notices any change in them but to
  comments, docstrings and local names. It depends on the version of Python, which is kept with it.
"""

import dis
import hashlib
import random
import sys
from collections.abc import Iterable, Iterator
from numbers import Real
from types import CodeType, FunctionType
from typing import Any, cast

import numpy as np

from exactrl.charts._user_classes import is_ours, module_name

# The trial points come in stretches, each with a shift and a scale in the statistic's deviations.
# They are rounded to quarters, so that some of them tie with usual constants.
_STRETCHES = [(shift, scale) for scale in (1, 0.25, 2.5) for shift in (0, 1, -1, 2.5, -2.5)]
_STRETCH_LENGTH = 40
_HASH_LENGTH = 16  # hexadecimal digits: the hashes guard against accidents, not forgery
_PLAIN = (int, float, str, tuple, type(None))


def definition(chart: Any) -> dict[str, str]:
    kind = type(chart)
    return {
        "class": kind.__name__,
        "module": module_name(kind),
        "behaviour": _hashed(_behaviour(chart)),
        "code": _hashed(_class_code(kind)),
        "python": str(sys.implementation.cache_tag),
    }


def _hashed(parts: Iterable[object]) -> str:
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()[:_HASH_LENGTH]


def _trial_points(statistic: Any) -> Iterator[float]:
    """Python promises that `random.Random(0).random` gives the same numbers in every version."""
    uniform, (mean, sd) = random.Random(0).random, statistic.moments()
    for shift, scale in _STRETCHES:
        for _ in range(_STRETCH_LENGTH):
            z = 2 * (uniform() + uniform() + uniform() - 1.5)  # roughly standard normal
            x = float(mean + sd * (shift + scale * z))
            yield round(x) if statistic.discrete else round(4 * x) / 4


def _behaviour(chart: Any) -> Iterator[object]:
    """What the chart does at each trial point. It starts afresh after a signal or an error."""
    methods = [getattr(chart, x) for x in ("interval", "size", "plotted") if hasattr(chart, x)]
    state = chart.start()
    for x in _trial_points(chart._statistic):
        try:
            with np.errstate(all="ignore"):
                state, signal = chart.update(state, x)
                yield _rounded((state, signal, *(method(state) for method in methods)))
        except (ArithmeticError, ValueError, LookupError, TypeError):  # a point that cannot occur
            signal = True
            yield "error"
        if signal:
            state = chart.start()


def _rounded(value: object) -> object:
    """A state without the last digits, in which two machines may differ."""
    if isinstance(value, tuple | list):
        return [_rounded(part) for part in value]
    if isinstance(value, Real | np.bool_) and -1e300 < cast(float, value) < 1e300:
        return f"{round(float(value), 9) + 0.0:.8g}"  # adding 0.0 turns -0.0 into 0.0
    return value if isinstance(value, str) else type(value).__name__


def _class_code(kind: type) -> Iterator[object]:
    """The methods and plain attributes that users wrote. Constants are saved by themselves."""
    seen: set[object] = set()
    for base in kind.__mro__:
        if is_ours(base) or base is object:
            continue
        for name, member in sorted(vars(base).items()):
            if not name.startswith("__") and name not in kind.__dataclass_fields__:  # type: ignore[attr-defined]
                function = getattr(member, "fget", getattr(member, "__func__", member))
                if isinstance(function, FunctionType) or not name.startswith("_"):
                    yield name, list(_value_code(function, seen))


def _value_code(value: object, seen: set[object]) -> Iterator[object]:
    """A plain value, or a function with whatever plain values and functions it refers to."""
    if isinstance(value, tuple):
        for part in value:
            yield from _value_code(part, seen)
    elif isinstance(value, _PLAIN):
        yield value
    elif isinstance(value, FunctionType) and value not in seen:
        seen.add(value)
        yield from _instructions(value.__code__, value, seen)
        yield from _value_code(value.__defaults__, seen)
        for cell in value.__closure__ or ():
            yield from _value_code(cell.cell_contents, seen)


def _instructions(code: CodeType, function: FunctionType, seen: set[object]) -> Iterator[object]:
    """Each operation with what it acts on. A local variable is known by its number."""
    for step in dis.get_instructions(code):
        yield step.opname
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval, function, seen)
        elif step.opcode in dis.hasconst:
            is_set = isinstance(step.argval, frozenset)  # whose order differs between processes
            yield sorted(map(repr, step.argval)) if is_set else step.argval
        else:
            yield step.argval if step.opcode in dis.hasname else step.arg
        if step.opname == "LOAD_GLOBAL":
            value = function.__globals__.get(step.argval)
            if getattr(value, "__module__", function.__module__) == function.__module__:
                yield from _value_code(value, seen)
