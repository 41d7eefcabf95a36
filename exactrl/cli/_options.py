"""Options of the command line, made from the signatures and docstrings of Python functions."""

import inspect
import math
import re
import typing
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any

import typer

from exactrl.charts._base import Chart, arguments, model_class
from exactrl.numerics._checks import integer, plain, real
from exactrl.reports._table import MAX_ROWS, takes_numbers


@dataclass(frozen=True)
class Option:
    """One option. Its kind is int, float, str, bool (a flag), list (of numbers) or tuple (two)."""

    name: str
    kind: type
    help: str
    listed: bool = False
    """Whether it takes several values, to make a table of."""

    def parameter(self) -> inspect.Parameter:
        """The parameter from which Typer makes the option. Values arrive as text."""
        flag = "--" + self.name.replace("_", "-")
        flags = [flag] if flag.islower() else [flag, flag.lower()]
        metavar = {int: "N", float: "X", list: "X,X"}.get(self.kind, "TEXT")
        annotation: Any = list[str] | None if self.listed else str | None
        if self.kind is bool:
            annotation = bool | None
        elif self.kind is tuple:
            annotation, metavar = tuple[str, str] | None, "LOW HIGH"
        elif self.listed and self.kind is not str:
            metavar += ",..."
        option = typer.Option(*flags, help=self.help, metavar=metavar, show_default=False)
        return inspect.Parameter(
            self.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[annotation, option],
        )

    def read(self, given: Any) -> Any:
        if not self.listed:
            return self._one(given)
        if self.name in ("rule", "rules"):  # here a comma joins rules: repeat the option for a list
            return given
        return [value for text in given for word in text.split(",") for value in self._some(word)]

    def _one(self, text: Any) -> Any:
        if self.kind in (list, tuple):
            words = text.split(",") if self.kind is list else text
            return [_number(self.name, word) for word in words]
        if self.kind is int:
            return integer(self.name, _number(self.name, text), -(10**18))
        return _number(self.name, text) if self.kind is float else text

    def _some(self, word: str) -> list[Any]:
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


def option(text: str) -> Any:
    """A text option of a command that is written out by hand."""
    return typer.Option(help=text, metavar="TEXT", show_default=False)


def _number(name: str, text: Any) -> Any:
    if text == "-inf":  # means "none" where it is allowed, and is refused by name elsewhere
        return -math.inf
    number = real(name, text)
    return int(number) if number.denominator == 1 and abs(number) < 2**53 else plain(number)


def options_of(
    family: type[Chart], functions: Iterable[Callable[..., Any]], *, listed: bool = False
) -> dict[str, Option]:
    """An option for each argument of the functions that can be typed."""
    helps = {k: v for base in reversed(family.__mro__) for k, v in described(base).items()}
    options: dict[str, Option] = {}
    for function in functions:
        helps |= described(function)
        for name, parameter in arguments(function).items():
            if name in ("chart", "data", "reference", "exact", "progress") or name in options:
                continue
            if model := model_class(parameter):
                helps |= described(model)
                continue
            kind, text = _kind(parameter), helps.get(name, "")
            if kind is not bool and parameter.default not in (parameter.empty, None, ()):
                text += f" Default: {parameter.default}."
            many = listed and name != "digits" and kind in (int, float, str)
            options[name] = Option(name, kind, text, many)
    return options


def _kind(parameter: inspect.Parameter) -> type:
    members = (parameter.annotation, *typing.get_args(parameter.annotation))
    if parameter.name == "rng":
        return int
    if takes_numbers(parameter):
        return list
    return next((kind for kind in (bool, float, int) if kind in members), str)


def described(thing: Any) -> dict[str, str]:
    """The entries of a docstring's "Parameters" section."""
    section = inspect.cleandoc(thing.__doc__ or "").partition("Parameters\n----------\n")[2]
    entries = re.findall(r"^(\w+)\n((?:    .*\n?)+)", section.partition("\n\n")[0], re.M)
    return {name: " ".join(text.split()) for name, text in entries}
