"""The order in time that labels show: dates as people write them, and serial numbers."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

_MONTHS = (
    "jan|ene|gen|янв|sty", "fe[bv]|фев|lut", "mar|ma?er|mrz|maa|mrt|мар", "a[pbv]r|апр|kwi",
    "ma[yijg]|mei|ма[ийя]", "jun|juin|giu|июн|cze", "jul|juil|lug|июл|lip", "aug|ago|aou|авг|sie",
    "se[pt]|сен|wrz", "o[ckut]t|окт|paz", "nov|ноя|lis", "d[ei][cz]|дек|gru",
)  # fmt: skip
_MONTH = re.compile(r"(?<![^\W\d])(?:" + "|".join(f"({month})" for month in _MONTHS) + ")")
_DATE = re.compile(r"\d[-/.年년] ?\d\d?[-/.月월] ?\d")
_CLOCK = re.compile(r"[0-2]?\d:[0-5]\d(:[0-5]\d(\.\d+)?)?( ?[ap]\.?m\.?)?", re.I)
_YEARS = range(1900, 2200)
Moment = tuple[int, ...]


def _fields(label: str) -> tuple[list[int], int | None, bool]:
    """A label's numbers, which of them was a month's name, and whether it is written as a date."""
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label[:60].lower()))
    text = re.sub(r"^((?:19|20)\d\d)([01]\d)([0-3]\d)(?!\d)", r"\1-\2-\3", text)
    clock = re.search(r"(\d+)(:[\d:.]+) ?([ap])\.?m", text)
    if clock:
        hour = int(clock[1]) % 12 + (12 if clock[3] == "p" else 0)
        text = text.replace(clock[0], f"{hour}{clock[2]}")
    text = re.sub(r"(?<=:\d\d\.)\d+", lambda fraction: fraction[0].ljust(9, "0"), text)
    numbers, at = list(map(int, re.findall(r"\d+", text))), None
    months = list(_MONTH.finditer(text))
    if months:  # the last, as a weekday may begin as a month does
        at = len(re.findall(r"\d+", text[: months[-1].start()]))
        numbers.insert(at, months[-1].lastindex or 0)
    return numbers, at, bool(months or _DATE.search(text))


def time_of_day(label: str) -> Moment:
    """The hour, minute and so on of a label such as 8:05 pm; empty for anything else."""
    return tuple(_fields(label)[0]) if _CLOCK.fullmatch(label) else ()


def timelines(labels: Sequence[str]) -> tuple[list[list[Moment]], bool]:
    """The labels as moments, in each way that they can be read, and whether they are dates.

    Labels that differ only in their numbers, or are all names of months, have one such reading.
    """
    fields = list(map(_fields, labels))
    least = min(len(numbers) for numbers, _, _ in fields)
    found = []
    if least > 2 and all(dated for _, _, dated in fields):
        for y, m, d in ((0, 1, 2), (2, 1, 0), (2, 0, 1)):  # where the year, month and day are
            if all(
                (x[y] in _YEARS or x[y] < 100)
                and 0 < x[m] < 13
                and 0 < x[d] < 32
                and at in (None, m)
                for x, at, _ in fields
            ):
                found.append([(x[y], x[m], x[d], *x[3:]) for x, _, _ in fields])
    elif least == 2:  # a year with a month, a quarter or a week
        for y in (0, 1):
            if all(
                (x[y] in _YEARS or at == 1 - y) and x[1 - y] < 54 and len(x) == 2
                for x, at, _ in fields
            ):
                found.append([(x[y], x[1 - y]) for x, _, _ in fields])
        if found and any(x[0] not in _YEARS for x in found[0]):  # "May 26" may be a day
            return [*found, [moment[::-1] for moment in found[0]]], False
    if found or not least or len({re.sub(r"\d+|^[^\W\d]+$", "", x) for x in labels}) > 1:
        return found, bool(found)
    return [[tuple(numbers) for numbers, _, _ in fields]], False


def direction(labels: Sequence[object], expect_backward: bool = False) -> tuple[str, bool]:
    """How labels run, in order of first appearance, and whether they are dates.

    It is "forward", "backward", "falling" (which may be backward), "mixed" (dates), or "".
    Eight labels fall by chance once in 40,000; four that count down by one are as convincing.
    """
    if len(labels) > 100_000:  # the usual answer, without going through them all
        found = direction(labels[:: len(labels) // 2000])
        if found[0] == "forward":
            return found
    distinct, step = _spread_labels(labels)
    if len(distinct) < 2:
        return "", False
    lines, dated = timelines(distinct)
    if any(line == sorted(line) for line in lines):
        return "forward", dated
    for line in lines:
        if line == sorted(line, reverse=True):
            counting = len(line) > 3 and all(a[-1] - b[-1] == step for a, b in pairwise(line))
            days = len(lines) > 1 and len(line) > 7  # such as "May 26"
            if dated or counting or days or expect_backward:
                return "backward", dated
            return "falling" if len(line) > 7 else "", dated
    return "mixed" if dated else "", dated


def is_shuffled(labels: Sequence[object]) -> bool:
    """Whether labels are serial numbers out of order, and not mere codes.

    They then fill at least half of their range, and do not just start again, as weeks do.
    """
    distinct, step = _spread_labels(labels)
    lines = timelines(distinct)[0] if len(distinct) > 3 else []
    if len(lines) != 1 or len({moment[:-1] for moment in lines[0]}) > 1:
        return False
    numbers = [moment[-1] for moment in lines[0]]
    falls = sum(later < earlier for earlier, later in pairwise(numbers))
    wraps = falls == 1 and numbers[-1] < numbers[0]
    return falls > 0 and not wraps and max(numbers) - min(numbers) < 2 * len(numbers) * step


def _spread_labels(labels: Sequence[object]) -> tuple[list[str], int]:
    """At most 2,000 of the distinct labels, as text, and the step from one to the next."""
    distinct = list(dict.fromkeys(labels))
    step = len(distinct) // 2001 + 1
    texts = [str(label) for label in distinct[::step] if label is not None]
    return [text for text in texts if text not in ("", "nan", "NaT")], step
