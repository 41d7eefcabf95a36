"""Whether a table has its samples across the page, with one in each column."""

import re
from collections import Counter
from collections.abc import Sequence

from exactrl.files._alternatives import Alternative
from exactrl.files._cells import Cells
from exactrl.files._numbers import is_number, key
from exactrl.files._order import timelines
from exactrl.files._request import Needs
from exactrl.files._table import TOP, Table, stem

_REPLICATE = re.compile(
    r"x|y|m|v|r|obs\w*|rep\w*|meas\w*|mess\w*|mesure|medi[cd]\w*|reading|value|val|wert|result"
    r"|trial|piece|item|cavity|position"
)
"""The stems of what the values within one sample are called, as in x1 and x2."""
_SAMPLE = re.compile(r"(sub)?group|sample|batch|lot|day|date|week|month|hour|time|run|stichprobe")


def names_rows(cells: Cells, wanted: Sequence[str]) -> bool:
    """Whether the names that are asked for begin rows of numbers, and head no column."""
    keys, rows = set(map(key, wanted)), cells.rows[TOP]
    begun = [row for row in rows if key(row[0]) in keys]
    if not keys or {key(row[0]) for row in begun} != keys:
        return False
    if any(keys <= set(map(key, row[1:])) for row in rows):
        return False
    numeric = [row for row in begun if sum(map(is_number, row[1:20])) > 2]
    # A header such as "day, 1, 2, 3" begins with a name too, but has many more rows below it.
    return bool(numeric) and numeric != rows[:1] and len(rows) < len(numeric[0])


def check_orientation(table: Table, columns: list[int], needs: Needs) -> None:
    """Ask, if these columns of numbers may each be a sample."""
    reason = _why_across(table, columns, needs) if len(columns) > 2 else ""
    if not reason:
        return
    alternatives = [Alternative("for a sample in each column", {"transpose": True})]
    if not needs.one_column:
        alternatives.append(
            Alternative("for a sample in each row", {"value": table.spelling(*columns)})
        )
    table.ask(f"its samples may be its columns, as {reason}", *alternatives)


def _why_across(table: Table, columns: list[int], needs: Needs) -> str:
    """The reason to think that each column is a sample, or "" if there is none."""
    heads = [table.header[column] for column in columns[:200]]
    side = table.first_column
    labels = [] if side in columns else table.texts(side, TOP)
    if labels and all(labels) and timelines(labels)[1]:
        return ""
    lines, dated = timelines(heads) if all(heads) else ([], False)
    if dated or (lines and not re.search(r"\d", "".join(heads))):  # or by names of months
        return "they are headed by dates"
    if needs.takes == "variables" or needs.n == len(columns):
        return ""
    head_stem = _common_stem(heads)
    if head_stem is not None and _REPLICATE.fullmatch(head_stem):
        return ""
    numbers_samples = head_stem == "" or _SAMPLE.fullmatch(head_stem or "")
    numbers_values = len(labels) > 1 and _REPLICATE.fullmatch(_common_stem(labels) or "")
    if numbers_values and (numbers_samples or len(columns) > len(table)):
        return f"its rows are named {labels[0]!r}, {labels[1]!r} and so on"
    if _SAMPLE.fullmatch(_common_stem(labels) or ""):
        return ""
    # Subgroups seldom have more than ten values, or more values than there are samples.
    are_numbered = labels and head_stem is not None and (numbers_samples or len(columns) > 5)
    if len(columns) > (len(table) if are_numbered else max(10, 2 * len(table))):
        return f"it has {len(columns)} columns and only {len(table)} row(s)"
    return ""


def _common_stem(names: Sequence[str]) -> str | None:
    """That of names such as x1, x2, x3, if most of them are so numbered."""
    stems = Counter(stem(name) for name in names if re.search(r"\d", name)).most_common(1)
    return stems[0][0] if stems and 2 * stems[0][1] > len(names) else None
