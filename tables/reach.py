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

exactrl computes the run length of most charts, and can simulate the others. This page says which is
which, for each [statistic](glossary.md#statistic), each [scheme](glossary.md#scheme) and each kind
of data.

You can also simply ask. If a run length cannot be computed, the error says so. Here the average run
length (ARL) of a chart of ranges is computed for normal data, but must be simulated for others:

```python
>>> import exactrl as rl
>>> chart = rl.Shewhart(statistic="range", n=5)
>>> round(chart.arl(), 4)
217.2473
>>> chart.arl(process="laplace")
Traceback (most recent call last):
ValueError: ...simulate...
>>> round(rl.simulate(chart, "laplace", reps=10_000, rng=1).mean(), -1)
40.0

```

The tables below use these words:

| word | meaning |
| --- | --- |
| computed | `run_length` gives the ARL to ten digits. |
| bounded | It gives fewer digits, and `bounds()` gives two numbers that surely enclose the ARL. |
| quantiles | It gives probabilities and quantiles, but the ARL must be simulated. |
| simulated | It refuses, so use [`simulate`](simulation.md). |
| not needed | The chart's constants are in the units of the counts, so it uses no estimate. |
| none | There is no such chart. |

## Known parameters

In this table the in-control parameters are known, and measurements are independent and normal.

{known}

Exceedances are always counted against a reference sample. Their run length is averaged over all
such samples.

## Estimated parameters

Here the parameters are [estimated from Phase I](estimated.md), as with `reference=200`.

{estimated}

## Observations that are not normal

Here the observations are independent and have another distribution, as with `process="laplace"`.
Counts and times take their distribution from `statistic`, so this table and the next omit them.

{other_law}

## Dependent observations

Here the observations are normal and correlated in time, as with `process="arma(0.3)"`. The page on
[dependent data](dependent-data.md) says which longer models are computed.

{dependent}

## Limits

`python tables/reach.py` writes this page by trying each combination once. It tries an upper chart,
or a Shewhart chart with both limits, in control and from the [zero state](glossary.md#zero-state).
Other arguments have limits of their own. Those are on the pages about [spread](statistics.md),
[counts](counts.md), [Shewhart charts](shewhart.md), and [EWMA and CUSUM](ewma-cusum.md).

An EWMA that is marked "quantiles" also has an ARL if it can signal on both sides. That ARL has
[about three digits](counts.md#averaged-over-phase-i).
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
