"""Options of the command line, made from the signatures and docstrings of Python functions."""

import inspect
import math
import re
import typing
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import click

from exactrl.charts._base import Chart, arguments, is_phase1_data, model_class
from exactrl.cli._help import SHARED
from exactrl.numerics._checks import integer, plain, real
from exactrl.reports._table import MAX_ROWS, takes_numbers

_ALSO = {"L": ["--l"], "rule": ["--rules"], "rules": ["--rule"]}
Given: TypeAlias = dict[str, Any]  # the options that were typed; each has its own type


@dataclass(frozen=True)
class Option:
    """One option. Its kind is int, float, str, bool (a flag), list (of numbers) or tuple (two)."""

    name: str
    kind: type
    help: str
    listed: bool = False
    """Whether it takes several values, to make a table of."""
    paired: bool = False
    """Whether a lower and an upper number may stand for one."""

    def parameter(self) -> click.Option:
        """The option for Click. Values arrive as text."""
        flags = [self.name, "--" + self.name.replace("_", "-"), *_ALSO.get(self.name, ())]
        if self.kind is bool:
            return click.Option(flags, is_flag=True, default=None, help=self.help)
        shown = {int: "N", float: "X", list: "X,X", tuple: "LOW HIGH"}.get(self.kind, "TEXT")
        return click.Option(
            flags,
            multiple=self.listed,
            nargs=2 if self.kind is tuple else 1,
            metavar=shown + ",..." * (self.listed and self.kind is not str),
            help=self.help,
        )

    def read(self, given: Any) -> object:
        if not self.listed:
            return self._one(given)
        if self.name in ("rule", "rules", "where"):  # a comma joins: repeat the option for a list
            return given
        words = (word for text in given for word in re.split(r",(?![^(]*\))", text))
        return [value for word in words for value in self._some(word)]

    def _one(self, text: Any) -> object:
        if self.kind in (list, tuple):
            words = text.split(",") if self.kind is list else text
            return [_number(self.name, word) for word in words]
        if self.paired and len(words := re.split(r"[,:\s]+", str(text).strip())) > 1:
            return tuple(_number(self.name, word) for word in words)
        if self.kind is int:
            return integer(self.name, _number(self.name, text), -(10**18))
        return _number(self.name, text) if self.kind is float else text

    def _some(self, word: str) -> list[object]:
        """One value, or for FIRST:LAST[:STEP] a range that includes its end."""
        if self.kind is str or word.count(":") not in (1, 2):
            return [self._one(word.strip())]
        first, last, step = [*(real(self.name, part) for part in word.split(":")), Fraction(1)][:3]
        if step <= 0 or not 0 <= (last - first) / step < MAX_ROWS:
            raise ValueError(
                f"{self.name} must be FIRST:LAST:STEP, rising in fewer than {MAX_ROWS:,} steps, "
                f"not {word}"
            )
        return [self._one(first + i * step) for i in range((last - first) // step + 1)]


def command(
    about: str,
    options: Iterable[Option],
    action: Callable[..., int | None],
    argument: str | None = None,
    kind: Callable[..., click.Command] = click.Command,
) -> click.Command:
    """A command whose action gets the argument and the options that were typed, by name."""
    known = {option.name: option for option in options}

    def run(**typed: object) -> int | None:
        return action(
            **{
                name: known[name].read(text) if name in known else text
                for name, text in typed.items()
                if text not in (None, ())
            }
        )

    parameters: list[click.Parameter] = [click.Argument([argument])] if argument else []
    parameters += [option.parameter() for option in known.values()]
    return kind(None, callback=run, params=parameters, help=about)


def _number(name: str, text: object) -> float | Fraction:
    if text == "-inf":  # means "none" where it is allowed, and is refused by name elsewhere
        return -math.inf
    number = real(name, text)
    return int(number) if number.denominator == 1 and abs(number) < 2**53 else plain(number)


def options_of(
    family: type[Chart], functions: Iterable[Callable[..., object]], *, listed: bool = False
) -> dict[str, Option]:
    """An option for each argument of the functions that can be typed."""
    helps = SHARED | {k: v for base in reversed(family.__mro__) for k, v in described(base).items()}
    options: dict[str, Option] = {}
    for function in functions:
        helps |= described(function)
        for name, parameter in arguments(function).items():
            if name in ("chart", "data", "exact", "progress") or name in options or name[0] == "_":
                continue
            if is_phase1_data(parameter):
                continue
            if model := model_class(parameter):
                helps |= described(model)
                continue
            kind, text = _kind(parameter), helps.get(name, "")
            if kind is not bool and parameter.default not in (parameter.empty, None, ()):
                text += f" Default: {parameter.default}."
            many = listed and name != "digits" and kind in (int, float, str)
            paired = any(
                typing.get_origin(x) is tuple for x in typing.get_args(parameter.annotation)
            )
            if paired := paired and kind is float:
                text += " A pair is LOWER,UPPER, or in a table 'LOWER UPPER'."
            options[name] = Option(name, kind, text, many, paired)
    return options


def _kind(parameter: inspect.Parameter) -> type:
    members = (parameter.annotation, *typing.get_args(parameter.annotation))
    if parameter.name == "rng":
        return int
    if takes_numbers(parameter):
        return list
    return next((kind for kind in (bool, float, int) if kind in members), str)


def described(thing: object) -> dict[str, str]:
    """The entries of a docstring's "Parameters" section; none where Python drops docstrings."""
    section = inspect.cleandoc(thing.__doc__ or "").partition("Parameters\n----------\n")[2]
    entries = re.findall(r"^(\w+)\n((?:    .*\n?)+)", section.partition("\n\n")[0], re.M)
    return {name: " ".join(text.split()) for name, text in entries}
