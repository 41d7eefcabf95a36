"""Rows that are no samples: specifications above the data, totals among them, summaries below.

A row is left out only if its numbers show it to be a summary, or it has none. A label alone makes
the reader ask, or warn.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from exactrl.files._alternatives import Alternative
from exactrl.files._numbers import is_number
from exactrl.files._order import timelines
from exactrl.files._request import ReadOptions
from exactrl.files._summaries import MAX_FOOTER, SUMMARY, summary_rows, totals_among
from exactrl.files._table import SAMPLE_ROWS, TOP, Table, shape
from exactrl.numerics._types import Floats

_SPECIFICATION = re.compile(
    r"\b(nom(inal)?|target|tol(erance|eranz)?|[ul][sct]l|[ou][gt]w?|spec\w*|limits?|upper|lower"
    r"|min(imum)?|max(imum)?|soll\w*|nenn\w*)\b",
    re.I,
)
_IDENTIFIER = re.compile(r"(?:[^\W\d]+[ .#]+)?(?=\w)[\w./#-]*\d[\w./#*-]*(?: \(?[^\W\d]+\)?)?")
"""A label such as R106, 106a, lot 106 or 106 (rework), which names a sample and no summary."""
_SUMMARY_WORD = re.compile(rf"(?<![^\W\d])(?:{SUMMARY.pattern})(?![^\W\d])", re.I)
_MAX_ODD_ROWS = 20_000
"""In longer tables, totals are found by their words alone, which is much quicker."""
_LIKELY = 0.25
"""A row without a known word is no summary for sure, if readings match so well this often."""


def rows_of_data(
    table: Table, columns: list[int], values: Floats, label: int | None, options: ReadOptions
) -> Sequence[int]:
    """The positions of the rows that are data. `label` is any column that names samples."""
    side = table.first_column if label is None else label
    naming = label is not None or _names_rows(table, side, columns)
    if naming and options.skip != 0:
        _check_first_rows(table, side, options)
    kept: Sequence[int] = range(len(table))
    if options.footer == 0:
        return kept
    totals = _totals(table, columns, values, side if naming else None)
    if totals:
        kept = np.delete(np.arange(len(table)), totals).tolist()
        table, values = table.take(kept), values[kept]
    if options.footer is None:
        kept = kept[: len(kept) - _footer(table, columns, values, side, naming)]
    return kept


def _names_rows(table: Table, column: int, data: list[int]) -> bool:
    """Whether a column has labels or serial numbers, and not readings."""
    cells = table.texts(column, TOP)
    numbers = [cell for cell in cells if is_number(cell)]
    if 2 * len(numbers) <= len(cells):
        return column not in data
    if not all(map(str.isdecimal, numbers)) or data == [column]:
        return False
    return column not in data or set(np.diff(list(map(float, numbers)))) <= {0, 1}


def _check_first_rows(table: Table, side: int, options: ReadOptions) -> None:
    """Ask about first rows that are labelled unlike the rest, as nominal sizes are."""
    labels = table.texts(side, TOP)
    numbered = [bool(re.search(r"\d", label)) for label in labels]
    count = len(list(takewhile(_SPECIFICATION.search, labels)))
    if count == len(labels) or any(map(_SPECIFICATION.search, labels[count:-MAX_FOOTER])):
        count = 0  # the words name positions on a part, such as upper and lower
    unnumbered = numbered.index(True) if any(numbered) else 0
    rest = numbered[unnumbered:]
    if 0 < unnumbered <= MAX_FOOTER and len(rest) > 2 and all(rest[: max(3, len(rest) // 2)]):
        count = max(count, unnumbered if any(labels[:unnumbered]) else 0)
    if not count:
        return
    rows, last = table.row_titles(range(count)), table.numbers[count - 1]
    names = ", ".join(map(repr, dict.fromkeys(labels[:count])))
    if options.skip or table.transposed:
        table.warn(f"took {rows}, labelled {names}, as data", "remove what is no sample")
        return
    table.ask(
        f"{rows}, labelled {names}, may be no data",
        Alternative("to leave that out", {"skip": last}),
        Alternative("to chart every row", {"skip": 0}),
    )


def _totals(table: Table, columns: list[int], values: Floats, side: int | None) -> list[int]:
    """The rows among the data that total or average those before them, such as "W1 Total"."""
    data = set(columns)
    texts = [c for c in range(min(len(table.header), 30)) if c not in data or c == side][:3]
    texts += [] if side is None or side in texts else [side]
    worded: dict[int, int] = {}
    for column in texts:
        worded |= dict.fromkeys(_with_summary_word(table, column), column)
    marked = set(worded)
    if side is not None and len(table) <= _MAX_ODD_ROWS:
        marked |= _oddly_labelled(table.texts(side))
    # One row, or a block of them, at the very end is a footer.
    among = sorted(marked)
    if not among or among[0] >= len(table) - len(among):
        return []
    found = totals_among(values, among, worded.keys())
    if found:
        table.warn(
            f"left out {table.row_titles(found)}, the totals or means of the rows above",
            "--footer 0 keeps every row",
        )
    left = sorted(worded.keys() - found)
    if left and left[0] < len(table) - len(left):
        column, text = worded[left[0]], table.cell(left[0], worded[left[0]])
        if SUMMARY.fullmatch(text) or found:
            names = ",".join(
                dict.fromkeys(table.cell(at, column) for at in left if worded[at] == column)
            )
            table.ask(
                f"{table.row_titles(left[:1])} is labelled {text!r}, but is no sum of those above",
                Alternative("to leave it out", {"where": f"{table.spelling(column)}!={names}"}),
                Alternative("to chart every row", {"footer": 0}),
            )
        table.warn(
            f"took {table.row_titles(left[:1])}, {text!r}, as data", "remove it if it is a summary"
        )
    return found


def _with_summary_word(table: Table, column: int) -> list[int]:
    """The rows whose cell has a word such as Total, unless most have, as Total protein would."""
    if not any(isinstance(cell, str) for cell in table.labels(column)[:SAMPLE_ROWS]):
        return []
    cells = table.texts(column)
    # Labels without their digits are few, and so are quickly searched.
    without_digits = "\n".join(cells).encode().translate(None, b"0123456789-./:")
    words = b" ".join(sorted(set(without_digits.split()))).decode()
    if not SUMMARY.search(words):
        return []
    found = set(filter(_SUMMARY_WORD.search, set(cells)))
    rows = [at for at, cell in enumerate(cells) if cell in found]
    return rows if 2 * len(rows) < len(cells) else []


def _oddly_labelled(labels: list[str]) -> set[int]:
    """The rows whose labels lack the number or have a word more than most, in any language."""
    shapes = list(map(shape, labels))
    ((usual, count),) = Counter(shapes[TOP]).most_common(1)
    if 2 * count < len(shapes[TOP]):  # where labels have no usual shape, none is odd
        return set()
    return {
        at
        for at, own in enumerate(shapes)
        if own != usual
        and (not own or ("9" in usual and "9" not in own) or own.count("a") > usual.count("a"))
    }


def _footer(table: Table, columns: list[int], values: Floats, side: int, naming: bool) -> int:
    """How many last rows sum up those above, or remark on them."""
    tail = slice(-SAMPLE_ROWS - MAX_FOOTER, None)
    rows = list(zip(*(table.texts(c, tail) for c in range(len(table.header))), strict=True))
    marked, words = _marked_rows(rows, side, naming)
    labels = [row[side] for row in rows[len(rows) - marked :]]
    jumps = np.flatnonzero(np.diff(table.numbers[-SAMPLE_ROWS:])[::-1] > 1)
    apart = int(jumps[0]) + 1 if len(jumps) == 1 else 0
    if "\n" in "".join(rows[-apart - 1]):  # no blank row, but a cell of two lines
        apart = 0
    count, what, chance = summary_rows(values, marked, apart)
    if count and (chance < _LIKELY or any(words) or count > 1):
        _leave_out(table, count, f"the {what} of those above")
        return count
    if not marked:
        return 0
    last_rows = table.row_titles(range(len(table) - marked, len(table)))
    empty = not any(row[c] for row in rows[-marked:] for c in columns if c != side)
    in_words = all(re.search(r"^\D+$|\s", label) for label in labels)
    if empty and (in_words or (side not in columns and not any(labels))):
        _leave_out(table, marked, "a remark below the data")
        return marked
    specified = [label for label in labels if _SPECIFICATION.search(label)]
    if count or any(words) or specified:
        word = next(filter(None, [*words, *specified, *labels]), "")
        table.ask(
            f"{last_rows} may be no data, but a {word!r} row",
            Alternative("to leave that out", {"footer": marked}),
            Alternative("to chart every row", {"footer": 0}),
        )
    if in_words:
        table.warn(
            f"took {last_rows} as data, though labelled {labels[0]!r}",
            f"--footer {marked} leaves that out, and --footer 0 keeps it",
        )
    return 0


def _marked_rows(rows: Sequence[Sequence[str]], side: int, naming: bool) -> tuple[int, list[str]]:
    """How many last rows are labelled unlike the data, and any word such as Total in each."""
    most = min(MAX_FOOTER, len(rows) // 2)
    body = rows[: len(rows) - most]
    seen = {cell for row in body for cell in row}
    names = [row[side] for row in body]
    shapes = set(map(shape, names))
    numbered = naming and all("9" in each for each in shapes)
    months = not numbered and shapes == {"a"} and bool(timelines(names)[0])

    def is_odd(name: str) -> bool:
        if months:
            return not timelines([name])[0]
        if not numbered:
            return naming and not name and all(names)
        if shape(name).startswith(tuple(shapes)) or timelines([name or "-"])[1]:
            return False  # a serial number may have a suffix, and a date be written in another way
        return not _IDENTIFIER.fullmatch(name) and (len(shapes) < 3 or "9" not in shape(name))

    def word(row: Sequence[str]) -> str:
        return next((cell for cell in row if SUMMARY.fullmatch(cell) and cell not in seen), "")

    last = rows[: -most - 1 : -1]
    marked = len(list(takewhile(lambda row: is_odd(row[side]) or word(row), last)))
    return marked, [word(row) for row in last[:marked][::-1]]


def _leave_out(table: Table, count: int, what: str) -> None:
    rows = table.row_titles(range(len(table) - count, len(table)))
    table.warn(f"left out {rows}, {what}", "--footer 0 keeps every row")
