"""A file's bytes, up to the limit of size, and its text."""

import codecs
import os
import re
import sys
from collections.abc import Collection
from contextlib import nullcontext, suppress

from exactrl.files._numbers import key
from exactrl.numerics._types import Place

MAX_BYTES = 500_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PAGES = "1252 1250 1251 1253 1254 1255 1256 1257 874 932 936 949 950 850 437 852 866"
_LEGACY = [*(f"cp{page}" for page in _PAGES.split()), "mac_roman", "iso8859_2", "koi8_r", "euc_jp"]
_WESTERN = re.compile("[\0-\x7f\xc0-\xff\xa0°µ±²³€£¥§‰ºª®™½¼¾·…œŒšŠžŽ¿¡«»\u2013-\u201e]*")


def read_bytes(name: str, path: Place | None) -> bytes:
    """The whole of a file, or for None of standard input."""
    if path is None and sys.stdin is None:
        raise ValueError(f"cannot read {name}: it is closed")
    try:
        with nullcontext(sys.stdin.buffer) if path is None else open(path, "rb") as file:
            size = 0
            with suppress(OSError):
                size = os.fstat(file.fileno()).st_size
            raw = file.read(MAX_BYTES + 1) if size <= MAX_BYTES else b""
    except OSError as error:
        raise ValueError(f"cannot read {name}: {error.strerror}") from None
    if max(size, len(raw)) > MAX_BYTES:
        raise ValueError(f"{name} is larger than the limit of {MAX_BYTES // 10**6} MB")
    return raw


def decode(name: str, raw: bytes, encoding: str | None, wanted: Collection[str]) -> tuple[str, str]:
    """The text, and its encoding if that had to be guessed."""
    encoding = encoding or next((known for mark, known in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) // 4:
        encoding = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    guess = ""
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"encoding must be the name of one, such as cp1252, not {encoding!r}"
        ) from None
    except UnicodeError:
        if encoding:
            raise ValueError(f"{name} is not in {encoding}: give another --encoding") from None
        guess = _code_page(raw, wanted)
        text = raw.decode(guess, errors="replace")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"{name} is neither text nor a spreadsheet, as row {row} has a NUL character; for "
            "text, remove it or give --encoding"
        )
    return text.lstrip("\ufeff").rstrip("\x1a"), guess


def _code_page(raw: bytes, wanted: Collection[str]) -> str:
    """A legacy encoding. They agree on digits, so a wrong one can only garble names."""
    foreign = b"\n".join(line for line in raw[:100_000].splitlines() if not line.isascii())
    names = [key(name) for name in wanted if not name.isascii()]
    for page in _LEGACY if names else ():
        if all(name in key(foreign.decode(page, "replace")) for name in names):
            return page
    western = _WESTERN.fullmatch(foreign.decode("cp1252", "replace"))
    # Accents come among plain letters, and other scripts in runs. Statistics would need more text.
    accents = re.search(rb"[A-Za-z]{2}[\xc0-\xff]{1,2}[a-z]", foreign)
    runs = re.findall(rb"[\x80-\xff]{3,}", foreign)
    if western and (accents or all(len(set(run)) < 2 for run in runs)):
        return "cp1252"
    from charset_normalizer import from_bytes

    matches = from_bytes(foreign)
    best = matches.best()
    if best is None or any("cp1252" in match.could_be_from_charset for match in matches):
        return "cp1252"
    return best.encoding if "0,\n".encode(best.encoding) == b"0,\n" else "cp1252"
