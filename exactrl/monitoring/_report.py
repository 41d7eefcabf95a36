"""What the page about a run says, for a reader who has seen neither the data nor the command.

The runs are typed as `Any`, because the module of `Run` imports this one.
"""

from collections import Counter
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from exactrl.files._write import write_whole
from exactrl.monitoring._drawing import heading, height_of
from exactrl.monitoring._names import called, labels_of, names_of
from exactrl.monitoring._page import bullets, element, grid, page, picture
from exactrl.monitoring._summary import false_alarms, panel_of, reason, what_signalled
from exactrl.numerics._types import Place
from exactrl.numerics._wording import counted, label_in_words, listed, quoted
from exactrl.plots._save import plot_as_svg
from exactrl.plots._text import in_words, level_text

_ENDINGS = (".html", ".htm")
MAX_ROWS = 200
"""The rows of a table, and the items of a list, beyond which the page only counts the rest."""
_MAX_STAGES_DESCRIBED = 10
_MAX_NAMED = 20
"""The samples, or the variables' estimates, that one sentence lists."""
_LONGEST_CELL = 200


def require_html_name(path: Place) -> None:
    """The ending also keeps a report from being written over data or a saved chart."""
    if Path(path).suffix.lower() not in _ENDINGS:
        raise ValueError(f"report must be a file ending in .html, not {str(path)!r}")


def write_report(run: Any, path: Place, title: str | None, source: str = "", seen: int = 0) -> None:
    """`source` names the file of data. For a resumed run, `seen` samples had come before."""
    require_html_name(path)
    expected = false_alarms(run)  # first, since computing it may add to the warnings
    verdict = what_signalled(run, seen)
    has_signal = any(signal.sample > seen for signal in run.signals)
    parts = [element("p", verdict, "signal" if has_signal else "quiet")]
    if run._warnings:
        parts += [element("h2", "Warnings"), _warnings(run)]
    parts.append(picture(plot_as_svg(partial(run.plot, title=""), height_of(run)), verdict))
    parts += [element("h2", "Limits"), *_limits(run)]
    parts += [element("h2", "False alarms"), element("p", expected)]
    parts += [element("h2", "Signals"), *_signals(run)]
    parts.append(element("p", f"Made with exactrl{source and f' from {source}'}.", "small"))
    write_whole(path, page(heading(run) if title is None else title, parts))


def _warnings(run: Any) -> str:
    """Each without any advice on what to type, which is of no use to the reader."""
    texts = list(dict.fromkeys(getattr(each, "problem", str(each)) for each in run._warnings))
    more = [f"There were {len(texts) - MAX_ROWS:,} more."] if len(texts) > MAX_ROWS else []
    return bullets([*texts[:MAX_ROWS], *more])


def _limits(run: Any) -> list[str]:
    """The lines of each panel in each stage, where they came from, and the chart's constants."""
    stages = run.stages or (run,)
    rows = [
        [*([_cell(stage.stage)] if run.stages else []), panel._label, *_lines(panel)]
        for stage in stages[:MAX_ROWS]
        for panel in filter(None, (stage, stage.spread))
    ]
    header = [*(["Stage"] if run.stages else []), "Plotted", "Lower limit", "Centre", "Upper limit"]
    parts = [grid(header, rows), *_rest(len(stages), "stage")]
    if len(stages) > _MAX_STAGES_DESCRIBED:
        parts.append(element("p", "Each stage has its own estimates, from its own Phase I."))
    else:
        parts += [element("p", _origin(stage)) for stage in stages]
    return [*parts, element("p", _design(stages[0].chart))]


def _span(panel: Any) -> float:
    """The distance between a panel's outermost lines, which sets the digits that they need."""
    lines = [x for x in (*panel.limits, *panel._lines.values()) if x is not None]
    return float(np.ptp([np.nanmean(line) for line in lines] or [0]))


def _lines(panel: Any) -> list[str]:
    """Its lower limit, centre line and upper limit."""

    def text(line: Any) -> str:
        if line is None:
            return "none"
        ends = (level_text(float(end(line)), _span(panel)) for end in (np.nanmin, np.nanmax))
        return " to ".join(dict.fromkeys(ends))

    return [text(x) for x in (panel.limits[0], panel._lines.get("center"), panel.limits[1])]


def _origin(stage: Any) -> str:
    """What the chart was told about the process, and what it estimated from which samples."""
    sentences = [f"Stage {quoted(stage.stage)}:"] if stage.stage is not None else []
    if stage._reference is None or not stage._estimates:
        sentences.append("Nothing was estimated from the data.")
    else:
        sentences += [_phase1(stage), stage.chart._estimation(stage._options)]
    known = stage._in_control
    span = float(np.min(known.get("sigma", 0)))
    for name, value in known.items():
        numbers = listed([level_text(x, span) for x in np.ravel(value).tolist()], _MAX_NAMED)
        how = "estimated" if stage._options.get(name) is None else "given"
        what = "centre of the process" if name == "center" else "sigma of one value"
        sentences.append(f"The {what} was {how} as {numbers}.")
    return " ".join(filter(None, sentences))


def _phase1(stage: Any) -> str:
    """The samples that were estimated from, and those that were left out."""
    used, unit = stage._reference, stage.chart._unit
    if used.values.shape[1] != stage._samples.values.shape[1]:
        unit = "observation"
    words = counted(len(used.index), unit)
    labels = labels_of(used)
    if labels and len(labels) > 1:
        words += f", from {label_in_words(labels[0])} to {label_in_words(labels[-1])}"
    is_judged = stage._samples.in_reference is not None
    words = f"The estimates come from {words if is_judged else f'a Phase I of {words}'}"
    shown = stage if is_judged else stage._phase1
    left_out = shown.index[np.isin(shown.index, stage.excluded)].tolist() if shown else []
    if left_out:
        words += f", leaving out {listed([*map(quoted, names_of(shown, left_out))], _MAX_NAMED)}"
    return f"{words}. The chart judges those too." if is_judged else f"{words}."


def _design(chart: Any) -> str:
    """How the limits were placed, and the chart's constants."""
    placed = chart._placing
    if chart._calibration is not None:
        placed = f"The limit was found from {chart._calibration.reps:,} simulated runs."
    constants = in_words(chart._parameters() | dict(chart._law), " = ")
    return " ".join(filter(None, [placed, constants and f"The chart has {constants}."]))


def _signals(run: Any) -> list[str]:
    """Those of Phase II, how often each rule fired if they are not all listed, and Phase I's."""
    parts = [] if run.signals else [element("p", "There is none.")]
    change = next((x for x in run.changes if x.sample == run.first_signal), None)
    if change:
        began = called(run, change.began)
        parts.append(element("p", f"The change behind the first seems to have begun at {began}."))
    parts += _signal_table([(run, signal) for signal in run.signals[:MAX_ROWS]])
    if len(run.signals) > MAX_ROWS:
        counts = Counter(signal.rule for signal in run.signals).most_common(MAX_ROWS)
        parts += _rest(len(run.signals), "signal")
        parts.append(grid(["Rule", "Signals in all"], [(_cell(x), f"{n:,}") for x, n in counts]))
    past = [stage._phase1 for stage in run.stages or [run] if stage._phase1]
    earlier = [(each, signal) for each in past for signal in each.signals]
    if earlier:
        parts.append(element("p", "Phase I, judged by the same limits, would have signalled too:"))
        parts += [*_signal_table(earlier[:MAX_ROWS]), *_rest(len(earlier), "signal")]
    return parts


def _signal_table(signals: list[tuple[Any, Any]]) -> list[str]:
    """A row for each signal, which comes with its run."""
    rows, span = [], cache(_span)
    for run, signal in signals:
        panel, stages = panel_of(run, signal), run._samples.stages
        value = panel.statistic[panel.index.searchsorted(signal.sample)]
        stage = [stages[run.index.searchsorted(signal.sample)]] if stages else []
        names = [*names_of(run, [signal.sample]), *stage]
        rows.append([*map(_cell, names), level_text(value, span(panel)), reason(run, signal)])
    if not rows:
        return []
    names = [run.chart._unit.capitalize(), *(["Stage"] if stages else [])]
    return [grid([*names, "Plotted value", "What happened"], rows)]


def _cell(text: str) -> str:
    return text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}..."


def _rest(count: int, noun: str) -> list[str]:
    """A note on the rows that a table leaves out, if it does."""
    words = f"These are the first {MAX_ROWS} of {counted(count, noun)}."
    return [element("p", words, "small")] if count > MAX_ROWS else []
