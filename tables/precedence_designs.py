"""The tables of precedence charts.

Their CSV files are long, so each has a function that lays out a readable part of it as pages.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import exactrl as rl

Rows = Iterator[dict[str, Any]]
Printed = dict[str, str]
"""A row as it stands in the CSV file."""

RULES = ("1-of-1", "2-of-2-dr", "2-of-2-kl", "2-of-3-dr", "2-of-3-kl", "3-of-3-kl")
ONE_SIDED_RULES = ("1-of-1", "2-of-2-kl", "2-of-3-kl", "3-of-3-kl")  # dr and kl are then alike
ARL0_RANGE = (100, 1600)  # the paper's longest ARL0 is 1591.68
USUAL_TARGETS = (370, 500)
SHIFTS = (0, 0.25, 0.5, 1, 1.5, 2, 3)

ODD_MEDIANS = [(n, (n + 1) // 2) for n in (3, 5, 7, 9, 11)]
LOWER_MEDIANS = [(n, n // 2) for n in (2, 4, 6, 8, 10)]
OTHER_RANKS = [(5, 1), (5, 2), (7, 2), (9, 3)]
USUAL_SIZES = (50, 100, 125, 200, 500)
GRIDS = (
    # sided, rules, m, and pairs (n, j). They give under 10,000 rows, which verify can take whole.
    ("two", RULES, (25, *USUAL_SIZES, 1000), ODD_MEDIANS),
    ("two", RULES, (2000,), [(5, 3)]),
    ("two", RULES[:3], USUAL_SIZES, LOWER_MEDIANS),
    ("two", RULES[:3], USUAL_SIZES[:-1], OTHER_RANKS),
    ("upper", ONE_SIDED_RULES, USUAL_SIZES, [(3, 2), (4, 3), (5, 3), (5, 5), (7, 4), (9, 5)]),
)
KINDS = {
    "median": "two-sided, on the median of an odd n",
    "even": "two-sided, on the lower median of an even n",
    "ranks": "two-sided, on a value other than the median",
    "upper": "with an upper limit only",
}


def precedence() -> Rows:
    """Precedence charts

    For each m, n, j and rule here, every design with balanced tails and an ARL0 from 100 to 1,600
    has one row. They include the 127 designs of Chakraborti, Eryilmaz and Human (2009). The chart
    plots the j-th smallest of n values against the a-th and b-th smallest of m. The columns arl,
    sdrl, median and far are in control, and average over reference samples. The column reaches_370
    is the chance that a user's own reference sample gives an ARL0 of 370 or more.
    """
    for sided, rules, sizes, plotted in GRIDS:
        for rule, m, (n, j) in itertools.product(rules, sizes, plotted):
            given: Any = {"rule": rule, "sided": sided, "m": m, "n": n, "j": j}
            _, within, _ = rl.Precedence._between(*ARL0_RANGE, most=1000, **given)
            for chart in within:
                chance = chart.conditional_arl().sf(370)
                yield given | _limits_and_figures(chart) | {"reaches_370": chance}


def precedence_guaranteed() -> Rows:
    """Precedence charts with a guarantee

    The narrowest limits on the sample median for which 90% of reference samples give an ARL0 of at
    least the target. A target that no limits reach has no row. The figures average over reference
    samples, and are inf where a few of those give very wide limits.
    """
    sizes, targets = (25, 50, 100, 200, 500, 1000, 2000), (200, 370, 500, 1000)
    for rule, m, (n, _), arl0 in itertools.product(RULES, sizes, ODD_MEDIANS, targets):
        try:
            chart = rl.Precedence.design(m, n, rule=rule, arl0=arl0, guarantee=0.9)
        except ValueError as error:
            print(f"left out {rule}, m {m}, n {n}, {arl0}: {error}")
            continue
        row = {"rule": rule, "m": m, "n": n, "target_arl0": arl0, "target_guarantee": 0.9}
        yield row | _limits_and_figures(chart)


def precedence_shifted() -> Rows:
    """Precedence charts out of control

    The designs on the median of 5 whose ARL0 is nearest to 370, under a shift in standard
    deviations. Their ARL0s differ, so read each column against its first row.
    """
    for rule, m in itertools.product(RULES, (100, 500)):
        chart = rl.Precedence.design(m, 5, rule=rule, arl0=370, nearest=True)
        for dist, shift in itertools.product(("normal", "t(4)", "gamma(1)"), SHIFTS):
            length = chart.run_length(shift, dist=dist)
            row = {"rule": rule, "m": m, "n": 5, "a": chart.a, "b": chart.b}
            yield row | {"dist": dist, "shift": shift, "arl": length.mean(), "sdrl": length.std()}


def _limits_and_figures(chart: rl.Precedence) -> dict[str, Any]:
    length = chart.run_length()
    row = {"a": chart.a or "", "b": chart.b, "arl": length.mean(), "sdrl": length.std()}
    return row | {"median": int(length.median()), "far": float(chart.far())}


def design_pages(rows: list[Printed]) -> dict[str, list[str]]:
    """An index, and a page for each kind of chart and each rule."""
    index = [
        "",
        "The whole set is in [CSV](precedence.csv). The pages show the designs on either side of "
        "an ARL0 of 370 and of 500.",
        "",
        "Turning the data upside down gives further designs with the same figures: j becomes "
        "n + 1 - j, a becomes m + 1 - b, and b becomes m + 1 - a. That makes a lower chart of an "
        "upper one, and an upper median of a lower one.",
        "",
        "| charts | rules |",
        "| --- | --- |",
    ]
    pages = {"precedence.md": index}
    for kind, about in KINDS.items():
        links = []
        for (rule,), of_rule in _groups([row for row in rows if _kind(row) == kind], "rule"):
            path = f"precedence/{kind}-{rule}.md"
            links.append(f"[{rule}]({path})")
            pages[path] = [f"# Rule {rule}, {about}", "", *_design_page(of_rule)]
        index.append(f"| {about} | {', '.join(links)} |")
    return pages


def _design_page(rows: list[Printed]) -> list[str]:
    page = [
        "These are the designs on either side of an ARL0 of 370 and of 500, of those from 100 to "
        "1,600. The [index](../precedence.md) explains the columns, and has all the designs."
    ]
    limits = ["a", "b"] if rows[0]["a"] else ["b"]
    columns = ["n", "j", *limits, "arl", "sdrl", "median", "far", "reaches_370"]
    for (m,), of_size in _groups(rows, "m"):
        shown = [row for _, each in _groups(of_size, "n", "j") for row in _around_targets(each)]
        page += _section(f"m {m}", columns, ([row[x] for x in columns] for row in shown))
    return page


def _kind(row: Printed) -> str:
    n, j = int(row["n"]), int(row["j"])
    if row["sided"] == "upper":
        return "upper"
    return {n + 1: "median", n: "even"}.get(2 * j, "ranks")


def _around_targets(rows: list[Printed]) -> list[Printed]:
    """Of designs in order of falling ARL0, the last above and the first below each usual target."""
    kept = set()
    for target in USUAL_TARGETS:
        above = sum(float(row["arl"]) >= target for row in rows)
        kept |= {above - 1, above}
    return [row for at, row in enumerate(rows) if at in kept]


def guaranteed_pages(rows: list[Printed]) -> dict[str, list[str]]:
    """A page for the target 370."""
    page = [
        "",
        "This page is for a target of 370. The [CSV](precedence-guaranteed.csv) also has 200, 500 "
        "and 1,000.",
    ]
    columns = ["m", "n", "a", "b", "arl", "sdrl", "median", "far"]
    for (rule,), shown in _groups([row for row in rows if row["target_arl0"] == "370"], "rule"):
        page += _section(f"rule {rule}", columns, ([row[x] for x in columns] for row in shown))
    return {"precedence-guaranteed.md": page}


def shifted_pages(rows: list[Printed]) -> dict[str, list[str]]:
    """A page with shifts down and rules across."""
    page = [
        "",
        "Each heading has the rule and (a, b), and each cell has the ARL and (SDRL). The "
        "[CSV](precedence-shifted.csv) has more digits.",
    ]
    for (m, dist), block in _groups(rows, "m", "dist"):
        designs = [f"{rule} ({a}, {b})" for (rule, a, b), _ in _groups(block, "rule", "a", "b")]
        lines = (
            [shift, *(f"{float(row['arl']):.2f} ({float(row['sdrl']):.2f})" for row in across)]
            for (shift,), across in _groups(block, "shift")
        )
        page += _section(f"m {m}, {dist} data", ["shift", *designs], lines)
    return {"precedence-shifted.md": page}


PAGES = {
    "precedence": design_pages,
    "precedence-guaranteed": guaranteed_pages,
    "precedence-shifted": shifted_pages,
}
"""For each table, what gives the lines of its pages. Those of its own page follow the title."""


def _groups(rows: list[Printed], *names: str) -> Iterable[tuple[tuple[str, ...], list[Printed]]]:
    """The rows that agree in these columns, in the order of their first appearance."""
    groups: dict[tuple[str, ...], list[Printed]] = {}
    for row in rows:
        groups.setdefault(tuple(row[name] for name in names), []).append(row)
    return groups.items()


def _section(title: str, header: Sequence[str], lines: Iterable[Sequence[str]]) -> list[str]:
    table = [header, ["--:"] * len(header), *lines]
    return ["", f"## {title}", "", *(f"| {' | '.join(line)} |" for line in table)]
