"""Segments of a `Run`: its first samples, the run renumbered, and runs put end to end.

The runs are typed as `Any`, because the module of `Run` imports this one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, chain
from typing import Any

import numpy as np

from exactrl.files._samples import end_to_end


def truncated(run: Any, count: int) -> Any:
    """The run as far as so many samples."""

    def cut(line: Any) -> Any:
        return line[:count].copy() if isinstance(line, np.ndarray) else line

    last = run.index[count - 1]
    return replace(
        run,
        _samples=run._samples.take(np.arange(count)),
        statistic=cut(run.statistic),
        limits=tuple(map(cut, run.limits)),
        signals=tuple(signal for signal in run.signals if signal.sample <= last),
        _lines={name: cut(line) for name, line in run._lines.items()},
        _series={name: cut(line) for name, line in run._series.items()},
        spread=run.spread and truncated(run.spread, count),
    )


def renumbered(run: Any, by: int) -> Any:
    """The run with so much added to the number of each sample."""
    signals = tuple(
        signal._replace(sample=signal.sample + by, points=tuple(at + by for at in signal.points))
        for signal in run.signals
    )
    spread = run.spread and renumbered(run.spread, by)
    return replace(run, _samples=run._samples.moved(by), signals=signals, spread=spread)


def joined(runs: Sequence[Any]) -> Any:
    """Runs whose numbers follow on, as one. A line that differs among them becomes an array."""
    if len(runs) == 1:
        return runs[0]
    sizes = [len(run.index) for run in runs]
    offsets = zip(runs, accumulate(sizes, initial=0), strict=False)
    sides = zip(*(run.limits for run in runs), strict=True)
    return replace(
        runs[0],
        _samples=end_to_end([run._samples for run in runs]),
        statistic=_joined_line([run.statistic for run in runs], sizes),
        limits=tuple(_joined_line(side, sizes) for side in sides),
        signals=tuple(chain.from_iterable(run.signals for run in runs)),
        _lines=_joined_lines([run._lines for run in runs], sizes),
        _series=_joined_lines([run._series for run in runs], sizes),
        residuals=_joined_line([run.residuals for run in runs], sizes),
        diagnosis=next((run.diagnosis for run in runs if run.diagnosis), None),
        spread=runs[0].spread and joined([run.spread for run in runs]),
        _starts=tuple(offset + start for run, offset in offsets for start in run._starts),
    )


def _joined_line(parts: Sequence[Any], sizes: Sequence[int]) -> Any:
    """Each part is a level, an array or None, which becomes NaN beside the others."""
    if not any(isinstance(part, np.ndarray) or part != parts[0] for part in parts):
        return parts[0]
    levels = [np.nan if part is None else part for part in parts]
    return np.concatenate([np.full(n, level) for n, level in zip(sizes, levels, strict=True)])


def _joined_lines(parts: Sequence[Mapping[str, Any]], sizes: Sequence[int]) -> dict[str, Any]:
    names = dict.fromkeys(chain.from_iterable(parts))
    return {name: _joined_line([part.get(name) for part in parts], sizes) for name in names}
