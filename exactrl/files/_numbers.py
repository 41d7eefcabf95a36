"""Numbers as people write them."""

import re
from collections.abc import Callable, Sequence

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


def _reads(cell: str, mark: str) -> re.Match[str] | None:
    return _PATTERNS[mark].fullmatch(cell if cell.isascii() else cell.translate(_PLAIN | _WIDE))


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(_reads(cell, ".") or _reads(cell, ","))


def numeral_reader(
    name: str, cells: Sequence[str], delimiter: str | None, decimal: str | None
) -> Callable[[str], str | None]:
    """A function from a cell to its number as Python spells it, or None.

    It goes by the decimal mark that these cells use.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be . or , not {decimal!r}")
    mark, grouped = (decimal, True) if decimal else _decimal_mark(name, cells, delimiter)

    def read(cell: str) -> str | None:
        found = _reads(cell, mark)
        if not found or (found["group"] in (".", ",") and not grouped):
            return None
        return found[0].replace(found["group"] or " ", "").replace(",", ".")

    return read


def _decimal_mark(name: str, cells: Sequence[str], delimiter: str | None) -> tuple[str, bool]:
    """The decimal mark, and whether the other mark is seen to group thousands."""
    if delimiter != ";" and not re.search(r",|\.\d*\.|[^\x00-\x7f]", "\n".join(cells)):
        return ".", False  # nothing could speak for a comma
    votes, grouped, doubtful, whole = {".": 0, ",": 0}, set(), {}, False
    for cell in cells:
        point, comma = _reads(cell, "."), _reads(cell, ",")
        if found := (point or comma) if not (point and comma) else None:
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
    raise ValueError(
        f"{name}: the mark in {doubtful.get(',') or doubtful['.']!r} could separate decimals or "
        "thousands: give the decimal mark, as --decimal , or --decimal ."
    )
