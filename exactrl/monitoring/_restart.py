"""Starting afresh after each signal, for any chart, by running it again on what follows."""

from dataclasses import replace
from typing import Any

import numpy as np

from exactrl.monitoring._pieces import head, joined
from exactrl.monitoring._run import Run, Signal
from exactrl.numerics._errors import ExactrlWarning
from exactrl.numerics._silence import silenced

MAX_WORK = 2 * 10**8
"""The most values of Phase I that are gone through, over all restarts."""


def restarted(run: Run[Any]) -> Run[Any]:
    """A window doubles until it holds a signal, so the work is linear in the data."""
    chart, samples, known = run.chart, run._samples, run._options
    if getattr(chart, "_by_rules", False):
        return _thinned(run)
    if run._reference is not None:
        known = chart._settled(run._reference, known)
    cost = known["reference"].values.size if "reference" in known else 0
    done, pieces = list[Run[Any]](), list[Run[Any]]()
    first, last, part, work = 0, len(run.index), run, 0
    with silenced(ExactrlWarning):  # the whole run has given them
        while True:
            width = 2 * (count := len(part.index))
            if part.signals or first + count == last:
                count = int(part.index.searchsorted(part.first_signal or part.index[-1])) + 1
                pieces.append(head(part, count))
                first, width = first + count, min(2 * count + 16, 4096)
                if len(pieces) == 1000:
                    done, pieces = [*done, joined(pieces)], []
            if first == last:
                whole = joined(done + pieces)
                return replace(whole, chart=chart, _reference=run._reference, _options=run._options)
            if (work := work + cost) > MAX_WORK:
                raise ValueError(
                    f"{chart._name} estimates again at each reset, which takes too long with "
                    f"{cost:,} values in Phase I and so many signals: give a shorter reference"
                )
            part = chart.monitor(samples.take(np.arange(first, min(first + width, last))), **known)


def _thinned(run: Run[Any]) -> Run[Any]:
    """A rule fires on the latest points that satisfy it: so still, if all follow the restart."""
    kept, before, last = list[Signal](), 0, 0
    for signal in run.signals:
        if min(signal.points) > (before if signal.sample == last else last):
            kept.append(signal)
            before, last = before if signal.sample == last else last, signal.sample
    starts = np.unique(run.index.searchsorted([0, *(x.sample for x in kept)], "right"))
    starts, spread = starts[starts < len(run.index)], run.spread
    if spread:
        values, own = spread.statistic.copy(), {*spread.signals}
        if not run.chart._ragged:  # moving ranges
            values[starts] = np.nan
        spread = replace(spread, statistic=values, signals=tuple(x for x in kept if x in own))
    return replace(run, signals=tuple(kept), spread=spread, _starts=tuple(starts.tolist()))
