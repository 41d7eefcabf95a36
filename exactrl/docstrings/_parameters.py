"""Reading and completing the "Parameters" section of a docstring in the style of numpydoc.

A docstring describes the arguments that are its own. The decorator `documented` adds the others,
from the texts in `_shared.py` or from another docstring:

    @documented(CHANGE, ACCURACY)
    def run_length(self, shift=0, *, states=400, digits=None): ...

That happens on import, so `help`, the site and the command's `--help` all read the same words.
tests/test_docstrings.py fails if a public argument is still not described.
"""

import inspect
import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeVar, cast

T = TypeVar("T")

_HEADING = "Parameters\n----------\n"
_ENTRY = re.compile(r"\n*(\S.*\n(?:\n* +.*\n)+)")
"""A line with a name, and the indented lines under it."""
_OTHER_HEADING = re.compile(r"\n\w.*\n---+\n")


def documented(*sources: object) -> Callable[[T], T]:
    """Describe the arguments that the docstring of a function or a class leaves out.

    Each source is a text of entries, or a function or class whose docstring has them. The first
    source that describes an argument is used. A class then serves as a source for its own
    `design`, which therefore need not describe the chart's constants again.
    """

    def complete(thing: T) -> T:
        _complete(thing, sources)
        design = vars(thing).get("design")
        if isinstance(design, classmethod):
            _complete(design.__func__, [thing])
        return thing

    return complete


def described(thing: object) -> dict[str, str]:
    """Each argument that a docstring, or an inherited one, describes, with its description."""
    entries = _parts(inspect.getdoc(thing) or "")[1].items()
    return {name: " ".join(entry.partition("\n")[2].split()) for name, entry in entries}


def _complete(thing: Any, sources: Sequence[object]) -> None:
    """Write the section anew, in the order of the signature. No entry of its own is dropped."""
    if not thing.__doc__:  # as under python -OO
        return
    before, own, after = _parts(inspect.cleandoc(thing.__doc__))
    known: dict[str, str] = {}
    for source in reversed(sources):
        known |= _entries_of(source)
    known |= own
    wanted = [known[name] for name in _argument_names(thing) if name in known]
    entries = "".join(dict.fromkeys([*wanted, *own.values()]))
    if entries:
        thing.__doc__ = f"{before.rstrip()}\n\n{_HEADING}{entries}\n{after.lstrip()}".rstrip()


def _entries_of(source: object) -> dict[str, str]:
    text = _HEADING + source if isinstance(source, str) else inspect.cleandoc(source.__doc__ or "")
    return _parts(text)[1]


@lru_cache(maxsize=64)  # so that a shared text is read once
def _parts(text: str) -> tuple[str, dict[str, str], str]:
    """The text before the section, its entries by name, and the text after it."""
    before, heading, rest = f"{text}\n".partition(_HEADING)
    if not heading:  # the section belongs above any other, such as "Examples"
        other = _OTHER_HEADING.search(before)
        end = other.start() if other else len(before)
        return before[:end], {}, before[end:]
    entries: dict[str, str] = {}
    found, end = _ENTRY.match(rest), 0
    while found:
        names = found[1].partition("\n")[0].partition(":")[0]  # as in "k, h : float"
        entries |= {name.strip(" *"): found[1] for name in names.split(",")}
        end = found.end()
        found = _ENTRY.match(rest, end)
    return before, entries, rest[end:]


def _argument_names(thing: Any) -> list[str]:
    """In the order of the signature. `inspect.signature` would take ten times as long."""
    function = inspect.unwrap(cast(Any, thing).__init__ if isinstance(thing, type) else thing)
    if not inspect.isfunction(function):  # a user's `design` may be any callable
        return []
    code = function.__code__
    names = list(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])
    starred = iter(code.co_varnames[len(names) :])
    if code.co_flags & inspect.CO_VARARGS:
        names.insert(code.co_argcount, next(starred))
    if code.co_flags & inspect.CO_VARKEYWORDS:
        names.append(next(starred))
    return names
