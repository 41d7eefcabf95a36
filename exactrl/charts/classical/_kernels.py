"""Compiled recursions and counts. Arrays have one row for each run."""

from typing import Any

from exactrl.numerics._compile import kernel


@kernel
def cusum(x: Any, sums: Any, k: float, weight: float) -> None:
    """Replace points by the upper sum, or the weighted lower if larger. `sums` carries both."""
    for run in range(x.shape[0]):
        upper, lower = sums[run, 0], sums[run, 1]
        for t in range(x.shape[1]):
            upper, lower = max(upper + x[run, t] - k, 0.0), max(lower - x[run, t] - k, 0.0)
            x[run, t] = max(upper, lower * weight)
        sums[run, 0], sums[run, 1] = upper, lower


@kernel
def ewma(x: Any, last: Any, lam: float, floor: float) -> None:
    """Replace points by their moving average."""
    for run in range(x.shape[0]):
        for t in range(x.shape[1]):
            x[run, t] = last[run] = max((1 - lam) * last[run] + lam * x[run, t], floor)


@kernel
def ratios(x: Any, last: Any) -> None:
    """Replace likelihood ratios by the Shiryaev-Roberts statistic."""
    for run in range(x.shape[0]):
        for t in range(x.shape[1]):
            x[run, t] = last[run] = min((1 + last[run]) * x[run, t], 1e305)


@kernel
def count_marks(marks: Any, k: int, w: int, fired: Any) -> None:
    """Set `fired`, which covers the last points, to 1 where a mark makes k of the last w."""
    earlier = marks.shape[1] - fired.shape[1]
    for run in range(marks.shape[0]):
        count = 0
        for t in range(marks.shape[1]):
            count += marks[run, t]
            if t >= w:
                count -= marks[run, t - w]
            if count >= k and marks[run, t] and t >= earlier:
                fired[run, t - earlier] = 1.0
