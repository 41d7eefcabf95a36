"""Starting afresh after each signal, for any chart, by running it again on what follows."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from exactrl.monitoring._pieces import head, joined
from exactrl.monitoring._run import Run
from exactrl.numerics._errors import ExactrlWarning

MAX_WORK = 2 * 10**8
"""The most values of Phase I that are gone through, over all restarts."""


def restarted(run: Run[Any]) -> Run[Any]:
    """A window doubles until it holds a signal, so the work is linear in the data."""
    chart, samples, known = run.chart, run._samples, run._options
    if run._reference is not None:
        known = chart._settled(run._reference, known)
    cost = known["reference"].values.size if "reference" in known else 0
    done, pieces = list[Run[Any]](), list[Run[Any]]()
    first, last, part, work = 0, len(run.index), run, 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExactrlWarning)  # the whole run has given them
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
