"""A clean table in any layout reads back as it was written, however short, coarse or tied.

A guess may never change one. The reader may ask or warn, but only seldom.
"""

import datetime as dt
import itertools
import warnings

import numpy as np
import pytest
from support import effort

from exactrl.files._alternatives import UnsettledDataError
from exactrl.files._read import read_file
from exactrl.files._request import Needs, ReadOptions

DATA = [
    lambda rng, shape: rng.normal(50, 2, shape).round(1),
    lambda rng, shape: rng.normal(10, 0.07, shape).round(1),
    lambda rng, shape: rng.poisson(4, shape),
    lambda rng, shape: rng.poisson(0.2, shape),
    lambda rng, shape: rng.normal(rng.normal(20, 3, (shape[0], 1)), 0.06, shape).round(1),
    lambda rng, shape: np.sort(rng.normal(10, 0.3, shape).round(1)),
    lambda rng, shape: rng.normal(500, 1, shape).round().astype(int),
]
LABELS = [
    lambda i: dt.date(2026, 3, 2) + dt.timedelta(days=i),
    lambda i: f"{dt.date(2026, 1, 1) + dt.timedelta(days=i):%d/%m/%Y}",
    "L{}".format,
    "lot {}".format,
    lambda i: 101 + i,
]
TOPS = [[], [], [["Line 4"], []], [["Balance ID", 1042], ["Target", "25.00"], []]]


def bare(x, labels):
    return [[f"x{j}" for j in range(x.shape[1])], *x.tolist()], {}


def wide(x, labels):
    rows = [[label, *row] for label, row in zip(labels, x.tolist(), strict=True)]
    header = ["lot", *(f"x{j + 1}" for j in range(x.shape[1]))]
    return [header, *rows], {"sample": "lot"} if type(labels[0]) is int else {}


def with_units(x, labels):
    (header, *rows), options = wide(x, labels)
    return [header, ["", *["mm"] * x.shape[1]], *rows], options


def across(x, labels):
    return list(zip(*wide(x, labels)[0], strict=True)), {"transpose": True, "sample": "lot"}


def long(x, labels):
    rows = [[labels[i], "AB"[j % 2], value] for (i, j), value in np.ndenumerate(x)]
    return [["lot", "operator", "x"], *rows], {"sample": "lot"}


def among_others(x, labels):
    (header, *rows), options = long(x, labels)
    others = [[label, "C", 1000] for label, _, _ in rows]
    both = itertools.chain.from_iterable(zip(rows, others, strict=True))
    return [header, *both], options | {"where": ["operator!=C"]}


def as_text(rows, spaced):
    if not spaced:
        return "".join(",".join(map(str, row)) + "\n" for row in rows)
    lines = ["".join(f"{cell!s:>12}" for cell in row) + "\n" for row in rows]
    return "".join([lines[0], "-" * 30 + "\n", *lines[1:]])


@pytest.mark.parametrize("layout", [bare, wide, with_units, across, long, among_others])
def test_a_clean_table_is_never_changed(layout, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "x"
    count, doubted = effort(210, 2100), []
    for i in range(count):
        shape = rng.choice([2, 3, 4, 6, 10, 25, 60]), rng.choice([1, 2, 3, 5])
        x, label = DATA[i % len(DATA)](rng, shape), LABELS[rng.integers(len(LABELS))]
        rows, options = layout(x, list(map(label, range(len(x)))))
        spaced = i % 5 == 0 and label is not LABELS[3] and layout is not across
        top = [] if spaced or layout is across else TOPS[rng.integers(len(TOPS))]
        path.write_text(as_text(top + rows, spaced))
        takes = "events" if x.dtype == int and shape[1] == 1 else "samples"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                values = read_file(str(path), ReadOptions(**options), Needs(takes)).values
            except UnsettledDataError as error:
                doubted.append(f"{error}\n{path.read_text()[:200]}")
                continue
        assert np.array_equal(values, x), path.read_text()
        doubted += [f"{each.message}\n{path.read_text()[:200]}" for each in caught[:1]]
    assert len(doubted) <= count / 200, "\n".join(doubted[:5])
