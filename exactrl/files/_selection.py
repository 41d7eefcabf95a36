"""Choosing rows by a column (`where`), and noticing a table in which that is needed."""

import re
from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from exactrl.files._alternatives import Alternative
from exactrl.files._numbers import key
from exactrl.files._request import Needs, ReadOptions
from exactrl.files._table import Table
from exactrl.numerics._types import Floats, Ints

_ROWS = 2000
"""How many rows, evenly spread in blocks, are looked at for a mixture."""
_MAX_LEVELS = 40
_QUANTITY = re.compile(
    r"(analyte?|assay|test|parameter|characteristic|measurand|feature|merkmal|metric)(name)?"
)
"""What a column is called if it says which quantity each row has."""


def selected(table: Table, conditions: Sequence[str]) -> tuple[list[int], list[int]]:
    """The rows that meet each condition, and the columns that these are about.

    A condition is COLUMN=A, COLUMN=A,B for either, or COLUMN!=A.
    """
    chosen = np.ones(len(table), bool)
    for condition in conditions:
        column, negated, listed = _parsed(table, condition)
        cells = table.texts(column)
        levels = list(dict.fromkeys(cells))
        matched = set(_matching(listed, levels))
        for wanted in [] if matched else listed.split(","):
            found = _matching(wanted.strip(), levels)
            if not found and not negated:
                examples = ", ".join(map(repr, levels[:8]))
                raise ValueError(
                    f"{table.name} has no {wanted!r} in {table.titles([column])}, only the likes "
                    f"of {examples}"
                )
            matched.update(found)
        chosen &= np.fromiter((cell in matched for cell in cells), bool) != negated
    if not chosen.any():
        raise ValueError(f"{table.name} has no row with {' and '.join(conditions)}")
    table.notes.append(f"took only the rows with {' and '.join(conditions)}")
    return np.flatnonzero(chosen).tolist(), [_parsed(table, each)[0] for each in conditions]


def _parsed(table: Table, condition: str) -> tuple[int, bool, str]:
    parts = re.fullmatch(r"(.+?)\s*(!?)==?\s*(.*)", condition.strip(), re.S)
    if not parts:
        raise ValueError(f"where must be COLUMN=VALUE or COLUMN!=VALUE, not {condition!r}")
    return table.column("where", parts[1]), bool(parts[2]), parts[3]


def _matching(wanted: str, levels: list[str]) -> list[str]:
    """The level as it is written, or else whatever its case and spaces, or 1.0 for 1."""
    if wanted in levels:
        return [wanted]

    def plain(text: str) -> str:
        return re.sub(r"^(-?\d+)\.0*$", r"\1", key(text))

    return [level for level in levels if plain(level) == plain(wanted)]


def check_for_mixture(
    table: Table,
    values: Floats,
    unused: Sequence[int],
    label: int | None,
    options: ReadOptions,
    needs: Needs,
) -> None:
    """Ask, if an unused column shows the rows to be of several quantities, such as analytes.

    If they follow one another and share no sample, they may be stages, which only brings a warning.
    """
    rows = _spread_out(len(table))
    part = table if len(rows) == len(table) else table.take(rows.tolist())
    x = values[rows, 0]
    for column in unused[:30]:
        cells = part.texts(column)
        levels, which = _coded(cells)
        counts = np.bincount(which)
        # A verdict such as OK or NG follows the values too, but its levels are seldom balanced.
        if not 1 < len(levels) <= _MAX_LEVELS or counts.min() < max(2, counts.max() / 3):
            continue
        named = _QUANTITY.fullmatch(key(table.header[column]))
        if "" in levels or not (named or _are_far_apart(x, which)):
            continue
        name, title = table.spelling(column), table.titles([column])
        labels = None if label is None else part.texts(label)
        if named or _are_mixed(which, labels):
            leaves_one = labels and len(set(zip(labels, cells, strict=True))) == len(cells)
            single = leaves_one and needs.takes == "subgroups" and values.shape[1] == 1
            chart = {"chart": "i-mr"} if single else {}
            each = [
                Alternative(
                    f"for {level!r} alone", {**chart, "where": [*options.where, f"{name}={level}"]}
                )
                for level in levels[:8]
            ]
            every = f"{name}={','.join(dict.fromkeys(table.texts(column)))}"
            every = f"{name}!=" if any("," in level for level in levels) else every
            table.ask(
                f"{title} divides the rows into groups that seem to be of different quantities",
                *each,
                Alternative("to pool them", {"where": [*options.where, every]}),
            )
        if options.stage is None and _are_far_apart(x, which, share=0.98):
            table.warn(
                f"pooled the rows, though their level differs greatly by {title}",
                "--where picks one group, and --stage gives each its own limits",
            )
            return


def _spread_out(count: int) -> Ints:
    """Ten blocks of neighbouring rows, or all the rows of a short table."""
    if count <= _ROWS:
        return np.arange(count)
    starts = np.linspace(0, count - _ROWS // 10, 10).astype(np.int64)
    return (starts[:, None] + np.arange(_ROWS // 10)).ravel()


def _coded(cells: Sequence[str]) -> tuple[list[str], Ints]:
    codes = {level: code for code, level in enumerate(dict.fromkeys(cells))}
    return list(codes), np.array([codes[cell] for cell in cells])


def _are_far_apart(x: Floats, which: Ints, share: float = 0.85) -> bool:
    """Whether groups explain this share of the variance, and beyond doubt by the F test.

    Two groups then lie some five sigmas apart. Each is winsorised, so that no slip hides that.
    """
    finite = np.isfinite(x)
    groups = [x[finite & (which == code)] for code in range(which.max() + 1)]
    groups = [_winsorised(group) for group in groups if len(group)]
    count = sum(map(len, groups))
    if len(groups) < 2 or count <= len(groups):
        return False
    pooled = np.concatenate(groups)
    steps = np.diff(np.unique(pooled))
    if len(steps) < 2:  # two values alone, as 0 and 1, may coincide with any verdict
        return bool(len(steps) and count > 5 and steps[0] > 10 and not any(map(np.ptp, groups)))
    total = pooled.var() * count
    # Rounding hides a twelfth of a step squared, without which ties would seem to have no spread.
    within = sum(group.var() * len(group) for group in groups) + count * steps.min() ** 2 / 12
    between_df, within_df = len(groups) - 1, count - len(groups)
    ratio = (total - within) / between_df / (within / within_df)
    return bool(within < (1 - share) * total and fdtrc(between_df, within_df, ratio) < 1e-4)


def _winsorised(x: Floats) -> Floats:
    ordered, cut = np.sort(x), (len(x) + 14) // 20  # a twentieth, and one from 6 values on
    return np.clip(x, ordered[cut], ordered[-1 - cut])


def _are_mixed(which: Ints, labels: Sequence[str] | None) -> bool:
    """Whether groups take turns, or share samples."""
    if np.count_nonzero(np.diff(which)) > max(which.max() + 1, len(which) / 10):
        return True
    return labels is not None and len(set(zip(labels, which, strict=True))) > 1.5 * len(set(labels))
