"""What a notebook shows of a chart and of a run. It computes only what is sure to be quick.

Charts and runs are typed as `Any`, because their own modules import this one.
"""

import numbers
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from exactrl.monitoring._names import called
from exactrl.monitoring._summary import false_alarms, reason, what_signalled
from exactrl.numerics._allowance import if_quick, require_quick
from exactrl.numerics._checks import is_sympy
from exactrl.numerics._wording import counted, listed, rounded
from exactrl.plots._markup import Markup, code, heading, page, paragraph, table, text
from exactrl.runlength._display import DIGITS, TITLES, Row, figure, panel, quick_figure, quick_rows

_CONSTANT_DIGITS = 7  # enough to type a design again, and to tell apart limits in the data's units
_MAX_LISTED = 8  # signals, or values of one constant
_ARL0 = f"in-control {TITLES['mean']}"


def chart_display(chart: Any) -> Markup:
    """The constants, the limits and the in-control run length."""
    rows: list[Row] = list(_constants(chart).items())
    try:
        rows += (if_quick(_once_set_up(chart, chart._limits_in_words)) or {}).items()
    except (ValueError, ArithmeticError) as error:
        rows.append(("control limits", f"not available: {error}"))
    return panel(chart._heading, [*rows, *_in_control(chart)])


def _in_control(chart: Any) -> list[Row]:
    """The ARL0 that a design simulated, or else the figures of the computed run length."""
    found = chart._calibration
    if found is not None:
        return [(_ARL0, _calibrated(found))]
    if chart._everyday:
        return [(f"{_ARL0}, with known parameters", _arl0(chart, "run.arl0")), *_covers(chart)]
    if not chart._is_computed:
        return [(_ARL0, text("call ", code("simulate(chart, ...)")))]
    law = "".join(f"{name}=..." for name in chart._law)  # under which it was designed
    length = _once_set_up(chart, lambda: chart.run_length(**chart._law))
    figures = quick_rows(length, f"run_length({law}).")
    rows: list[Row] = [(f"in-control {TITLES[name]}", value) for name, value in figures.items()]
    if chart._averages_over_limits:
        return [*rows, ("these are taken", "over all reference samples")]
    return [*rows, ("these assume", "known parameters")]


def _covers(chart: Any) -> list[Row]:
    """The panels and the sizes that an everyday chart's ARL0 is for, where there is a choice."""
    covers = if_quick(_once_set_up(chart, chart._arl0_covers)) if chart._everyday else None
    return [] if covers in (None, "this chart") else [("that ARL is for", str(covers))]


def _calibrated(found: Any) -> str:
    stderr, runs = rounded(found.stderr, 2), counted(found.reps, "simulated run")
    return f"{rounded(found.arl0, DIGITS)}, with a standard error of {stderr} from {runs}"


def _arl0(chart: Any, call: str) -> Markup:
    return quick_figure(_once_set_up(chart, chart._arl0), call)


def _once_set_up(chart: Any, compute: Callable[[], Any]) -> Callable[[], Any]:
    """The computation, which is given up at once if even stating its problem may take long."""

    def guarded() -> Any:
        require_quick(lambda: chart._is_quick_to_set_up)
        return compute()

    return guarded


def _constants(chart: Any) -> dict[str, str]:
    given = chart._shown_parameters() | dict(chart._law)
    return {name: as_typed(value) for name, value in given.items() if value is not None}


def as_typed(value: Any) -> str:
    """A constant or a limit, with a float to a few digits and a long list cut short."""
    if isinstance(value, tuple | list | np.ndarray):
        shown = list(map(as_typed, value[:_MAX_LISTED]))
        more = [f"... ({len(value):,} in all)"] if len(value) > _MAX_LISTED else []
        return ", ".join(shown + more) or "none"
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return str(value) if is_sympy(value) else f"{float(value):.{_CONSTANT_DIGITS}g}"
    if hasattr(value, "dist") and hasattr(value, "args"):  # SciPy's has only an address to show
        return f"SciPy's {value.dist.name}"
    return "none" if value is None else str(value)


def run_display(run: Any) -> Markup:
    """What signalled, the lines of the chart, its in-control ARL, and the first few signals."""
    sentences = [what_signalled(run)]
    rows = [("chart", ", ".join(f"{x} = {y}" for x, y in _constants(run.chart).items()))]
    figures: list[Row] = [*rows, *_lines(run)]
    if run.reference_signals:
        samples = counted(len({x.sample for x in run.reference_signals}), run.chart._unit)
        figures.append(("signals within Phase I", f"at {samples}"))
    if run.diagnosis:
        figures.append(("diagnosis", run.diagnosis))
    if all("_alarm_figures" in vars(part) for part in run.stages or [run]):
        sentences.append(false_alarms(run))
    else:
        figures += _run_arl0(run)
    blocks = [heading(run.chart._heading), *map(paragraph, sentences), table((), figures)]
    return page([*blocks, *_signals(run)])


def _lines(run: Any) -> Iterator[Row]:
    """The centre line and the limits of each panel, in the data's units."""
    if run.stages:
        yield "stages", listed([str(stage.stage) for stage in run.stages], _MAX_LISTED)
    for each in filter(None, [run, run.spread]):
        low, high = each.limits
        lines = {"upper limit": high, "centre line": each._lines.get("center"), "lower limit": low}
        for name, line in lines.items():
            if line is not None and not np.isnan(line).all():
                ends = dict.fromkeys(map(as_typed, (np.nanmin(line), np.nanmax(line))))
                yield f"{each._label}: {name}", " to ".join(ends)


def _run_arl0(run: Any) -> list[Row]:
    """The ARL0 if it is known or quick, and what it takes for granted."""
    chart = run.chart
    if any(stage.chart != chart for stage in run.stages):
        return [(_ARL0, text("one for each stage: call ", code("run.stages[0].arl0")))]
    if chart._calibration is not None:
        return [(_ARL0, _calibrated(chart._calibration))]
    if not (chart._everyday or chart._is_computed):
        return [(_ARL0, text("call ", code("simulate(run.chart, ...)")))]
    known = vars(run).get("arl0")
    arl0 = _arl0(chart, "run.arl0") if known is None else figure(known, "run.arl0")
    if chart._averages_over_limits:
        return [(f"{_ARL0}, over all reference samples", arl0)]
    return [(f"{_ARL0}, with known parameters", arl0), *_covers(chart)]


def _signals(run: Any) -> Iterator[Markup]:
    """A table of the first signals, unless the opening sentence has told of all."""
    signals = run.signals
    if len({signal.sample for signal in signals}) > 1:
        rows = [(called(run, x.sample), reason(run, x)) for x in signals[:_MAX_LISTED]]
        yield table(("signal at", "because"), rows)
    if len(signals) > _MAX_LISTED:
        yield paragraph(code("signals"), f" lists all {len(signals):,} firings of a rule.")
