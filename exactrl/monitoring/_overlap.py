"""Which of the samples that a run is resumed with it has already seen."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from exactrl.files._order import timelines
from exactrl.files._samples import Samples
from exactrl.numerics._errors import DataWarning
from exactrl.numerics._types import Floats


def unseen(later: Samples, earlier: Sequence[Samples]) -> Samples:
    """The later samples without those that came before, as in a file that has grown."""
    seen = {x: row for part in earlier for x, row in zip(_keys(part), part.values, strict=False)}
    labels, keys = list(map(str, later.labels or ())), _keys(later)
    again = [i for i, each in enumerate(keys) if each in seen]
    same = sum(np.array_equal(seen[keys[i]], later.values[i]) for i in again)
    if not again or all(type(label) is int for label in later.labels or ()):  # mere positions?
        again = again if same == len(again) and _telling(later.values[again]) else []
        again = again or list(range(_repeated(later, earlier)))
        same = len(again)
    elif 2 * same <= len(again) and not timelines([labels[i] for i in again[:200]])[1]:
        warnings.warn(
            f"{len(again)} label(s) came before with other values, first {labels[again[0]]!r}; "
            "they are taken for new samples",
            DataWarning,
            stacklevel=3,
        )
        return later
    if not again:
        return later
    warnings.warn(
        f"left out {len(again)} of {len(later.index)} samples as already seen"
        + (f", first {labels[again[0]]!r}" if labels else "")
        + f"; {len(again) - same} had other values before, which stand" * (same < len(again)),
        DataWarning,
        stacklevel=3,
    )
    kept = np.delete(np.arange(len(later.index)), again)
    gone = later.index[again]
    if again == list(range(len(again))):  # so are the gaps among them
        gone = np.arange(1, gone[-1] + 1)
    index = later.index[kept] - np.searchsorted(gone, later.index[kept])
    return replace(later.take(kept), index=index, count=later.count - len(gone))


def _keys(samples: Samples) -> list[object]:
    """Labels may start again in each stage."""
    labels = map(str, samples.labels or ())
    return [*zip(labels, samples.stages, strict=False)] if samples.stages else [*labels]


def _telling(values: Floats) -> bool:
    """Whether these values would hardly come again by chance."""
    return len(np.unique(values)) > 7


def _repeated(later: Samples, earlier: Sequence[Samples]) -> int:
    """How many of the first samples go over the earlier values again, to the end of either."""
    before, after = np.concatenate([part.values.ravel() for part in earlier]), later.values.ravel()
    starts = np.arange(max(len(before) - 7, 0))
    for at, value in enumerate(after[:8]):
        starts = starts[before[starts + at] == value]
    for start in starts[:100]:
        common = before[start : start + len(after)]
        if np.array_equal(common, after[: len(common)]) and _telling(common):
            return len(common) // later.values.shape[1]
    return 0
