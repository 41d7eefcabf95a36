"""Options of the command line, made from the signatures and docstrings of Python functions."""

import inspect
import math
import re
import typing
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeAlias

import click

from exactrl.charts._base import SOLVE_FOR, Chart, arguments, is_phase1_data, model_class
from exactrl.charts.recursive._as_options import RuleConstant, spelling
from exactrl.cli._help import GroupedCommand
from exactrl.docstrings._parameters import described
from exactrl.numerics._checks import integer, plain, real
from exactrl.reports._table import MAX_ROWS, takes_numbers

_ALSO = {"L": ["--l"], "rule": ["--rules"], "rules": ["--rule"]}
_GIVING_WAY = {"title": "plot-title", "report": "html-report"}
"""A user's chart may have a constant of one of these names, and the command's own option then has
the other. That option's value goes by the name with a leading underscore, which no constant has."""
_TEXT_SHOWN_AS = {
    **dict.fromkeys(("plot", "_report", "output", "save", "resume"), "FILE"),
    **dict.fromkeys(("value", "sample", "size", "stage", "level"), "COLUMN"),
    **dict.fromkeys(("means", "ranges", "sds"), "COLUMN"),
}
_SOLVE_FOR = (
    "The constant to find for the target. Name it only if it has a default and is not the limit."
)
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

    def parameter(self, others: Collection[str] = ()) -> click.Option:
        """The option for Click, beside `others` of these names. Values arrive as text."""
        also = [flag for flag in _ALSO.get(self.name, ()) if flag[2:] not in others]
        word = self.name.removeprefix("_")
        if word != self.name and word in others:
            word = _GIVING_WAY[word]
        flags = [self.name, "--" + word.replace("_", "-"), *also]
        if self.kind is bool:
            return click.Option(flags, is_flag=True, default=None, help=self.help)
        shown = {int: "N", float: "X", list: "X,X", tuple: "LOW HIGH"}.get(self.kind)
        shown = shown or _TEXT_SHOWN_AS.get(self.name, "TEXT")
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
        return self._several(given)

    def _several(self, given: Iterable[str]) -> list[object]:
        words = (word for text in given for word in re.split(r",(?![^(]*\))", text))
        return [value for word in words for value in self._some(word)]

    def _one(self, text: Any) -> object:
        if self.kind in (list, tuple):
            words = text.split(",") if self.kind is list else text
            return [_number(self.name, word) for word in words]
        if self.paired:
            words = re.split(r"[,:\s]+", str(text).strip())
            if len(words) > 1:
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


@dataclass(frozen=True)
class ConstantOption(Option):
    """A constant of an update rule. A tuple is X,X,X, so a table repeats the option for several."""

    constant: RuleConstant = field(kw_only=True)

    def parameter(self, others: Collection[str] = ()) -> click.Option:
        word = self.name.rstrip("_").replace("_", "-")  # as in lambda_
        if self.kind is bool:
            flags = [self.name, f"--{word}/--no-{word}"]
            return click.Option(flags, multiple=self.listed, default=None, help=self.help)
        shown = {int: "N", float: "X", tuple: "X,X"}.get(self.kind, "TEXT")
        shown += ",..." if self.listed and self.kind is not tuple else ""
        also = ["--l"] if self.name == "L" and "l" not in others else []
        flags = [self.name, f"--{word}", *also]
        return click.Option(flags, multiple=self.listed, metavar=shown, help=self.help)

    def read(self, given: Any) -> object:
        if self.listed and self.kind in (bool, tuple):
            return [self._one(text) for text in given]
        return self._several(given) if self.listed else self._one(given)

    def _one(self, text: Any) -> object:
        return text if self.kind is bool else self.constant.read(str(text))


def command(
    about: str,
    options: Iterable[Option],
    action: Callable[..., int | None],
    argument: str | None = None,
    kind: Callable[..., click.Command] = GroupedCommand,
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
    parameters += [option.parameter(known) for option in known.values()]
    return kind(None, callback=run, params=parameters, help=about)


def _number(name: str, text: object) -> float | Fraction:
    if text == "-inf":  # means "none" where it is allowed, and is refused by name elsewhere
        return -math.inf
    number = real(name, text)
    return int(number) if number.denominator == 1 and abs(number) < 2**53 else plain(number)


def options_of(
    family: type[Chart], functions: Sequence[Callable[..., object]], *, listed: bool = False
) -> dict[str, Option]:
    """An option for each argument of the functions that can be typed."""
    helps = _descriptions(family, functions)
    options: dict[str, Option] = {}
    hidden = ["chart", "data", "exact", "progress"]
    if "run_length" not in [function.__name__ for function in functions]:
        hidden.append("digits")  # a chart that is only to be run needs no more than a float's
    for function in functions:
        for name, parameter in arguments(function).items():
            if name in hidden or name in options or name[0] == "_":
                continue
            if isinstance(parameter, RuleConstant):
                options[name] = _constant_option(family, parameter, listed)
                continue
            if is_phase1_data(parameter):
                continue
            model = model_class(parameter)
            if model:
                helps |= described(model)
                continue
            kind, text = _kind(parameter), helps.get(name, "")
            if kind is not bool and parameter.default not in (parameter.empty, None, ()):
                text += f" Default: {parameter.default}."
            many = listed and name != "digits" and kind in (int, float, str)
            paired = kind is float and any(
                typing.get_origin(x) is tuple for x in typing.get_args(parameter.annotation)
            )
            if paired:
                what, form = ("several", "X,X") if name == "shift" else ("a pair", "LOWER,UPPER")
                text += f" Write {what} as {repr(form.replace(',', ' ')) if many else form}."
            options[name] = Option(name, kind, text, many, paired)
    return options


def _descriptions(family: type[Chart], functions: Sequence[Callable[..., Any]]) -> dict[str, str]:
    """Where several of the functions describe a name, the class's words win, and `design`'s lose.

    That is because `design` takes the others' arguments in a narrower sense, as it does `start`.
    """
    helps = {SOLVE_FOR: _SOLVE_FOR}
    ranked = sorted(functions, key=lambda each: (each is family, each.__name__ != "design"))
    ranked.insert(0, family)  # since the `design` of an update rule leaves n to its class
    for function in ranked:
        names = arguments(function)
        helps |= {name: text for name, text in described(function).items() if name in names}
    return helps


def _constant_option(family: type[Chart], constant: RuleConstant, listed: bool) -> Option:
    """Its help is only what its own class says, since its name may mean something else to us."""
    helps = {spelling(name): text for name, text in described(family).items()}
    text, default = helps.get(constant.name, ""), constant.default
    if default is not constant.empty and default is not None:
        shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
        text = f"{text} Default: {shown}.".strip()
    return ConstantOption(constant.name, constant.value_type, text, listed, constant=constant)


def _kind(parameter: inspect.Parameter) -> type:
    members = (parameter.annotation, *typing.get_args(parameter.annotation))
    if parameter.name == "rng":
        return int
    if takes_numbers(parameter):
        return list
    return next((kind for kind in (bool, float, int) if kind in members), str)
