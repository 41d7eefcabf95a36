"""Advice as whole commands: the user's own, with the options of an alternative put in."""

import shlex
from collections.abc import Callable, Sequence

import click

from exactrl.charts._base import PRESETS, arguments
from exactrl.cli._files import FILE
from exactrl.files._alternatives import AdviceWarning, Alternative, UnsettledDataError

_ABOUT_DATA = {
    *(option.name for option in FILE),
    *("size", "stage", "means", "ranges", "sds", "n", "missing", "reference", "exclude"),
    *("each", "format", "output", "plot", "_title", "_report", "save"),
}
"""The options that mean the same for any chart."""


def commands(
    advice: AdviceWarning | UnsettledDataError,
    words: Sequence[str],
    command_of: Callable[[Sequence[str]], click.Command],
) -> list[tuple[str, str]]:
    """The purpose and the command of each alternative that the command `words` could take."""
    found = [(x.purpose, _rewritten(words, x, command_of)) for x in advice.alternatives]
    return [(purpose, shlex.join(["exactrl", *line])) for purpose, line in found if line]


def _rewritten(
    words: Sequence[str], alternative: Alternative, command_of: Callable[..., click.Command]
) -> list[str] | None:
    """The words with the alternative's options; None if the command could not take them."""
    changes = dict(alternative.options)
    start = list(words[: 2 if isinstance(command_of(words[:1]), click.Group) else 1])
    given = _by_option(words[len(start) :], command_of(start))
    names = {name for name, _ in given}
    if "resume" in names and changes.keys() & {"chart", "exclude", "n", "per_level"}:
        return None  # which the saved file settles
    chart, start[-1] = start[-1], changes.pop("chart", start[-1])
    known = {str(parameter.name) for parameter in command_of(start).params}
    if chart != start[-1]:
        shared = known & _shared_options(chart, start[-1])
        given = [(name, own) for name, own in given if not name or name in shared]
    # The user's own Phase I serves, unless it would be counted in rows and not in samples of n.
    phase1 = [own[-1].removeprefix("--reference=") for name, own in given if name == "reference"]
    if phase1 and phase1[-1] != "all" and not (phase1[-1].isdecimal() and "n" in names):
        changes.pop("reference", None)
    if any(name not in known and value is not None for name, value in changes.items()):
        return None
    kept = [word for name, own in given if name not in changes for word in own]
    return [*start, *kept, *(word for item in changes.items() for word in _spelled(*item))]


def _shared_options(chart: str, other: str) -> set[str]:
    """Those that mean the same for both. The rest are dropped when the chart changes."""
    if not {chart, other} <= PRESETS.keys():
        return _ABOUT_DATA
    measured = all("sigma" in arguments(PRESETS[name].monitor) for name in (chart, other))
    return _ABOUT_DATA | {"rules", "L", "reset"} | ({"center", "sigma"} if measured else set())


def _by_option(words: Sequence[str], command: click.Command) -> list[tuple[str, list[str]]]:
    """The words of each option under its name, and those of an argument under ""."""
    options = {flag: x for x in command.params if isinstance(x, click.Option) for flag in x.opts}
    found, at = [], 0
    while at < len(words):
        flag, joined, _ = words[at].partition("=")
        option = options.get(flag)
        count = 1 if option is None or joined or option.is_flag else 1 + option.nargs
        found.append((str(option.name) if option else "", list(words[at : at + count])))
        at += count
    return found


def _spelled(name: str, value: object) -> list[str]:
    flag = "--" + name.replace("_", "-")
    if value is None or value is True:
        return [flag] if value else []
    if not isinstance(value, list):
        value = [value]
    texts = list(map(str, value)) if name == "where" else [",".join(map(str, value))]
    return [word for text in texts for word in (flag, text)]
