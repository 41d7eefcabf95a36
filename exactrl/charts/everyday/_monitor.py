"""Monitoring by a chart's everyday name, or with any chart."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from exactrl.charts._base import PRESETS, Chart, arguments
from exactrl.files._arguments import READING
from exactrl.files._frames import column_names
from exactrl.files._samples import Samples, as_reference
from exactrl.monitoring._input import columns_of, rows_for
from exactrl.monitoring._plan import MonitoringPlan, Reference
from exactrl.monitoring._run import Run
from exactrl.numerics._checks import choice, integer
from exactrl.numerics._silence import noted
from exactrl.numerics._types import Data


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
    """Run a chart on data that have a sample in each row, or on a table of any layout.

    A pandas, polars or Arrow table with named columns is read as the command reads a file. Where it
    has two readings, the ValueError gives the arguments for each.

    Parameters
    ----------
    chart
        i-mr, xbar-r, xbar-s, c, u, p, np, t or g, which take `rules`, `L`, `n`, `center` and for a
        pair `sigma`; or any `Chart`, which takes the options of its own `monitor`.
    reference
        Phase I: its data, the number of first samples, or "all" to judge the very samples that
        are estimated from. That is the default for stages, and for a named chart with
        something to estimate.
    value
        The name of the table's column of values, or a list of several.
    sample
        The column that says which sample each row belongs to. Counts are totalled by it.
    size
        For u, p and np, for rates on i-mr and for `means`: one size, one for each row, or the name
        of their column.
    stage
        The stage of each row, or the name of their column. Each is estimated by itself.
    level
        For Westgard's rules on a table with a row for each control, the column of their levels.
    means, ranges, sds
        For xbar-r or xbar-s on a table of summaries, their columns.
    where
        The rows to take, as in {"analyte": "Na"}, "analyte=Na" or "status!=void".
    skip, footer
        How many first and last rows are no data.
    transpose
        The table has a sample in each column.
    row_order
        file, reversed, time or label. By default, a table with the newest row first is reversed.
    repeats
        Whether to merge the rows of a label that returns, or to keep them separate.
    exclude
        The labels of samples to leave out of the estimates; without labels, numbers from 1.
    reset
        Start afresh after each signal.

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
