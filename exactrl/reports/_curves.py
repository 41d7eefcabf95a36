"""ARL curves of several charts, drawn together."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from exactrl.charts._base import Chart
from exactrl.montecarlo._simulate import simulate
from exactrl.numerics._checks import real
from exactrl.numerics._types import Array
from exactrl.plots._controls import draw_power
from exactrl.plots._figures import draw_curves, entitle
from exactrl.plots._text import in_words
from exactrl.reports._comparison import MAX_CURVES
from exactrl.reports._formats import Record
from exactrl.reports._records import for_spread
from exactrl.reports._table import MAX_ROWS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
_TITLE = "The average run length against the {}"


def plot_arl(
    charts: Chart | Sequence[Chart] | Mapping[str, Chart],
    shifts: Sequence[float] | None = None,
    *,
    scales: Sequence[float] | None = None,
    process: Any = None,
    ax: "Axes | None" = None,
    title: str | None = None,
    **options: Any,
) -> "Axes":
    """Draw the ARL against the shift or the scale, with a curve for each chart.

    Parameters
    ----------
    charts
        A chart, a list of charts, or a dict from labels to charts.
    shifts
        The shifts at which to compute the ARL. If they are left out, they go from 0 to 3 in steps
        of 1/4.
    scales
        Factors of the spread, in place of shifts. If all the charts are for spread and neither is
        given, they go from 1/2 to 2 in steps of 1/8.
    process
        Simulate the charts on this process, and draw bars of two standard errors.
    ax
        The matplotlib axes to draw on. Curves that are already there keep their styles.
    title
        The title of the plot, in place of the usual one.
    **options
        Arguments of `run_length` that hold for all the charts, such as `dist` or `start`. With a
        `process`, they are arguments of `simulate`, such as `reps` or `rng`.

    Examples
    --------
    >>> from exactrl import CUSUM, EWMA
    >>> ax = plot_arl({"EWMA": EWMA.design(0.1), "CUSUM": CUSUM.design(0.5)}, [0, 1, 2])
    >>> [line.get_ydata().round(1).tolist() for line in ax.lines]
    [[370.0, 9.7, 4.2], [370.0, 9.9, 3.9]]
    """
    if isinstance(charts, Mapping):
        named = [(str(label), chart) for label, chart in charts.items()]
    else:
        listed = list(charts) if isinstance(charts, Sequence) else [charts]
        named = list(zip(_labels(listed), listed, strict=True))
    _check_count(len(named))
    if shifts is not None and scales is not None:
        raise ValueError("give shifts or scales, not both")
    if shifts is None and scales is None and all(for_spread(chart) for _, chart in named):
        scales = None if "scale" in options else np.linspace(0.5, 2, 13).tolist()
    change, listing = ("shift", shifts) if scales is None else ("scale", scales)
    given = np.linspace(0, 3, 13) if listing is None else np.asarray(listing, dtype=object).ravel()
    if not 1 <= len(given) <= MAX_ROWS:
        raise ValueError(f"{change}s must be from 1 to {MAX_ROWS:,} numbers, not {len(given):,}")
    x = np.sort([float(real(f"a {change}", each)) for each in given])
    curves: list[tuple[str, Array, object, object]] = []
    for label, chart in named:
        if process is not None:
            lengths = [simulate(chart, process, **{change: each}, **options) for each in x]
            arls, errors = zip(*((length.mean(), length.stderr) for length in lengths), strict=True)
            curves.append((label, x, arls, errors))
        elif not (isinstance(chart, Chart) and chart._computed):
            raise TypeError(f"{label} has no computed run length: give process, to simulate it")
        else:
            conditions: dict[str, Any] = {**options, change: x}
            curves.append((label, x, chart.arl(**conditions), None))
    return entitle(draw_curves(ax, curves, change), title, _TITLE.format(change))


def plot_records(records: Sequence[Record], ax: "Axes", power: bool = False) -> "Axes":
    """The same from the rows of a table: a curve for each design and set of conditions."""
    shifts, scales = ({row.get(name) for row in records} for name in ("shift", "scale"))
    change = "scale" if len(shifts) == 1 < len(scales) else "shift"
    groups: dict[str, list[Record]] = {}
    labels = _differences([_setting(record, change) for record in records])
    for record, label in zip(records, labels, strict=True):
        groups.setdefault(label, []).append(record)
    _check_count(len(groups))
    curves = []
    for label, rows in groups.items():
        rows.sort(key=lambda row: row.get(change, 0))
        x, y = np.array([(r.get(change, 0), r["ped" if power else "arl"]) for r in rows], float).T
        curves.append((label, x, y, None))
        if power:
            draw_power(ax, x, y, change, label)
    return ax if power else entitle(draw_curves(ax, curves, change), None, _TITLE.format(change))


def _setting(record: Record, change: str) -> Record:
    """The columns that come before the figures, apart from the change."""
    names = list(record)
    return {name: record[name] for name in names[: names.index("arl")] if name != change}


def _labels(charts: Sequence[object]) -> list[str]:
    """Each chart's class, and the arguments in which it differs from the others of that class."""
    settings: dict[type, list[Record]] = {}
    for chart in charts:
        setting = chart._parameters() if isinstance(chart, Chart) else {}
        settings.setdefault(type(chart), []).append(setting)
    texts = {
        kind: iter(_differences(kin) if len(kin) > 1 else [""]) for kind, kin in settings.items()
    }
    return [f"{type(chart).__name__} {next(texts[type(chart)])}".strip() for chart in charts]


def _differences(settings: Sequence[Record]) -> list[str]:
    """Each setting in words, without what all share, and with the digits that tell them apart."""
    names = dict.fromkeys(name for setting in settings for name in setting)
    varying = [name for name in names if len({repr(each.get(name)) for each in settings}) > 1]
    shown = [{name: each.get(name) for name in varying or names} for each in settings]
    short = [in_words(each) for each in shown]
    return short if len(set(short)) == len(set(map(repr, shown))) else list(map(repr, shown))


def _check_count(curves: int) -> None:
    if not 1 <= curves <= MAX_CURVES:
        raise ValueError(f"a plot has from 1 to {MAX_CURVES} curves, not {curves:,}")
