"""Numbers and names as people write them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain

import numpy as np

from exactrl.files._alternatives import Alternative, UnsettledDataError
from exactrl.numerics._types import Floats

_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
)
_WIDE = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # full-width forms
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?P<group>[{other} '])[0-9]{{3}}"
        rf"(?:(?P=group)[0-9]{{3}})*)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_SYMBOL = "[%\uff05‰$€£¥₹₩]|°[CF]?"
_UNIT = re.compile(
    rf"(?P<sign>[-+\u2212]?)(?:(?P<before>[A-Z]{{0,2}}[$€£¥₹₩%])\s?)?(?P<number>.*?\d)"
    rf"\s?(?P<after>{_SYMBOL}|[^\W\d][^\s\d]{{0,7}})?"
)
BLANK = re.compile(r"#?n[./]? ?[adv]\.?|k\. ?a\.|nan|null|[-\u2013\u2014.?*…]*", re.I)


class Typed(str):
    """The text of a number that a workbook or a DataFrame holds, whose point is in no doubt."""


def key(name: str) -> str:
    """A name without its case and spacing."""
    return re.sub(r"[\s_\ufeff\u200b]", "", unicodedata.normalize("NFKC", name).casefold())


def _bare(cell: str) -> tuple[str, str]:
    """A cell without its unit or currency, and that."""
    found = _UNIT.fullmatch(cell) if len(cell) < 60 else None
    if not found:
        return cell, ""
    return found["sign"] + found["number"], (found["before"] or "") + (found["after"] or "")


def _reads(cell: str, mark: str) -> re.Match[str] | None:
    return _PATTERNS[mark].fullmatch(cell if cell.isascii() else cell.translate(_PLAIN | _WIDE))


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark, perhaps of percent, degrees or money."""
    if not cell[-1:].isdigit() or not cell[0].isdigit():
        bare, unit = _bare(cell)
        cell = bare if re.search(_SYMBOL, unit) else cell
    return bool(_reads(cell, ".") or _reads(cell, ","))


def numbers_in(
    name: str, columns: list[list[str]], delimiter: str | None, decimal: str | None
) -> tuple[Floats, list[str]]:
    """Columns of text as an array with NaN for what is no number, and the unit of each.

    Where most of a column has one unit, a cell without it is no number.
    """
    text = "\n".join(map("\n".join, columns))
    mark = decimal or ("," if "," in text else ".")
    clear = decimal or (mark == "." and delimiter != ";") or re.search(r"[.,]\d\d?\n", text)
    if clear and mark in (".", ",") and not re.search(rf"[^-+{mark}0-9eE\n]", text):
        with suppress(ValueError):  # the quick way, for plain numbers and empty cells
            cells = text.replace(",", ".").split("\n") if mark == "," else [*chain(*columns)]
            cells = [cell or "nan" for cell in cells] if "" in cells else cells
            plain = np.fromiter(map(float, cells), float, len(cells))
            shape = len(columns), len(columns[0])
            return np.ascontiguousarray(np.reshape(plain, shape).T), [""] * len(columns)
    units, texts = [], []
    for cells in columns:
        seen = Counter(_bare(cell)[1] for cell in cells[:200] if re.search(r"\d", cell))
        unit = max(seen, key=lambda each: (seen[each], not each), default="")
        units.append(unit)
        texts += [x if of == unit else "" for x, of in map(_bare, cells)] if unit else cells
    read = numeral_reader(name, texts, delimiter, decimal)
    values = np.fromiter((float(read(text) or "nan") for text in texts), float, len(texts))
    return np.ascontiguousarray(values.reshape(len(columns), -1).T), units


def numeral_reader(
    name: str,
    cells: Sequence[str],
    delimiter: str | None,
    decimal: str | None,
    typeset: bool = False,
) -> Callable[[str], str | None]:
    """A function from a cell to its number as Python spells it, or None.

    It goes by the decimal mark that these cells use. The other mark groups thousands if they show
    that it does, or are `typeset`, as a printed table is.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be . or , not {decimal!r}")
    mark, grouped = (decimal, True) if decimal else _decimal_mark(name, cells, delimiter)

    def read(cell: str) -> str | None:
        if type(cell) is Typed:
            return cell
        if cell.isascii() and cell.removeprefix("-").replace(mark, "", 1).isdigit():
            return cell.replace(",", ".")
        found = _reads(cell, mark)
        if not found or (found["group"] in (".", ",") and not (grouped or typeset)):
            return None
        return found[0].replace(found["group"] or " ", "").replace(",", ".")

    return read


def _decimal_mark(name: str, cells: Sequence[str], delimiter: str | None) -> tuple[str, bool]:
    """The decimal mark, and whether the other mark is seen to group thousands."""
    cells = [cell for cell in cells if type(cell) is not Typed]
    if delimiter != ";" and not re.search(r",|\.\d*\.|[^\x00-\x7f]", "\n".join(cells)):
        return ".", False  # nothing could speak for a comma
    votes, grouped, doubtful = {".": 0, ",": 0}, set(), {}
    whole = False  # whether there is a whole number of three digits, as 987 is beside 1.234
    for cell in cells:
        point, comma = _reads(cell, "."), _reads(cell, ",")
        found = None if point and comma else point or comma
        if found:
            mark = "." if point else ","
            votes[mark] += 1
            if found["group"] in (".", ","):
                grouped.add(mark)
        elif point and ("." in cell or "," in cell):
            doubtful["." if "." in cell else ","] = cell
        elif point:
            whole = whole or len(cell) == 3
    if any(votes.values()):
        mark = max(votes, key=votes.__getitem__)
        return mark, mark in grouped
    # Every mark is followed by three digits. Only convention can tell 1,234 from 1.234 now.
    if "," not in doubtful and not (whole and doubtful and delimiter == ";"):
        return ".", False
    if delimiter == ";" and not whole and "." not in doubtful:
        return ",", False
    raise UnsettledDataError(
        f"{name}: the mark in {doubtful.get(',') or doubtful['.']!r} could separate decimals or "
        "thousands, as --decimal says",
        [
            Alternative("for a decimal comma", {"decimal": ","}),
            Alternative("for a decimal point", {"decimal": "."}),
        ],
    )
