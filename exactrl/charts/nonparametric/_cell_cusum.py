"""The compiled steps of the G-CUSUM (Li and Qiu 2020) and the G-MCUSUM (Xue and Qiu 2021).

Each observation goes through four steps.

1. Decorrelate it from the observations since the CUSUM was last 0, whose number is called the
   spring length (_decorrelation.py).
2. Find each variable's category among the quantiles of its earlier decorrelated values
   (_quantiles.py). The categories of all the variables together make a cell.
3. Add that cell to a CUSUM of observed and expected counts (`cusum_step`).
4. If the chart has not signalled, update every estimate with the observation.

A kernel cannot allocate, so its caller gives it both the state and the scratch arrays.
"""

from exactrl.charts.nonparametric._decorrelation import (
    fit_predictor,
    remember,
    standardised_error,
    update_moments,
)
from exactrl.charts.nonparametric._quantiles import category, insert
from exactrl.numerics._compile import kernel
from exactrl.numerics._types import Floats, Ints

# The columns of `counters`, which has a row for each run.
COUNT = 0  # the observations on which the estimates rest
SPRING_LENGTH = 1
FROZEN = 2  # 1 if the estimates are no longer updated
LAGS_ASKED = 3  # the spring length for which the predictor was last fitted, or STALE
LAGS_USED = 4  # fewer than were asked for, if a covariance matrix was not positive definite
SHORTENED = 5  # how often that has happened
STALE = -1


@kernel
def cusum_step(cell: int, chances: Floats, excess: Floats, expected: Floats, k: float) -> float:
    """Add an observation to the CUSUM of cell counts of Qiu (2008), and return its statistic.

    `expected` has the cells' expected counts, and `excess` their observed less expected counts.
    Both are shrunk by the factor that takes k off Pearson's chi-squared, or else set to 0.
    """
    excess[cell] += 1
    pearson = 0.0
    for i in range(len(chances)):
        excess[i] -= chances[i]
        expected[i] += chances[i]
        pearson += excess[i] * excess[i] / expected[i]
    shrink = 1 - k / pearson if pearson > k else 0.0
    for i in range(len(chances)):
        excess[i] *= shrink
        expected[i] *= shrink
    return max(pearson - k, 0.0)


@kernel
def run_on_cells(
    cells: Ints, chances: Floats, sums: Floats, k: float, limits: Floats, scores: Floats
) -> None:
    """Step 3 alone, on cells that are given, up to each run's first signal."""
    for run in range(cells.shape[0]):
        for t in range(cells.shape[1]):
            scores[run, t] = cusum_step(int(cells[run, t]), chances, sums[run, 0], sums[run, 1], k)
            if scores[run, t] > limits[t]:
                break


@kernel
def _update_chances(chances: Floats, cell: int, count: int) -> None:
    """Take in observation number `count`. A chance is proportional to its cell's count plus 1."""
    share = 1 / (count + len(chances))
    for i in range(len(chances)):
        chances[i] *= 1 - share
    chances[cell] += share


@kernel
def run_on_observations(
    data: Floats, limits: Floats, scores: Floats,
    k: float, stop: bool, decorrelates: bool, adaptive: bool, counters: Ints,
    mean: Floats, gamma: Floats, past: Floats, weights: Floats, whitener: Floats,
    values: Floats, windows: Floats, spans: Ints,
    chances: Floats, sums: Floats,
    rows: Floats, squares: Floats, work: Floats, point: Floats,
) -> None:  # fmt: skip
    """All four steps, which fill `scores` from `data`, shaped (runs, points, variables).

    With `stop`, a run ends at its first signal. If `adaptive`, the cells' chances are updated too.
    The arrays come a line to a step: `mean` to `whitener` are described in _decorrelation.py,
    `values` to `spans` in _quantiles.py, and `sums` has the two arrays of `cusum_step`. Each of
    those has a row for each run. The last four are scratch.
    """
    p, categories = data.shape[2], windows.shape[2] + 1
    max_lag = past.shape[1] // p
    for run in range(data.shape[0]):
        counter, own_chances = counters[run], chances[run]
        for t in range(data.shape[1]):
            x, count, spring = data[run, t], counter[COUNT], counter[SPRING_LENGTH]

            if decorrelates:
                if counter[LAGS_ASKED] != spring:
                    counter[LAGS_ASKED] = spring
                    counter[LAGS_USED] = fit_predictor(
                        gamma[run], spring, weights[run], whitener[run], rows, squares
                    )
                lags = counter[LAGS_USED]
                if lags < spring:
                    counter[SHORTENED] += 1
                standardised_error(
                    x, mean[run], past[run], lags, weights[run], whitener[run], work, point
                )
            else:
                for i in range(p):
                    point[i] = x[i]

            cell = 0  # the variables' categories are its digits
            for i in range(p):
                digit = category(point[i], values[run, i, :count], windows[run, i], spans[run, i])
                cell = cell * categories + digit

            score = cusum_step(cell, own_chances, sums[run, 0], sums[run, 1], k)
            scores[run, t] = score
            if score > limits[t]:
                counter[FROZEN] = 1
                if stop:
                    break
            counter[SPRING_LENGTH] = min(spring + 1, max_lag) if score > 0 else 0

            if not counter[FROZEN]:
                counter[COUNT] = count + 1
                counter[LAGS_ASKED] = STALE
                update_moments(x, count + 1, mean[run], gamma[run], past[run], work)
                for i in range(p):
                    values[run, i, count] = point[i]
                    insert(point[i], windows[run, i], spans[run, i])
                if adaptive:
                    _update_chances(own_chances, cell, count + 1)
            remember(x, past[run])
