"""Runs cut short, moved along and put end to end. They are `Run`s, whose module needs this one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, chain
from typing import Any

import numpy as np

from exactrl.files._samples import end_to_end


def head(run: Any, count: int) -> Any:
    """The run as far as so many samples."""

    def cut(x: Any) -> Any:
        return x[:count].copy() if isinstance(x, np.ndarray) else x

    last = run.index[count - 1]
    return replace(
        run,
        _samples=run._samples.take(np.arange(count)),
        statistic=cut(run.statistic),
        limits=tuple(map(cut, run.limits)),
        signals=tuple(signal for signal in run.signals if signal.sample <= last),
        _lines={name: cut(x) for name, x in run._lines.items()},
        _series={name: cut(x) for name, x in run._series.items()},
        spread=run.spread and head(run.spread, count),
    )


def moved(run: Any, by: int) -> Any:
    """The run with so much added to the number of each sample."""
    signals = [
        x._replace(sample=x.sample + by, points=tuple(point + by for point in x.points))
        for x in run.signals
    ]
    spread = run.spread and moved(run.spread, by)
    return replace(run, _samples=run._samples.moved(by), signals=tuple(signals), spread=spread)


def joined(runs: Sequence[Any]) -> Any:
    """Runs whose numbers follow on, as one. A line that differs among them becomes an array."""
    if len(runs) == 1:
        return runs[0]
    sizes = [len(run.index) for run in runs]

    def line(levels: Sequence[Any]) -> Any:
        if not any(isinstance(x, np.ndarray) or x != levels[0] for x in levels):
            return levels[0]
        pairs = zip(sizes, levels, strict=True)
        return np.concatenate([np.full(n, np.nan if x is None else x) for n, x in pairs])

    def named(maps: Sequence[Any]) -> dict[str, Any]:
        return {name: line([x.get(name) for x in maps]) for name in dict.fromkeys(chain(*maps))}

    firsts = zip(runs, accumulate(sizes, initial=0), strict=False)
    return replace(
        runs[0],
        _samples=end_to_end([run._samples for run in runs]),
        statistic=line([run.statistic for run in runs]),
        limits=tuple(map(line, zip(*(run.limits for run in runs), strict=True))),
        signals=tuple(chain(*(run.signals for run in runs))),
        _lines=named([run._lines for run in runs]),
        _series=named([run._series for run in runs]),
        residuals=line([run.residuals for run in runs]),
        diagnosis=next((run.diagnosis for run in runs if run.diagnosis), None),
        spread=runs[0].spread and joined([run.spread for run in runs]),
        _starts=tuple(first + at for run, first in firsts for at in run._starts),
    )
