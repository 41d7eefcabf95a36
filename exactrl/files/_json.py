"""The envelope of a saved file: strict JSON with a version and a checksum.

JSON has one kind of number, and tools such as jq read each as a double. They write 3.0 as 3, and
round an integer beyond 2^53. So the envelope also says which numbers are floats and which integers,
and has the digits of long integers as text. From that the content is put back exactly as it was
saved, which the checksum then confirms. _earlier_numbers.py serves files without that record.
"""

import hashlib
import itertools
import json
import sys
from contextlib import suppress
from typing import Any

from exactrl.files._decode import MAX_BYTES, read_bytes
from exactrl.files._earlier_numbers import with_original_kinds
from exactrl.files._write import write_whole
from exactrl.numerics._types import Place

VERSION = 2
_EXACT_DIGITS = 15  # a double holds every integer with so many digits


def write_content(path: Place, content: dict[str, Any], version: int = 1) -> None:
    """`version` is the oldest format that can hold the content."""
    envelope = {"format": "exactrl", "version": version, "sha256": _checksum(content)}
    envelope |= {"numbers": _kinds_of_numbers(content), "content": content}
    text = json.dumps(envelope, allow_nan=False)
    if len(text) >= MAX_BYTES:
        raise ValueError(f"{path} would be larger than the limit of {MAX_BYTES // 10**6} MB")
    write_whole(path, f"{text}\n".encode())


def read_content(path: Place) -> dict[str, Any]:
    """The content that was saved, unless the file is damaged or of a newer format."""
    raw = read_bytes(str(path), path)
    try:
        found = json.loads(raw, parse_int=_integer)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is not JSON: {error}") from None
    if not isinstance(found, dict) or found.get("format") != "exactrl":
        raise ValueError(f"{path} is not a chart that exactrl saved")
    version, content = found.get("version"), found.get("content")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than this release's {VERSION}: "
            "upgrade exactrl"
        )
    if version not in range(1, VERSION + 1) or not isinstance(content, dict):
        raise ValueError(f"{path} is damaged: it has no version or no content")
    if found.get("sha256") == _checksum(content):
        return content
    with suppress(ValueError, TypeError, OverflowError, RecursionError):
        if "numbers" in found:
            original: Any = _as_saved(content, found["numbers"])
        else:
            original = with_original_kinds(content, found.get("sha256"), _canonical)
        if original and found.get("sha256") == _checksum(original):
            return original
    fault = f"{path} is damaged or was edited: its checksum does not match"
    if "numbers" not in found:
        fault += (
            ". An earlier release saved it, so a tool that rounds very long integers would do that"
        )
    raise ValueError(fault)


def _integer(text: str) -> int | float:
    """-0 is what is left of the float -0.0."""
    return -0.0 if text == "-0" else int(text)


def _double(text: str) -> float:
    """The nearest finite double, which is what jq writes for a number beyond their range."""
    return max(-sys.float_info.max, min(float(text), sys.float_info.max))


def _canonical(content: dict[str, Any]) -> str:
    """The content without its spacing and the order of its keys, which tools may change."""
    return json.dumps(content, sort_keys=True, separators=(",", ":"))


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(_canonical(content).encode()).hexdigest()


def _kinds_of_numbers(content: dict[str, Any]) -> list[tuple[str, int]]:
    """The numbers in canonical order, as runs of "float", of "integer" or of one long integer."""
    kinds: list[str] = []
    json.loads(
        _canonical(content),
        parse_float=lambda text: kinds.append("float"),
        parse_int=lambda text: kinds.append("integer" if len(text) <= _EXACT_DIGITS else text),
    )
    return [(kind, len(list(run))) for kind, run in itertools.groupby(kinds)]


def _as_saved(content: dict[str, Any], runs: Any) -> dict[str, Any]:
    """The content with each number of the kind that `_kinds_of_numbers` recorded for it."""
    kinds = itertools.chain.from_iterable(itertools.repeat(kind, count) for kind, count in runs)

    def number(text: str) -> int | float:
        kind, value = next(kinds, "float"), _double(text)
        if kind == "float":
            return value
        integer = int(value if kind == "integer" else kind)
        # A number that differs even as a double was edited, and is left to fail the checksum.
        return integer if _double(str(integer)) == value else value

    return json.loads(_canonical(content), parse_float=number, parse_int=number)
