"""Write docs/reach.md, by trying each statistic under each scheme and each kind of data."""

import inspect
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import exactrl as rl
from exactrl.statistics._statistic import STATISTICS, statistic_of

PAGE = Path(__file__).parent.parent / "docs" / "reach.md"
SCHEMES = (rl.Shewhart, rl.EWMA, rl.CUSUM, rl.ShiryaevRoberts)
SIZES = {"poisson": ("(4)", 1), "binomial": ("(20,0.2)", 1), "exceedance": ("(41,21)", 3)}
SIZES |= {"geometric": ("(0.5)", 1), "negative-binomial": ("(2,1)", 1)}
COUNTS = ("poisson", "binomial", "geometric", "negative-binomial", "exponential")
TEXT = """# What is computed, and what is simulated

A chart is a statistic, a scheme and a Phase I. This page is written by `python tables/reach.py`,
which tries each combination: one upper chart, or Shewhart's usual two limits, in control and from
the zero state. Other arguments have limits of their own, which are on the pages of
[Shewhart charts](shewhart.md), [EWMA and CUSUM](ewma-cusum.md), [spread](statistics.md) and
[counts](counts.md).

| cell | meaning |
| --- | --- |
| computed | `run_length` gives the ARL to ten digits |
| bounded | it gives fewer, between `bounds()` that are sure |
| quantiles | it gives probabilities and quantiles, but the ARL is simulated |
| simulated | it refuses, and [`simulate`](simulation.md) serves |
| not needed | the chart's constants are in the counts' own units, so it uses no estimate |
| none | there is no such chart |

## Known parameters

{known}

Exceedances are always counted against a reference sample, over which their run length is averaged.

## Parameters estimated from Phase I: `reference=`

{estimated}

## Observations that are not normal: `process="laplace"`

{other_law}

## Dependent observations: `process="arma(0.3)"`

{dependent}

Charts of counts take their law from `statistic`, so these two tables leave them out. The page on
[dependent data](dependent-data.md) has the longer models.
"""


def chart_of(scheme: Any, name: str) -> rl.Chart | None:
    """A small chart, whose run length is soon found."""
    words, n = SIZES.get(name, ("", 3))
    mean = round(float(statistic_of(name + words, n).moments().mean))
    given = {"lam": 0.75, "L": 1.1, "k": mean + 1, "h": 1, "sided": "upper", "n": n}
    taken = inspect.signature(scheme).parameters
    if name != "mean" and "statistic" not in taken:
        return None
    given["statistic"] = name + words
    return scheme(**{key: value for key, value in given.items() if key in taken})


def route(chart: Any, conditions: dict[str, Any]) -> str:
    if chart is None:
        return "none"
    try:
        length = chart.run_length(**conditions)
        length.mean()
    except (ValueError, rl.AccuracyError) as error:
        if "no estimate" in str(error):
            return "not needed"
        if "simulate" not in str(error):
            raise
        rl.simulate(chart, **conditions, reps=10, rng=0)
        return "quantiles" if "ask for quantiles" in str(error) else "simulated"
    return "bounded" if "bound" in length.method else "computed"


def table(left_out: Collection[str] = (), **conditions: Any) -> str:
    """The route of each statistic but those left out, under each scheme."""
    rows = [["`statistic`", *(f"`{each.__name__}`" for each in SCHEMES)], ["---"] * 5]
    for name in sorted(STATISTICS.keys() - left_out, key=lambda name: (place(name), name)):
        charts = [chart_of(scheme, name) for scheme in SCHEMES]
        rows.append([f"`{name}`", *(route(each, conditions) for each in charts)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def place(name: str) -> tuple[bool, bool]:
    """The mean comes first, and whole numbers last."""
    return STATISTICS[name].discrete, name != "mean"


def page() -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rl.ExactrlWarning)
        return TEXT.format(
            known=table(),
            estimated=table(["exceedance"], reference=200),
            other_law=table(COUNTS, process="laplace"),
            dependent=table(COUNTS, process="arma(0.3)"),
        )


if __name__ == "__main__":
    PAGE.write_text(page())
