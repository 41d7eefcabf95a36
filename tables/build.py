"""Rebuild the design tables: all of them, or those that are named."""

import argparse
import csv
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import counts
import precedence_designs

import exactrl as rl

Rows = Iterator[dict[str, Any]]

TARGETS = (200, 370, 500, 1000)
PHASE1 = (20, 25, 30, 50, 100, 200, 500, 1000)
NINE_IN_TEN = {
    "n": (1, 3, 5),
    "reference": (25, 50, 100, 200, 500),
    "arl0": (370,),
    "guarantee": (0.9,),
}


def figures(length: rl.RunLength) -> dict[str, Any]:
    return {"arl": length.mean(), "sdrl": length.std(), "median": int(length.median())}


def shewhart() -> Rows:
    """Western Electric and Nelson rules

    A normal Shewhart chart with its usual zones, under a shift in standard deviations.
    """
    chosen = itertools.chain(*(itertools.combinations("234", size) for size in range(4)))
    rules = [",".join(f"we{number}" for number in ("1", *others)) for others in chosen]
    rules += [f"nelson1,nelson{number}" for number in range(2, 9)]
    for each, shift in itertools.product([*rules, "nelson"], (0, 0.5, 1, 2, 3)):
        yield {"rules": each, "shift": shift, **figures(rl.Shewhart(each).run_length(shift))}


def limits(family: Any, name: str, values: tuple[float, ...], limit: str) -> Rows:
    for sided, value, arl0 in itertools.product(("two", "upper"), values, TARGETS):
        chart = family.design(value, sided=sided, arl0=arl0)
        row = {"sided": sided, name: value, "target_arl0": arl0, limit: getattr(chart, limit)}
        yield row | figures(chart.run_length())


def ewma() -> Rows:
    """EWMA limits

    For normal data, from the zero state. The upper chart is reflected at 0.
    """
    return limits(rl.EWMA, "lam", (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.5, 0.75), "L")


def cusum() -> Rows:
    """CUSUM limits

    For normal data, from the zero state.
    """
    return limits(rl.CUSUM, "k", (0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.5), "h")


def guaranteed(family: Any, limit: str, **lists: tuple[Any, ...]) -> Rows:
    """A design for each combination of the lists."""
    for values in itertools.product(*lists.values()):
        given = dict(zip(lists, values, strict=True))
        chart = family.design(**given)
        row = {"target_" * (k in ("arl0", "guarantee")) + k: v for k, v in given.items()}
        yield row | {limit: getattr(chart, limit)}


def shewhart_guaranteed() -> Rows:
    """Guaranteed limits for a chart of means

    The L with which a share of Phase I's of so many samples (reference) give at least the target
    ARL0. The grand mean and the pooled standard deviation over c4 are the estimates.
    """
    lists = {"n": (2, 3, 4, 5, 8, 10), "reference": PHASE1, "arl0": (200, 370, 500)}
    return guaranteed(rl.Shewhart, "L", **lists, guarantee=(0.9, 0.95), rules=("we1",))


def individuals_guaranteed() -> Rows:
    """Guaranteed limits for the individuals chart

    The L with which a share of Phase I's of so many values (reference) give at least the target
    ARL0. Their mean and their mean moving range over d2 are the estimates.
    """
    lists = {"reference": PHASE1, "arl0": (200, 370, 500), "rules": ("we1",)}
    return guaranteed(rl.Shewhart, "L", guarantee=(0.9, 0.95), **lists)


def ewma_guaranteed() -> Rows:
    """Guaranteed EWMA limits

    The L with which 90% of Phase I's of so many samples (reference) give a two-sided chart an ARL0
    of at least 370, with the estimators that monitor uses by default.
    """
    return guaranteed(rl.EWMA, "L", lam=(0.05, 0.1, 0.2, 0.4), **NINE_IN_TEN)


def cusum_guaranteed() -> Rows:
    """Guaranteed CUSUM limits

    The h with which 90% of Phase I's of so many samples (reference) give a two-sided chart an ARL0
    of at least 370, with the estimators that monitor uses by default.
    """
    return guaranteed(rl.CUSUM, "h", k=(0.25, 0.5, 1), **NINE_IN_TEN)


def residual_ewma() -> Rows:
    """Widened limits for an EWMA of residuals

    By the method of Apley (2002), for an ARMA(1, 1) model with innovations of variance 1 that was
    estimated from nobs observations.
    """
    models = (0.95, 0.7), (0.95, 0.4), (0.8, 0.7), (0.8, 0.4), (0.5, -0.3)
    grid = itertools.product((0.02, 0.05, 0.1, 0.2), (370, 500), models, (50, 100, 200, 500))
    for lam, arl0, (phi, theta), nobs in grid:
        chart = rl.ResidualEWMA.design(rl.ARMA([phi], [theta], nobs=nobs), lam, arl0=arl0)
        row = {"lam": lam, "target_arl0": arl0, "phi": phi, "theta": theta, "nobs": nobs}
        yield row | {"L": chart.L, "standard_limit": chart.standard_limit, "limit": chart.limit}


def g_cusum() -> Rows:
    """G-CUSUM limits

    Each is calibrated on 20,000 runs of independent, equally likely categories. arl0 is what those
    runs attain, which is above the target where the ARL0 jumps over it. stderr is its standard
    error, and h_stderr is the limit's: stderr over the slope of the ARL0 in the 2% below h.
    """
    for categories, k, arl0 in itertools.product((5, 10), (0.01, 0.05, 0.1, 0.5), TARGETS):
        chart = rl.GCUSUM.design(k, categories=categories, arl0=arl0, reps=20_000)
        found: Any = chart.calibration
        slope = (found.arl0 - found.arl(0.98 * found.limit)) / (0.02 * found.limit)
        row = {"categories": categories, "k": k, "target_arl0": arl0, "h": chart.h}
        row |= {"h_stderr": f"{found.stderr / slope:.2g}", "arl0": f"{found.arl0:.1f}"}
        yield row | {"stderr": f"{found.stderr:.1f}"}


TABLES = {
    make.__name__.replace("_", "-"): make
    for make in (
        shewhart, ewma, cusum, residual_ewma, g_cusum,
        precedence_designs.precedence, precedence_designs.precedence_shifted,
        precedence_designs.precedence_guaranteed,
        shewhart_guaranteed, individuals_guaranteed, ewma_guaranteed, cusum_guaranteed,
        counts.poisson_cusum, counts.sign_rank_shewhart, counts.sign_rank_cusum,
    )
}  # fmt: skip


def write(name: str, folder: Path) -> None:
    """Compute a table, and write its CSV file and its pages."""
    records = list(TABLES[name]())
    header = list(records[0])
    rows = [
        [f"{value:.7g}" if isinstance(value, float) else str(value) for value in record.values()]
        for record in records
    ]
    with (folder / f"{name}.csv").open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
    write_pages(name, header, rows, folder)


def write_pages(name: str, header: list[str], rows: list[list[str]], folder: Path) -> None:
    """Unless a table has a layout of its own, one page has it all, divided by the first column."""
    title, about = str(TABLES[name].__doc__).split("\n", 1)
    page = [f"# {title}", "", " ".join(about.split())]
    pages = {}
    if name in precedence_designs.PAGES:
        printed = [dict(zip(header, row, strict=True)) for row in rows]
        pages = precedence_designs.PAGES[name](printed)
        page += pages[f"{name}.md"]
    else:
        page[-1] += f" The same is in [CSV]({name}.csv)."
        for first, group in itertools.groupby(rows, lambda row: row[0]):
            lines = [header[1:], ["--:"] * len(header[1:]), *(row[1:] for row in group)]
            page += ["", f"## {header[0]} {first}", "", *(f"| {' | '.join(x)} |" for x in lines)]
    for path, text in (pages | {f"{name}.md": page}).items():
        (folder / path).parent.mkdir(exist_ok=True)
        (folder / path).write_text("\n".join(text) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(TABLES))
    parser.add_argument("--into", type=Path, default=Path(__file__).parent)
    options = parser.parse_args()
    if unknown := set(options.names) - set(TABLES):
        parser.error(f"there is no table {min(unknown)}")
    warnings.simplefilter("ignore", rl.DesignWarning)  # the pages say what these would
    for name in options.names or TABLES:
        write(name, options.into)


if __name__ == "__main__":
    main()
