"""Where the header and the data are among a file's rows.

From the top, a file may have a preamble of titles, prose or settings, a header of one or more
lines, and the data. Only rows that could not be data are passed over here.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise, takewhile, zip_longest

from exactrl.files._alternatives import Alternative, UnsettledDataError
from exactrl.files._cells import MAX_HEADER_LINES, Cells
from exactrl.files._numbers import is_number, key
from exactrl.files._order import time_of_day, timelines
from exactrl.files._summaries import MAX_FOOTER
from exactrl.files._table import TOP, Table, numeric_columns, shape, stem

Row = list[str]
_DATA_LIKE = re.compile(
    r"[-+\u2212]?[.,]?\d\S*|#?n/?a|n\.[ad]\.|nan|null|none|[-+]?inf|[-.?*\u2013\u2014]+|#\w+.*[!?]"
    r"|(?:[<>≤≥≦≧~≈]=?|ca\.?) ?[-+]?[.,]?\d[\d.,]*\W*|[<>≤≥]=? ?[a-z]{2,4}|\W*\d+[.,]\d+\W*",
    re.I,
)
"""A cell that stands for a value, though it may be missing, censored or misspelt."""
_UNIT = re.compile(
    r"[(\[].*[)\]]|[%‰°$€£].{0,2}|[^\W\d]{1,4}/[^\W\d]{1,4}[23²³]?|-"
    r"|[kcdmµμun]?(?:m[23²³]?|g|l|s|pa|n|nm|v|a|w|hz|bar|mol|ohm)"
    r"|in|inch(?:es)?|lbs?|oz|psi|pp[mb]|min|sec|h|pcs|deg ?[cf]?|grams?|units?|count",
    re.I,
)


def table_of(cells: Cells, names: Collection[str]) -> Table:
    """Find the header, with the help of the column names that are wanted, and the data below."""
    wanted, top = set(map(key, names)), cells.rows[TOP]
    start = _end_of_preamble(cells)
    at = _header_with(top, wanted, start)
    first = 0
    if at is None:
        at, first = _header_above_numbers(cells.name, top, start)
    above: list[Row] = []
    below: list[Row] = []
    if at is not None:
        header, below = top[at], _lines_below(top, at)
        above = _lines_above(top, at, start, cells.delimiter == " ")
        first = at + 1 + len(below)
    else:
        header = _header_among_skipped(cells, top[first], wanted)
    rows, numbers = cells.rows[first:], cells.numbers[first:]
    if not rows:
        raise ValueError(f"{cells.name} has no rows of data")
    table = Table(cells.name, header, rows, numbers, list(cells.notes), cells.delimiter)
    table = replace(table, has_merged_cells=cells.has_merged_cells)
    titles = first if at is None else at - len(above)
    if titles:
        table.notes.append(f"passed over {titles} row(s) of title")
    if below:
        note = f"took row {cells.numbers[first - 1]} as part of the header"
        if _are_units(below[-1], header, numeric_columns(rows)):
            table.notes.append(note)
        else:
            table.warn(note, "write NA in it if it is a missing value")
    table = _rectangular(_without_repeated_header(table, [*above, header, *below]))
    return _with_names(table, above, below)


def transposed(cells: Cells) -> Cells:
    """The file's columns as rows, less any title above them."""
    filled = [sum(map(bool, row)) for row in cells.rows]
    usual = sorted(filled)[len(filled) // 2]
    start = next(at for at, count in enumerate(filled) if 2 * count > usual)
    columns = list(map(list, zip_longest(*cells.rows[start:], fillvalue="")))
    numbers = [number for number, column in enumerate(columns, 1) if any(column)]
    notes = [*cells.notes, "took its columns as rows"]
    if start:
        notes.append(f"passed over {start} row(s) of title")
    rows = [columns[number - 1] for number in numbers]
    return replace(cells, rows=rows, numbers=numbers, notes=notes, skipped=[])


def _numeric_places(row: Row) -> tuple[int, ...]:
    return tuple(at for at, cell in enumerate(row) if cell and is_number(cell))


def _pattern(row: Row) -> tuple[tuple[int, ...], str]:
    """What rows of one table share: where their numbers are, and how their labels look."""
    label = next((cell for cell in row if cell), "")
    return _numeric_places(row), "" if is_number(label) else shape(label)


def _is_heading(row: Row, columns: Collection[int]) -> bool:
    """Whether a row has words, and no value, above each of these columns."""
    cells = [row[c] if c < len(row) else "" for c in columns]
    if _numeric_places(row) or any(map(_DATA_LIKE.fullmatch, cells)):
        return False
    return all(cells[1:]) and any(cells)  # the first may be R's or pandas' row numbers


def _end_of_preamble(cells: Cells) -> int:
    """Where the header is, if settings or prose with numbers in them come before it; else 0.

    The data are the commonest kind of row, counting settings, whose names all differ, as of
    different kinds. Nothing above the header may look like them.
    """
    rows = cells.rows[TOP]
    kinds = [(*_pattern(row), _word_before_numbers(row), len(row)) for row in rows]
    common = Counter(kind for kind in kinds if kind[0]).most_common(1)
    if not common:
        return 0
    model = common[0][0] if common[0][1] > 1 else next(x for x in reversed(kinds) if x[0])
    first = kinds.index(model)
    headings = [at for at in range(first) if _is_heading(rows[at], model[0])]
    numeric = [at for at in range(headings[-1]) if kinds[at][0]] if headings else []
    if not numeric:
        return 0
    start = numeric[-1] + 1
    set_apart = (
        cells.numbers[headings[-1]] - cells.numbers[numeric[-1]] > headings[-1] - numeric[-1]
    )
    for at in numeric:
        alike = kinds[at][:2] == model[:2] and kinds[at][3] == model[3]
        if alike and not (set_apart and model[1] and "9" not in model[1]):
            return 0
    kind, count = Counter(kinds[at] for at in numeric).most_common(1)[0]
    if count > 3 and not any("=" in cell for cell in rows[kinds.index(kind)]):
        raise UnsettledDataError(
            f"{cells.name} has a second table, from row {cells.numbers[start]}",
            [Alternative("to read the second", {"skip": cells.numbers[start] - 1})],
        )
    return start


def _word_before_numbers(row: Row) -> str:
    """The name of a setting, or the stem of a label. A date, with its month, has none."""
    label = next((cell for cell in row if cell), "")
    return "" if len(re.findall(r"\d+", label)) > 1 or label[:1].isdigit() else stem(label)


def _header_with(rows: list[Row], wanted: set[str], start: int) -> int | None:
    """The row that has these names. Prose or a setting may have them too, and is passed over."""
    found = [at for at, row in enumerate(rows) if wanted and wanted <= set(map(key, row))]
    width = Counter(map(len, rows[start:])).most_common(1)[0][0]
    return min(found, key=lambda at: (at < start, len(rows[at]) > width), default=None)


def _header_above_numbers(name: str, rows: list[Row], start: int) -> tuple[int | None, int]:
    """The position of the header, if there is one; if not, also that of the first row of data."""
    columns = numeric_columns(rows[start:])
    if not columns:  # words may be counted, as yes and no are
        if len(rows) < 2:
            raise ValueError(f"{name} has no rows of data")
        return next(at for at, row in enumerate(rows) if len(row) >= len(rows[-1])), 0
    counts = [sum(c < len(row) and is_number(row[c]) for c in columns) for row in rows]
    solid = next((at for at in range(start, len(rows)) if 2 * counts[at] > len(columns)), start)
    if _numbers_the_columns(rows[solid], rows[solid + 1 :]):
        return solid, 0
    several = sum(map(bool, rows[solid])) > 1
    first = None  # of the data, if what is above it is only a title
    for at in reversed(range(start, solid)):
        row = rows[at]
        names = [row[c] for c in columns if c < len(row) and row[c]]
        if _are_times(names):
            return at, 0
        if any(map(_DATA_LIKE.fullmatch, names)) or _is_gap(row, rows[solid], names):
            continue
        alone = several and sum(map(bool, row)) == 1
        under_header = at > start and _is_heading(rows[at - 1], columns)
        under_header = under_header and all(rows[at - 1]) and len(rows[at - 1]) >= len(rows[solid])
        if under_header and names and _is_second_line(row, rows[at - 1], rows[solid], columns):
            continue
        if not names or (alone and (row[0] or len(names) < len(columns))):
            first = first or at + 1
        elif first is None or len(names) == len(columns):
            return at, 0
    return None, first or start


def _are_times(names: list[str]) -> bool:
    """Whether cells above numbers are dates, times of day or ordinals, and so head them."""
    if len(set(names)) < max(2, len(names)) or any(map(is_number, names)):
        return False
    ordinal = re.compile(r"\d+(st|nd|rd|th| ?[ap]m|h)", re.I)
    return timelines(names[:200])[1] or all(time_of_day(x) or ordinal.fullmatch(x) for x in names)


def _is_gap(row: Row, model: Row, values: list[str]) -> bool:
    """Whether a row without numbers has a date or a label as a row of data does."""
    return len(row) > 1 and any(
        cell and shape(cell) == shape(other) and (cell[0].isdigit() or not values)
        for cell, other in zip(row, model, strict=False)
    )


def _is_second_line(row: Row, upper: Row, model: Row, columns: Collection[int]) -> bool:
    """Whether a row of words is less fit to be the header than the one above it."""
    labelled = any(
        "9" in shape(cell) and stem(cell) == stem(other)
        for c, (cell, other) in enumerate(zip(row, model, strict=False))
        if c not in columns
    )
    return labelled or _are_units(row, upper, columns)


def _are_units(row: Row, header: Row, columns: Collection[int]) -> bool:
    pairs = [(row[c], header[c]) for c in columns if c < min(len(row), len(header)) and row[c]]
    return bool(pairs) and all(_UNIT.fullmatch(cell) or cell == name for cell, name in pairs)


def _numbers_the_columns(row: Row, below: list[Row]) -> bool:
    """Whether a row is a header such as "day, 1, 2, 3", and not a sample with those values."""
    places = _numeric_places(row)
    if len(places) < 2 or not below or not all(row[at].isdecimal() for at in places):
        return False
    ranks = [int(row[at]) for at in places]
    steps = {after - before for before, after in pairwise(ranks)}
    if len(steps) > 1 or min(steps) < 1:
        return False
    counting = ranks[0] in (0, 1) and steps == {1}
    if places[0] > 0 and (counting or len(ranks) > 2):
        labels = [other[0] for other in below[:20]]
        if not re.search(r"\d", row[0]) and all(re.search(r"\d", label) for label in labels):
            return True
        if counting and len(row[0]) > 2 and all(len(label) == 1 for label in labels):
            return True
    cells = [other[at] for other in below for at in places[1:] if at < len(other)]
    cells = [cell for cell in cells if cell and is_number(cell)]
    whole = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 19]
    far = len(whole) > 3 and min(whole) - ranks[-1] > max(whole) - min(whole)
    return counting and (len(whole) < len(cells) or far)


def _lines_below(rows: list[Row], header: int) -> list[Row]:
    """The header's further lines, such as one of units."""
    body = rows[header + 1 :]
    columns = numeric_columns(body[MAX_HEADER_LINES - 1 :]) or numeric_columns(body)
    model = next((row for row in body if _numeric_places(row)), [])

    def is_header_line(row: Row) -> bool:
        cells = [row[c] for c in columns if c < len(row) and row[c]]
        if not cells or _numeric_places(row):
            return False
        # A dash stands for no unit, unless it is all that a labelled row has.
        lacks_label = 0 not in columns and model[:1] != [""] and not row[0]
        words = [cell for cell in cells if cell != "-"]
        if any(map(_DATA_LIKE.fullmatch, words if words or lacks_label else cells)):
            return False
        pairs = zip(row, model, strict=False)
        labelled = any(cell and shape(cell) == shape(other) for cell, other in pairs)
        dated = any(cell[:1].isdigit() for cell in row)
        return not dated and (not labelled or _are_units(row, rows[header], columns))

    return list(takewhile(is_header_line, body[: MAX_HEADER_LINES - 1]))


def _lines_above(rows: list[Row], header: int, start: int, spaced: bool) -> list[Row]:
    """The header's earlier lines, which are as wide as it is, and are more than a title."""

    def is_header_line(row: Row) -> bool:
        is_title = not spaced and not any(row[1:])
        return len(row) == len(rows[header]) and not is_title and not _numeric_places(row)

    candidates = rows[max(start, header - MAX_HEADER_LINES + 1) : header]
    return list(takewhile(is_header_line, candidates[::-1]))[::-1]


def _header_among_skipped(cells: Cells, first: Row, wanted: set[str]) -> Row:
    """Rows that `skip` left out may lie between the data and their header."""
    columns = _numeric_places(first)
    for row in reversed(cells.skipped):
        if wanted and wanted <= set(map(key, row)):
            return row
    fitting = [row for row in cells.skipped if len(row) == len(first) and _is_heading(row, columns)]
    return max(fitting[::-1], key=lambda row: sum(map(bool, row)), default=[])


def _without_repeated_header(table: Table, lines: Sequence[Row]) -> Table:
    """Files that were put end to end, or printed in pages, have their header again."""
    if not table.header or _numeric_places(table.header) or table.header not in table.rows:
        return table
    kept = [at for at, row in enumerate(table.rows) if row not in lines]
    if not kept:
        raise ValueError(f"{table.name} has no rows of data")
    table.notes.append(f"passed over {len(table) - len(kept)} row(s) that repeat the header")
    return table.take(kept)


def _rectangular(table: Table) -> Table:
    """The table with rows and a header of one width, unless a row's columns are in doubt."""
    header, lengths = table.header, Counter(map(len, table.rows))
    lacks_one = table.delimiter in (" ", "\t") and header and set(lengths) == {len(header) + 1}
    if lacks_one and any(row[-1] for row in table.rows):  # R writes no heading for its row names
        header = ["", *header]
    if table.delimiter is None:  # a workbook leaves no doubt about a cell's column
        width = max(len(header), *lengths)
    elif table.delimiter == " " and not header:
        width = lengths.most_common(1)[0][0]
    else:
        width = len(header) or max(lengths)
    for at, row in enumerate(table.rows if set(lengths) != {width} else ()):
        if len(row) == width:
            continue
        if any(row[width:]) or (table.delimiter == " " and len(row) > 1):
            is_prose = 2 * len(_numeric_places(row)) < len(row) and not row[0][:1].isdigit()
            if (
                at < len(table) - MAX_FOOTER
                or not is_prose
                or _pattern(row) == _pattern(table.rows[0])
            ):
                raise ValueError(
                    f"{table.name}, row {table.numbers[at]} has {len(row)} cells, not {width}, so "
                    "its columns are in doubt: mend it, or give --delimiter"
                )
            row[:] = [" ".join(row)]  # a remark below the data
        row[:] = row[:width] + [""] * (width - len(row))
    return replace(table, header=header + [""] * (width - len(header)))


def _with_names(table: Table, above: list[Row], below: list[Row]) -> Table:
    """A column goes by its heading on any line, or on several. All of them tell twins apart."""
    if not above and not below:
        return table
    lines = zip_longest(*above, table.header, *below, fillvalue="")
    words = [list(filter(None, column)) for column in lines][: len(table.header)]
    counts = Counter(table.header)
    header = [
        name if name and counts[name] == 1 else " ".join(own)
        for name, own in zip(table.header, words, strict=True)
    ]
    other_names = [
        {" ".join(own[i:j]) for j in range(len(own) + 1) for i in range(j)} for own in words
    ]
    return replace(table, header=header, other_names=other_names)
