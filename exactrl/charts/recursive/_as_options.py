"""The constants of an update rule, as options of the command and as columns of a table.

A constant goes by its own name, in its own case. Only if the command or a table already uses that
name for something else, such as `shift`, is it spelled with a prefix: `chart_shift`.
"""

import dataclasses
import inspect
import math
import re
import typing
from collections.abc import Callable, Collection, Mapping, Sequence
from types import NoneType, UnionType
from typing import Any

from exactrl.charts._base import SOLVE_FOR, Chart, arguments
from exactrl.charts._over_shifts import searched_ranges
from exactrl.charts.recursive._constants import SHARED, annotations, is_required, own_fields
from exactrl.files._numbers import key
from exactrl.numerics._checks import plain, real
from exactrl.runlength._distribution import RunLength

PREFIX = "chart_"
_TARGETS = {"arl0", "median", "quantile", "guarantee"}
_TAKEN = """
    shift scale dist drift tau digits exact reference estimate estimator center sigma missing
    arl0 median quantile guarantee solve_for for_shift search layout decimals prove
    process after reps rtol cap rng workers scheduler progress
    chart data file format output plot power save help between neighbours quantiles percentiles
    needed value sample where repeats row_order skip footer transpose encoding delimiter decimal
    sheet exclude stage reset each resume overlap means ranges sds
    arl sdrl mrl ats0 anos0 aats adjusted_ats error method stderr censored discarded lcl ucl samples
    first_signal label fired points signals excluded table source note notes comment remark
"""
_TAKEN_KEYS = frozenset(map(key, _TAKEN.split()))
_WORDS = {"true": True, "false": False, "none": None, "inf": math.inf, "-inf": -math.inf}


def spelling(name: str) -> str:
    """What options and columns call a constant."""
    is_taken = key(name) in _TAKEN_KEYS or name.startswith("_")
    return PREFIX + name if is_taken else name


class RuleConstant(inspect.Parameter):
    """A constant as an argument. Its annotation says how to read it from text."""

    @property
    def value_type(self) -> Any:
        """Its class, such as float or tuple, whether or not it may also be None."""
        annotation = self.annotation
        if typing.get_origin(annotation) in (UnionType, typing.Union):
            others = [part for part in typing.get_args(annotation) if part is not NoneType]
            annotation = others[0] if len(others) == 1 else Any
        found = typing.get_origin(annotation) or annotation
        return tuple if found in (list, Sequence) else found

    def values_in(self, given: Any) -> list[Any]:
        """The values that `table` was given: one, or a list of them."""
        if not _is_listed(given):
            return [given]
        is_one_tuple = self.value_type is tuple and _depth(given) <= self._depth
        return [given] if is_one_tuple else list(given)

    def read(self, text: str, numeral: Callable[[str], str | None] | None = None) -> Any:
        """A value that was typed. `numeral` reads the numbers of a table in its own notation."""
        if self.value_type is str:
            return text
        if self.value_type is not tuple or text.lower() == "none":
            return _word(text, numeral)
        words = re.split(r"[\s:;]+", text.strip("()[] "))
        if len(words) == 1 or not (numeral and all(map(numeral, words))):
            words = re.split(r"[\s:;,]+", text.strip("()[], "))  # no comma is a decimal mark
        return tuple(_word(word, numeral) for word in words)

    @property
    def _depth(self) -> int:
        """How many tuples lie one within another in a value."""
        return max(1, len(re.findall(r"\b(?:tuple|list|sequence)\[", str(self.annotation), re.I)))


def _is_listed(value: object) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str | Mapping)


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value), default=0) if _is_listed(value) else 0


def _word(text: str, numeral: Callable[[str], str | None] | None) -> Any:
    """A number, a truth value or None if the text spells one, and otherwise the text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        number = real("a constant", (numeral and numeral(text)) or text)
    except (ValueError, TypeError):
        return text
    return int(number) if number.denominator == 1 else plain(number)


class ConstantsAsOptions(Chart):
    """What the command, `table` and `verify` ask of a chart whose fields are its constants."""

    _any_constant = True

    @classmethod
    def _declared_arguments(cls) -> dict[str, inspect.Parameter]:
        signature = inspect.signature(cls).parameters
        constants = {}
        for field in own_fields(cls):
            name, default = spelling(field.name), signature[field.name].default
            if field.default_factory is not dataclasses.MISSING:
                default = field.default_factory()
            annotation = annotations(cls)[field.name]
            constants[name] = RuleConstant(
                name, RuleConstant.KEYWORD_ONLY, default=default, annotation=annotation
            )
        shared = {x: signature[x].replace(annotation=annotations(cls)[x]) for x in SHARED}
        return constants | shared

    @classmethod
    def _designable(cls) -> tuple[str, ...]:
        numbers = [x.name for x in own_fields(cls) if annotations(cls)[x.name] in (int, float)]
        return tuple(map(spelling, numbers))

    @classmethod
    def _solved_for(cls, given: Collection[str], named: str | None = None) -> tuple[str, ...]:
        if named is not None:
            if named not in cls._designable():
                allowed = ", ".join(cls._designable())
                raise ValueError(f"{SOLVE_FOR} must be one of {allowed}, not {named!r}")
            return (named,)
        required = [spelling(field.name) for field in own_fields(cls) if is_required(field)]
        missing = tuple(name for name in required if name not in given)
        return missing or tuple(map(spelling, cls._constants))

    @classmethod
    def _from_options(cls, options: Mapping[str, Any], *, design: bool = False) -> Any:
        """The chart is designed if there is a target, or if a constant is missing."""
        fields = {spelling(field.name): field for field in own_fields(cls)}
        shared = {name: options[name] for name in SHARED if name in options}
        is_complete = all(name in options for name in fields if is_required(fields[name]))
        if is_complete and not (design or options.keys() & {*_TARGETS, SOLVE_FOR, "for_shift"}):
            return cls(**{fields[x].name: options[x] for x in fields if x in options}, **shared)
        searched = dict.fromkeys(searched_ranges(options["search"]) if "search" in options else ())
        solved = cls._solved_for({*options, *searched}, options.get(SOLVE_FOR))
        values = {name: x.default for name, x in cls._declared_arguments().items()}
        values |= searched | dict(options)
        for name in fields:
            if name in solved and name in options:
                raise ValueError(
                    f"{name} fixes the chart, so there is nothing to design: leave out the "
                    "constant that is to meet the target"
                )
            if name in solved and name in cls._designable():
                values[name] = None
            elif values[name] is RuleConstant.empty:
                raise TypeError(f"{name} must be given")
        accepted = arguments(cls.design).keys() - {*fields, SOLVE_FOR}
        if "for_shift" not in options:  # a start is then only a condition of the run length
            accepted.discard("start")
        if not design:  # and so are digits, unless the design itself is what was asked for
            accepted.discard("digits")
        target = {name: value for name, value in options.items() if name in accepted}
        return cls.design(*(values[name] for name in fields), **target)

    def _parameters(self) -> dict[str, Any]:
        parameters = super()._parameters()
        order = [*(field.name for field in own_fields(self)), *SHARED]
        return {spelling(name): parameters[name] for name in order if name in parameters}

    def _totals(self, delayed: bool) -> dict[str, Callable[[RunLength], Any]]:
        totals: dict[str, Callable[[RunLength], Any]] = {}
        if hasattr(self, "interval"):
            totals["ats"] = RunLength.ats
            if delayed:
                totals["adjusted_ats"] = lambda length: length.ats(adjusted=True)
        return totals | ({"anos": RunLength.anos} if hasattr(self, "size") else {})
