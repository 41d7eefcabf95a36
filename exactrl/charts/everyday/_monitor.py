"""Monitoring by a chart's everyday name, or with any chart."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from exactrl.charts._base import PRESETS, Chart, arguments
from exactrl.docstrings._parameters import documented
from exactrl.docstrings._shared import MONITORING
from exactrl.files._arguments import READING
from exactrl.files._frames import column_names
from exactrl.files._samples import Samples, as_reference
from exactrl.monitoring._input import columns_of, rows_for
from exactrl.monitoring._plan import MonitoringPlan, Reference
from exactrl.monitoring._run import Run
from exactrl.numerics._checks import choice, integer
from exactrl.numerics._silence import noted
from exactrl.numerics._types import Data


@documented(MONITORING)
def monitor(
    chart: str | Chart,
    data: Data,
    reference: Any = None,
    *,
    value: Any = None,
    sample: Any = None,
    size: Any = None,
    stage: Any = None,
    level: Any = None,
    means: Any = None,
    ranges: Any = None,
    sds: Any = None,
    where: Any = None,
    skip: int | None = None,
    footer: int | None = None,
    transpose: bool = False,
    row_order: str | None = None,
    repeats: str | None = None,
    exclude: Iterable[object] | str | int = (),
    reset: bool = False,
    missing: str = "error",
    **options: Any,
) -> Run[Any]:
    """Run a chart on data, and return the `Run` with its limits and signals.

    A pandas, polars or Arrow table with named columns is read as the command reads a file. If it
    can be read in two ways, a `ValueError` gives the arguments for each.

    Parameters
    ----------
    chart
        Any `Chart`, or the name of an everyday chart. Those are "i-mr", "xbar-r" and "xbar-s" for
        measurements, "c", "u", "p" and "np" for counts, and "t" and "g" for rare events.
    data
        The data: a list or an array with a sample in each row, or a table of any layout.
    reference
        Phase I, from which the limits are estimated. It may be data of its own, or a number N for
        the first N samples. With "all", the same samples are estimated from and judged. That is the
        default for data in stages, and for an everyday chart with something to estimate.
    value
        The name of the table's column of values, or a list of several.
    sample
        The column that says which sample each row belongs to. Counts are totalled within each
        sample.
    size
        The sizes of the samples: one number, one for each row, or the name of their column. They
        serve "u", "p" and "np", rates on "i-mr", and a table of `means`.
    stage
        The stage of each row, or the name of the column of stages. Each stage has its own estimates
        and limits.
    level
        The column of control levels, for Westgard's rules on a table with a row for each control.
    means
        The column of the samples' means, if the table has summaries in place of observations.
    ranges
        The column of the samples' ranges, which goes with `means` on "xbar-r".
    sds
        The column of the samples' standard deviations, which goes with `means` on "xbar-s".
    where
        The rows to take, as in {"analyte": "Na"}, "analyte=Na" or "status!=void".
    skip
        The number of first rows, below the header, that are not data.
    footer
        The number of last rows that are not data. If it is left out, rows that sum up the others
        are recognised and left out.
    transpose
        The table has a sample in each column.
    row_order
        The order in which to chart the rows: "file" as they stand, "reversed", or sorted by "time"
        or by "label". By default, a table with the newest row first is reversed.
    repeats
        What to do when a sample's label comes again further down: "merge" makes one sample of all
        its rows, and "separate" starts a new one.
    exclude
        The labels of the samples to leave out of the estimates. If the samples have no labels, give
        their numbers, counting from 1.
    reset
        Start the chart afresh after each signal.
    **options
        For a `Chart`, any other arguments of its own `monitor`, such as `center` and `sigma`. An
        everyday chart takes `rules`, `L` and `n`, as `Shewhart` does. It also takes a known
        `center` and, for measurements, a known `sigma`.

    Examples
    --------
    >>> run = monitor("xbar-r", [[9, 11], [10, 12], [8, 10], [15, 16]], reference=3)
    >>> [round(limit, 2) for limit in run.limits], run.first_signal
    ([6.24, 13.76], 1)
    """
    made: Any = chart
    if not isinstance(chart, Chart):
        family = PRESETS[choice("chart, unless it is a Chart,", chart, list(PRESETS))]
        made = family(
            **{name: options.pop(name) for name in ("rules", "L", "n") if name in options}
        )
    taken = dict.fromkeys([*arguments(made.monitor), *READING, "exclude", "reset"])
    extra = [name for name in options if name not in taken]
    if extra:
        raise TypeError(f"{made._name} takes no {extra[0]}, only {', '.join(taken)}")
    reading = {"value": value, "sample": sample, "size": size, "stage": stage, "where": where}
    reading |= {"means": means, "ranges": ranges, "sds": sds, "skip": skip, "footer": footer}
    reading |= {"transpose": transpose, "row_order": row_order, "repeats": repeats, "level": level}
    with noted() as issued:
        phase1 = _phase1(made, reference, reading, missing) or default_reference(made, options)
        like = columns_of(phase1.read_with) if isinstance(phase1, Samples) else {}
        samples = made._as_samples(rows_for(made, "data", data, reading, like), missing)
    one_label = isinstance(exclude, str) or not isinstance(exclude, Iterable)
    labels: Any = [exclude] if one_label else exclude
    run = MonitoringPlan.start(lambda *_: made, samples, phase1, options, labels, reset)
    return run._keeping(issued)


def _phase1(chart: Any, reference: Any, reading: dict[str, Any], missing: str) -> Reference:
    """What `reference` says: nothing, "all", a number of samples, or samples like the data's."""
    if reference is None:
        return None
    if isinstance(reference, str):
        return choice("reference, if it is a word,", reference, ("all",))
    if isinstance(reference, int | float | np.number):
        return integer("reference", reference, 1)
    if np.ndim(reading["size"]):
        raise ValueError("with Phase I apart, size must be one number or a column of both")
    if column_names(reference) is None:  # to which no name of a column applies
        reading = {"size": reading["size"]}
    if not (chart._everyday or chart._sets_sizes) and column_names(reference) is None:
        return as_reference(reference, missing)
    rows = rows_for(chart, "reference", reference, reading | {"stage": None}, {})
    if chart._sets_sizes:
        return chart._phase1(rows, missing)
    return chart._as_samples(rows, missing) if chart._everyday else rows.complete(missing)


def default_reference(chart: Any, options: dict[str, Any]) -> Reference:
    """An everyday chart estimates from all the data whatever it is not told."""
    needed = arguments(chart.monitor).keys() & {"center", "sigma"}
    unknown = any(options.get(name) is None for name in needed)
    return "all" if unknown and not isinstance(chart, Chart) else None
