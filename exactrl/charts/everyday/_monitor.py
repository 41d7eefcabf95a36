"""Monitoring by a chart's everyday name, or with any chart."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from exactrl.charts._base import PRESETS, Chart, arguments
from exactrl.files._samples import as_reference
from exactrl.monitoring._plan import MonitoringPlan, Reference
from exactrl.monitoring._run import Run
from exactrl.numerics._checks import choice, integer
from exactrl.numerics._types import Data


def monitor(
    chart: str | Chart,
    data: Data,
    reference: Any = None,
    *,
    size: Any = None,
    stage: Any = None,
    exclude: Iterable[object] | str | int = (),
    reset: bool = False,
    missing: str = "error",
    **options: Any,
) -> Run[Any]:
    """Run a chart on data that have a sample in each row.

    Parameters
    ----------
    chart
        i-mr, xbar-r, xbar-s, c, u, p or np, which take `rules`, `L`, `n`, `center` and for a pair
        `sigma`; or any `Chart`, which takes the options of its own `monitor`.
    reference
        Phase I: its data, the number of first samples, or "all" to judge the very samples that
        are estimated from. That is the default for stages, and for a named chart with
        something to estimate.
    size
        For u, p and np: one size, one for each row, or the name of their column.
    stage
        The stage of each row, or the name of their column. Each is estimated by itself.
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
    taken = [*arguments(made.monitor), "size", "stage", "exclude", "reset"]
    if extra := [name for name in options if name not in taken]:
        raise TypeError(
            f"{made._name} takes no {extra[0]}, only {', '.join(dict.fromkeys(taken))}. Its data "
            "have a sample in each row, and no other columns: pivot a long table first"
        )
    samples, source = (
        MonitoringPlan.read(made, data, missing, size, stage),
        default_reference(made, options),
    )
    if isinstance(reference, str):
        source = choice("reference, if it is a word,", reference, ("all",))
    elif isinstance(reference, int | float | np.number):
        source = integer("reference", reference, 1)
    elif reference is not None and isinstance(chart, Chart):
        source = as_reference(reference, missing)
    elif reference is not None:
        if np.ndim(size):
            raise ValueError("with Phase I apart, size must be one number or a column of both")
        source = MonitoringPlan.read(made, reference, missing, size)
    labels = (
        exclude if isinstance(exclude, Iterable) and not isinstance(exclude, str) else [exclude]
    )
    return MonitoringPlan.start(lambda *_: made, samples, source, options, labels, reset)


def default_reference(chart: Any, options: dict[str, Any]) -> Reference:
    """An everyday chart estimates from all the data whatever it is not told."""
    needed = arguments(chart.monitor).keys() & {"center", "sigma"}
    unknown = any(options.get(name) is None for name in needed)
    return "all" if unknown and not isinstance(chart, Chart) else None
