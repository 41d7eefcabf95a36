"""Starting a chart afresh after each signal.

Any chart is restarted by running it again on the samples that follow the signal. Running it on all
of them each time would be quadratic, so it is run on a window, which doubles until it holds a
signal. A chart of runs rules need not be run again at all: some of its signals are just dropped.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from exactrl.monitoring._run import Run, Signal
from exactrl.monitoring._segments import joined, truncated
from exactrl.numerics._errors import ExactrlWarning
from exactrl.numerics._silence import silenced

MAX_WORK = 2 * 10**8
"""The most values of Phase I that are gone through, over all restarts."""
_MAX_FIRST_WINDOW = 4096
"""After one long wait for a signal, the next may be short, and a wider window would be wasted."""
_BATCH = 1000
"""Segments are joined so many at a time, since each takes far more memory than its samples."""


def restarted(run: Run[Any]) -> Run[Any]:
    """What the run would have been, had the chart started afresh after each signal."""
    if run.chart._by_rules:
        return _with_rules_restarted(run)
    segments, batches = _segments(run), []
    with silenced(ExactrlWarning):  # the whole run has given them
        batch = list(islice(segments, _BATCH))
        while batch:
            batches.append(joined(batch))
            batch = list(islice(segments, _BATCH))
    whole = joined(batches)
    return replace(whole, chart=run.chart, _reference=run._reference, _options=run._options)


def _segments(run: Run[Any]) -> Iterator[Run[Any]]:
    """The run from each start to its first signal, or to the end of the data."""
    chart, options = run.chart, run._options
    if run._reference is not None:
        options = chart._settled(run._reference, options)
    cost = options["reference"].values.size if "reference" in options else 0
    first, end, window, work = 0, len(run.index), run, 0
    while True:
        count = len(window.index)
        width = 2 * count
        if window.signals or first + count == end:
            count = int(window.index.searchsorted(window.first_signal or window.index[-1])) + 1
            yield truncated(window, count)
            first += count
            width = min(2 * count + 16, _MAX_FIRST_WINDOW)  # the next wait may be like this one
        if first == end:
            return
        work += cost
        if work > MAX_WORK:
            raise ValueError(
                f"{chart._name} estimates again at each reset, which takes too long with "
                f"{cost:,} values in Phase I and so many signals: give a shorter reference"
            )
        samples = run._samples.take(np.arange(first, min(first + width, end)))
        window = chart.monitor(samples, **options)


def _with_rules_restarted(run: Run[Any]) -> Run[Any]:
    """Keep the signals whose points all follow the last restart.

    That is enough, because a rule fires on the latest points that satisfy it.
    """
    kept: list[Signal] = []
    restart = 0  # the last sample that signalled before the one at hand
    for signal in run.signals:
        if kept and kept[-1].sample < signal.sample:
            restart = kept[-1].sample
        if min(signal.points) > restart:
            kept.append(signal)
    starts = np.unique(run.index.searchsorted([0, *(signal.sample for signal in kept)], "right"))
    starts = starts[starts < len(run.index)]
    spread = run.spread
    if spread:
        values, own = spread.statistic.copy(), set(spread.signals)
        if run.chart._takes == "single values":  # these are moving ranges, and none spans a restart
            values[starts] = np.nan
        spread = replace(spread, statistic=values, signals=tuple(x for x in kept if x in own))
    return replace(run, signals=tuple(kept), spread=spread, _starts=tuple(starts.tolist()))
