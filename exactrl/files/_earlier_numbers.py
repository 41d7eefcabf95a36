"""The kinds of the numbers in a file from an earlier release, which did not record them.

A tool such as jq writes 3.0 as 3, after which the checksum no longer matches. Only whole numbers
are in doubt, and the key says what most of those were: data are floats, and the numbers of samples
are integers. That leaves a few parameters and options, whose spellings are tried in turn until one
gives the checksum. No value is changed, so a file that was edited still fails.
"""

import hashlib
import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

_FLOAT_KEYS = {"values", "data", "reference"}  # of arrays; a reference by itself is a count
_INTEGER_KEYS = {"index", "labels", "count", "excluded", "ends", "resets", "fraction", "reps"}
# Together these keep a hopeless search to a few seconds.
_MAX_TRIALS = 2**16
_MAX_BYTES_HASHED = 4 * 10**9
_GAP = "\0a whole number\0"  # which no saved text holds


class _Doubt(NamedTuple):
    """A whole number that may have been a float, with the keys that lead to it."""

    keys: tuple[str, ...]
    value: int | float


def with_original_kinds(
    content: dict[str, Any], checksum: object, canonical: Callable[[Any], str]
) -> dict[str, Any] | None:
    """The content whose `canonical` text has this checksum, if only its spelling has changed."""
    doubts: list[_Doubt] = []
    text = canonical(_with_gaps(content, (), False, doubts))
    between = [piece.encode() for piece in text.split(json.dumps(_GAP))]
    if len(between) != len(doubts) + 1:
        return None
    spellings = [(b"%d" % doubt.value, repr(float(doubt.value)).encode()) for doubt in doubts]
    trials = min(_MAX_TRIALS, max(1, _MAX_BYTES_HASHED // len(text)))
    for are_floats in itertools.islice(_guesses(doubts), trials):
        numbers = [pair[is_float] for pair, is_float in zip(spellings, are_floats, strict=True)]
        pieces = itertools.chain.from_iterable(zip(between, [*numbers, b""], strict=True))
        trial = b"".join(pieces)
        if hashlib.sha256(trial).hexdigest() == checksum:
            return json.loads(trial)
    return None


def _with_gaps(value: Any, keys: tuple[str, ...], is_listed: bool, doubts: list[_Doubt]) -> Any:
    """The value with each number of its known kind, and a gap for each one that is in doubt.

    `doubts` gathers those in the order of the canonical text.
    """
    if isinstance(value, dict):
        return {key: _with_gaps(value[key], (*keys, key), False, doubts) for key in sorted(value)}
    if isinstance(value, list):
        return [_with_gaps(each, keys, True, doubts) for each in value]
    if type(value) not in (int, float) or value % 1 != 0:
        return value
    if is_listed and keys[-1] in _FLOAT_KEYS:
        return float(value)
    if keys[-1] in _INTEGER_KEYS:
        return int(value)
    doubts.append(_Doubt(keys, value))
    return _GAP


def _guesses(doubts: Sequence[_Doubt]) -> Iterator[Sequence[bool]]:
    """Whether each is a float. The numbers of one array are first taken to be all of one kind."""
    groups = list(dict.fromkeys(doubt.keys for doubt in doubts))
    for kinds in itertools.product((True, False), repeat=len(groups)):
        is_float = dict(zip(groups, kinds, strict=True))
        yield [is_float[doubt.keys] for doubt in doubts]
    if len(groups) < len(doubts):
        yield from itertools.product((True, False), repeat=len(doubts))
