"""Columns and last rows whose numbers show them to be no readings.

A match up to rounding counts only if readings would hardly match so by chance, which keeps short,
coarse and whole-numbered tables from being suspected.
"""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from exactrl.files._order import direction
from exactrl.numerics._types import Floats

CHANCE = 1e-5
MAX_FOOTER = 12
SUMMARY = re.compile(
    r"(grand |sub-?|overall )?(totale?|totaal|sum|summ[ae]|som|somm[ae]|soma|suma|gesamt|mean"
    r"|average|avg|mittelwert|durchschnitt|moyenne|m[eé]dia|promedio|gemiddelde|średnia|итого"
    r"|среднее|合計|合计|平均|st(an)?d(ard)?[. ]*dev(iation)?)s?[.:]?",
    re.I,
)
_CENTRAL = ("mean", "median", "minimum", "maximum")
_ROWS = 200


def _statistics(x: Floats) -> Iterator[tuple[str, Floats, float]]:
    """Each summary of each row, and by how many times the values' rounding it may be off."""
    k, ordered, variance = x.shape[1], np.sort(x), x.var(axis=1)
    yield "mean", x.mean(axis=1), 1
    yield "sum", x.sum(axis=1), k
    yield "range", ordered[:, -1] - ordered[:, 0], 2
    for each in (variance * k / (k - 1), variance):
        yield "standard deviation", np.sqrt(each), 1.5
        yield "variance", each, 0
    yield "median", (ordered[:, k // 2] + ordered[:, (k - 1) // 2]) / 2, 1
    yield "minimum", ordered[:, 0], 1
    yield "maximum", ordered[:, -1], 1


def _units(x: Floats) -> Floats:
    """The worth of the last digit in each column."""
    size = np.fmax.reduce(np.abs(x), axis=0, initial=0)
    units = 1e-12 * size + 1e-300
    for places in range(10, -1, -1):
        rounded = ~(np.abs(x - x.round(places)) > 1e-14 * size).any(axis=0)
        units[rounded] = np.maximum(units[rounded], 10.0**-places)
    return units


@np.errstate(all="ignore")
def derived_columns(values: Floats, titles: Sequence[str]) -> dict[int, str]:
    """The columns that are constant or follow from others, each with what it is."""
    found: dict[int, str] = {}
    if values.shape[1] < 2 or len(values) < 3:
        return found
    x = values[:: -(-len(values) // _ROWS)]
    steady = np.fmin.reduce(values) == np.fmax.reduce(values)
    for c in np.flatnonzero(steady).tolist() if not steady.all() else ():
        own, others = x[np.isfinite(x[:, c]), c], x[:, ~steady]
        usual = max(np.isin(others, own).mean(axis=0).max(), (others[1:] == others[:-1]).mean())
        if min(usual + 1 / others.size, 1) ** len(own) < CHANCE:
            found[c] = "is constant"
    x = x[np.isfinite(x).all(axis=1)]
    while len(left := [c for c in range(values.shape[1]) if c not in found]) > 1:
        matches = [*_across(x, left), *_along(values[:_ROWS], left)]
        if not matches:
            break
        # If a + b = c, then b is also the range of a and c. Readings are the columns most alike.
        c, name, of = max(matches, key=lambda m: (-_unlike(x[:, m[2]]), m[1] == "mean", m[0]))
        found[c] = f"is the {name} of {' to '.join(dict.fromkeys(titles[of[i]] for i in (0, -1)))}"
    return dict(sorted(found.items()))


def _unlike(x: Floats) -> float:
    return float(np.ptp(x.mean(axis=0))) if len(x) else 0


def _across(x: Floats, left: list[int]) -> Iterator[tuple[int, str, list[int]]]:
    """Columns that summarise neighbouring ones, or all the others, in nine rows of ten."""
    n, p = len(x), len(left)
    if n < 3 or p < 3:
        return
    units = _units(x)
    sets = [left[i:j] for i in range(min(p, 8)) for j in range(max(i + 2, p - 12), p + 1)]
    sets += [left[:i] + left[i + 1 :] for i in range(1, min(p - 1, 12))]
    for of in sets:
        rest, parts = sorted({*left} - {*of}), x[:, of]
        for name, value, gain in _statistics(parts) if rest else ():
            gaps = np.abs(x[:, rest] - value[:, None])
            for slack in (0, gain * units[of].min()):  # readings may be shown shorter than they are
                reach = (units[rest] + slack) * 0.5001
                for at in np.flatnonzero((gaps > reach).sum(axis=0) <= n // 10):
                    finer = slack and units[rest[at]] < units[of].min()  # so unlike the readings
                    central = parts if name in _CENTRAL and not finer else None
                    if _beyond_chance(x[:, rest[at]], value, reach[at], central):
                        yield rest[at], name, of


def _along(x: Floats, left: list[int]) -> Iterator[tuple[int, str, list[int]]]:
    """Columns that follow from the course of one other."""
    units = _units(x)
    for of in left[:12]:
        step = np.diff(x[:, of], prepend=math.nan)
        courses = {"moving range": abs(step), "running sum": x[:, of].cumsum()}
        for name, value in courses.items():
            for c in left[:12]:
                known, reach = np.isfinite(value + x[:, c]), 0.5001 * units[c]
                close = c != of and known.sum() > 2 and not (abs(value - x[:, c]) > reach).any()
                if close and _beyond_chance(x[known, c], value[known], reach, None):
                    yield c, name, [of]


def _beyond_chance(column: Floats, value: Floats, reach: float, parts: Floats | None) -> bool:
    """Whether a column meets a value more often than its other rows, or the `parts`, would."""
    near, n = np.abs(column - value[:, None]) <= reach, len(column)
    hit = near.diagonal()
    chances = np.maximum((near.sum(axis=1) - hit) / (n - 1), 2 * reach / column.std())
    if parts is not None:
        among = (np.abs(parts - value[:, None]) <= reach).mean(axis=1)
        chances = np.max([chances, among, 4 * reach / (np.ptp(parts, axis=1) + 2 * reach)], axis=0)
    return bool(np.minimum(chances[hit], 1).prod() * float(n) ** (~hit).sum() < CHANCE / 10)


@np.errstate(all="ignore")
def summary_rows(values: Floats, marked: int = 0, apart: int = 0) -> tuple[int, str]:
    """How many last rows summarise those above, and by what.

    The last `marked` are labelled unlike data, and the last `apart` follow a blank row.
    """
    for count in range(min(MAX_FOOTER, len(values) - 2), 0, -1):
        body, tail = values[:-count], values[-count:]
        if count == marked or len(body) < 1000 or _stands_out(body[-1000:], tail):
            names, chance = _summarised(body, tail, count == marked)
            chance *= 1e-3 if count == apart else 1
            sure = len({*names} - {""}) == count and chance < CHANCE and len(body) > 4
            # A reading may well equal the median or an extreme of those before it.
            telling = [name for name in names if name and name not in _CENTRAL[1:]]
            shown = telling or sum(map(bool, names)) > 1 or (any(names) and chance < 0.01)
            whole = names[0] or 2 * sum(map(bool, names)) >= count
            if sure or (count == marked and shown and whole):
                return count, ", ".join(dict.fromkeys(filter(None, names)))
    return 0, ""


def _stands_out(body: Floats, tail: Floats) -> bool:
    """A quick test for long files: whether the first of the last rows may be a summary."""
    finer = _units(tail[:1]) < _units(body)
    beyond = (tail[0] < np.fmin.reduce(body)) | (tail[0] > np.fmax.reduce(body))
    return bool((finer | beyond).any()) or len(tail) < 3


def _summarised(body: Floats, tail: Floats, marked: bool) -> tuple[list[str], float]:
    """The summary that each row is, or "", and the chance that readings would look so."""
    columns = [column[np.isfinite(column)] for column in body.T[:30]]
    known = {
        c: [(name, float(value[0])) for name, value, _ in _statistics(x[None])]
        + [("count", len(x))]
        for c, x in enumerate(columns)
        if len(x) > 1
    }
    names, chance, units = [], 1.0, _units(body[-1000:])
    for row in tail:
        own = _units(row[None])
        reach = 0.5001 * (own if marked else np.minimum(own, units))
        filled = [c for c in known if math.isfinite(row[c])]
        name = ""
        for summary in zip(*(known[c] for c in filled), strict=True):
            hits = [abs(row[c] - v) <= reach[c] for c, (_, v) in zip(filled, summary, strict=True)]
            if all(hits) or (marked and 2 * sum(hits) >= len(hits)):
                name = summary[0][0]
                break
        names.append(name)
        if not name and not marked:
            break
        chances = [1.0]
        for c in filled:
            x = columns[c]
            z = (row[c] - x.mean()) / x.std()
            rare = 2 * reach[c] / x.std() / (1 + z * z)
            rare *= 1e-4 if own[c] < units[c] and len(x) > 7 else 1  # it has more digits than any
            if row[c] and x.std() and (name in ("mean", "sum") or len(tail) + len(filled) > 2):
                chances.append(min(max(3 * rare, np.mean(abs(x - row[c]) <= reach[c])), 1))
        alike = len(filled) > 1 and np.ptp(row[filled]) == 0  # then the columns are one witness
        chance *= min(chances) if alike else math.prod(chances)
    return names, chance


def doubts(values: Floats, labels: Sequence[object] | None, columns: Sequence[str]) -> list[str]:
    """What the command would not take as it stands in a file with these values."""
    found = []
    texts = [str(label) for label in (labels or [])[-2000:]]
    words = [bool(SUMMARY.fullmatch(text)) for text in texts[: -MAX_FOOTER - 1 : -1]]
    count, what = summary_rows(values, words.index(False) if False in words else 0)
    if count:
        found.append(f"its last {count} row(s) are the {what} of those above")
    if len(columns) == values.shape[1]:
        derived = derived_columns(values[: len(values) - count], list(map(repr, columns)))
        found += [f"column {columns[c]!r} {reason}" for c, reason in derived.items()]
    if direction(texts[: len(texts) - count]) == ("backward", True):
        found.append("its dates run from newest to oldest")
    return found
