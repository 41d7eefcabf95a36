"""Columns and rows whose numbers show them to be summaries of others, such as means or totals.

A match up to rounding counts only if readings would hardly match so by chance, which keeps short,
coarse and whole-numbered tables from being suspected. The chances are rough upper bounds.
"""

import math
import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from exactrl.numerics._types import Floats

CHANCE = 1e-5
"""Evidence is strong if readings would give it less often. A table is open to hundreds of tests."""
MAX_FOOTER = 12
"""The most rows below the data that are taken for summaries or remarks."""
SUMMARY = re.compile(
    r"(grand |sub[- ]?|overall |sous-|zwischen|gesamt)?(totale?|totaal|sum|summ[ae]|som|somm[ae]"
    r"|soma|suma|gesamt|ergebnis|mean|average|avg|mittelwert|durchschnitt|moyenne|m[eé]dia|promedio"
    r"|gemiddelde|średnia|итого|среднее|[合小][計计]|平均|st(an)?d?(ard)?[. ]*dev(iation)?)s?[.:]?",
    re.I,
)
_CENTRAL = ("mean", "median", "minimum", "maximum")
"""The summaries that lie among the readings, and so may well equal one."""
_ROWS = 200
"""So many rows decide whether a column is a summary."""
_HALF = 0.5001
"""How far rounding moves a number, in units of its last digit, with room for binary fractions."""

Match = tuple[int, str, list[int]]
"""A column, the summary that it is, and the columns that it summarises."""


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


@np.errstate(all="ignore")
def resolution(x: Floats) -> Floats:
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
    if values.shape[1] < 2 or len(values) < 3:
        return {}
    x = values[:: (len(values) - 1) // _ROWS + 1]
    found = dict.fromkeys(_constant_columns(values, x), "is constant")
    x = x[np.isfinite(x).all(axis=1)]
    for _ in range(MAX_FOOTER):  # a table has no more summaries beside it than below
        left = [c for c in range(values.shape[1]) if c not in found]
        matches = [*_across(x, left), *_along(values[:_ROWS], left)] if len(left) > 1 else []
        if not matches:
            break
        # If a + b = c, then b is also the range of a and c. Readings are the columns most alike.
        column, name, of = max(
            matches, key=lambda match: (-_unlikeness(x[:, match[2]]), match[1] == "mean", match[0])
        )
        ends = dict.fromkeys([titles[of[0]], titles[of[-1]]])
        found[column] = f"is the {name} of {' to '.join(ends)}"
    return dict(sorted(found.items()))


def _constant_columns(values: Floats, x: Floats) -> list[int]:
    """Those that could hardly stay so if they varied as the others do. `x` has some of the rows."""
    steady = ~(np.fmin.reduce(x) < np.fmax.reduce(x))
    steady[steady] = np.fmin.reduce(values[:, steady]) == np.fmax.reduce(values[:, steady])
    if steady.all():
        return []
    others = x[:, ~steady][:, :30]
    repeats = (others[1:] == others[:-1]).mean()
    found = []
    for column in np.flatnonzero(steady).tolist():
        own = x[np.isfinite(x[:, column]), column]
        usual = max((others == own[:1]).mean(axis=0).max(), repeats) if len(own) else 1
        if min(usual + 1 / others.size, 1) ** len(own) < CHANCE:
            found.append(column)
    return found


def _unlikeness(x: Floats) -> float:
    return float(np.ptp(x.mean(axis=0))) if len(x) else 0


def _across(x: Floats, left: list[int]) -> Iterator[Match]:
    """Columns that summarise neighbouring ones, or all the others, in nine rows of ten."""
    n, p = len(x), len(left)
    if n < 3 or p < 3:
        return
    units = resolution(x)
    # The readings begin within the first 8 columns and end within the last 12, or lack just one.
    sets = [left[i:j] for i in range(min(p, 8)) for j in range(max(i + 2, p - 12), p + 1)]
    sets += [left[:i] + left[i + 1 :] for i in range(1, min(p - 1, 12))]
    for of in sets:
        rest, parts = sorted(set(left) - set(of)), x[:, of]
        for name, value, gain in _statistics(parts) if rest else ():
            gaps = np.abs(x[:, rest] - value[:, None])
            for slack in (0, gain * units[of].min()):  # readings may be shown shorter than they are
                reach = (units[rest] + slack) * _HALF
                for at in np.flatnonzero((gaps > reach).sum(axis=0) <= n // 10):
                    finer = slack and units[rest[at]] < units[of].min()  # so unlike the readings
                    central = parts if name in _CENTRAL and not finer else None
                    if _beyond_chance(x[:, rest[at]], value, reach[at], central):
                        yield rest[at], name, of


def _along(x: Floats, left: list[int]) -> Iterator[Match]:
    """Columns that follow from the course of one other."""
    units = resolution(x)
    for of in left[:12]:
        step = np.diff(x[:, of], prepend=math.nan)
        courses = {"moving range": abs(step), "running sum": x[:, of].cumsum()}
        for name, value in courses.items():
            for c in left[:12]:
                known, reach = np.isfinite(value + x[:, c]), _HALF * units[c]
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
    choices_of_misses = float(n) ** (~hit).sum()
    return bool(np.minimum(chances[hit], 1).prod() * choices_of_misses < CHANCE / 10)


@np.errstate(all="ignore")
def summary_rows(values: Floats, marked: int = 0, apart: int = 0) -> tuple[int, str, float]:
    """How many last rows summarise those above, by what, and how often readings would seem to.

    The last `marked` are labelled unlike data, and the last `apart` follow a blank row.
    """
    for count in range(min(MAX_FOOTER, len(values) - 2), 0, -1):
        body, tail = values[:-count], values[-count:]
        if count != marked and len(body) >= 1000 and not _stands_out(body, tail):
            continue
        names, chance = _summarised(body, tail, count == marked)
        if count == apart:
            chance *= 1e-3  # a lone blank row is seldom just there by accident
        found = list(filter(None, names))
        sure = len(set(found)) == count and chance < CHANCE and len(body) > 4
        # A reading may well equal the median or an extreme of those before it.
        telling = set(found) - set(_CENTRAL[1:]) or len(found) > 1 or (found and chance < 0.01)
        mostly = names[0] or 2 * len(found) >= count
        if sure or (count == marked and telling and mostly):
            return count, ", ".join(dict.fromkeys(found)), chance
    return 0, "", 1


def _stands_out(body: Floats, tail: Floats) -> bool:
    """A quick test for long files: whether the first of the last rows may be a summary."""
    last = body[-1000:]
    units = resolution(last)
    is_rounded = units > 1e-10 * np.fmax.reduce(np.abs(last))
    finer = is_rounded & (resolution(tail[:1]) < units)
    beyond = (tail[0] < np.fmin.reduce(last)) | (tail[0] > np.fmax.reduce(last))
    if (finer | beyond).any() or len(tail) > 2:
        return bool((finer | beyond).any())
    x = body[:, 0]  # whose mean, as short as the readings, would stand out in no other way
    x = x[np.isfinite(x)]
    return not len(x) or not abs(tail[0, 0] - x.mean()) > units[0]


def _summarised(body: Floats, tail: Floats, marked: bool) -> tuple[list[str], float]:
    """The summary that each row is, or "", and the chance that readings would look so."""
    columns = [column[np.isfinite(column)] for column in body.T[:30]]
    known = {
        c: [(name, float(value[0])) for name, value, _ in _statistics(x[None])]
        + [("count", len(x))]
        for c, x in enumerate(columns)
        if len(x) > 1
    }
    names, chance, units = [], 1.0, resolution(body[-1000:])
    for row in tail:
        own = resolution(row[None])
        reach = _HALF * (own if marked else np.minimum(own, units))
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
        if name in ("mean", "sum") or len(tail) + len(filled) > 2:
            chances += [
                _chance_near(columns[c], row[c], reach[c], own[c] < units[c]) for c in filled
            ]
        alike = len(filled) > 1 and np.ptp(row[filled]) == 0  # then the columns are one witness
        chance *= min(chances) if alike else math.prod(chances)
    return names, chance


def _chance_near(x: Floats, value: float, reach: float, finer: bool) -> float:
    """That of a reading like x within reach of a value, which may have `finer` digits than any."""
    if not value or not x.std():
        return 1
    z = (value - x.mean()) / x.std()
    density = 3 / (1 + z * z) / x.std()  # with heavy tails, and well above a normal one's
    rare = 2 * reach * density * (1e-4 if finer and len(x) > 7 else 1)
    return min(max(rare, float(np.mean(abs(x - value) <= reach))), 1)


@np.errstate(all="ignore")
def totals_among(values: Floats, marked: Sequence[int], worded: Collection[int]) -> list[int]:
    """Those of the marked rows that total a group of the other rows, next to which they stand.

    One that is `worded` as a summary may be a mean. Without such a word, a row counts only if all
    its like are totals too, and two of them exceed every reading of their groups.
    """
    x = values[:, :30].copy()
    x[marked] = np.nan
    zeros = np.zeros((1, x.shape[1]))
    sums = np.concatenate([zeros, np.nancumsum(x, axis=0)])
    counts = np.concatenate([zeros, np.cumsum(np.isfinite(x), axis=0)])
    bounds = np.array([0, *marked, len(x)])
    found, plain, convincing = [], [], 0
    for i, at in enumerate(marked, 1):
        row = values[at, :30]
        filled = np.isfinite(row)
        # A group reaches back to the top or to an earlier total, or on to the next one.
        ends = np.concatenate([bounds[:1], bounds[max(i - 60, 0) : i], bounds[i + 1 : i + 2]])
        sizes = counts[at] - counts[ends]
        totals = (sums[at] - sums[ends]) * np.sign(sizes)
        reach = _HALF * resolution(row[None]) + 1e-9 * np.abs(sums[at])
        hits = (np.abs(totals - row) <= reach) & (sizes != 0)
        if at in worded:
            hits |= np.abs(totals / np.abs(sizes) - row) <= reach
        matches = filled.any() and (2 * hits.sum(axis=1) >= filled.sum()).any()
        if at in worded:
            found += [at] if matches or not filled.any() else []
        elif matches:
            plain.append(at)
            convincing += bool((row > np.fmax.reduce(x[bounds[i - 1] : at + 1])).any())
        elif at + len(marked) - i + 1 < len(x):  # it is not just a remark at the end
            convincing = -len(x)
    return sorted(found + plain if convincing > 1 else found)
