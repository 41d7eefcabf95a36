"""The compiled G-CUSUM and G-MCUSUM: decorrelate, categorise, accumulate, learn."""

from exactrl.charts.nonparametric._predict import learn, predictor, remember, whiten
from exactrl.charts.nonparametric._quantiles import category, insert
from exactrl.numerics._compile import kernel
from exactrl.numerics._types import Floats, Ints

COUNT, SPRING, FROZEN, ASKED, ORDER, SHORTENED = range(6)
"""The columns of `counters`: observations learnt; the spring length; whether learning has stopped;
the order of the predictor that is kept, as asked for and as reached; how often those differed."""


@kernel
def accumulate(cell: int, chances: Floats, excess: Floats, expected: Floats, k: float) -> float:
    """One step of the CUSUM of cell counts (Qiu 2008). `excess` is observed minus expected."""
    excess[cell] += 1
    distance = 0.0
    for i in range(len(chances)):
        excess[i] -= chances[i]
        expected[i] += chances[i]
        distance += excess[i] * excess[i] / expected[i]
    shrink = 1 - k / distance if distance > k else 0.0
    for i in range(len(chances)):
        excess[i] *= shrink
        expected[i] *= shrink
    return max(distance - k, 0.0)


@kernel
def categorical(
    cells: Ints, chances: Floats, sums: Floats, k: float, limits: Floats, scores: Floats
) -> None:
    """The CUSUM on cells that are given, up to each run's first signal."""
    for run in range(cells.shape[0]):
        for t in range(cells.shape[1]):
            scores[run, t] = accumulate(int(cells[run, t]), chances, sums[run, 0], sums[run, 1], k)
            if scores[run, t] > limits[t]:
                break


@kernel
def general(
    data: Floats, limits: Floats, scores: Floats, k: float, stop: bool, raw: bool, adaptive: bool,
    counters: Ints, mean: Floats, gamma: Floats, past: Floats, weights: Floats, white: Floats,
    values: Floats, windows: Floats, spans: Ints, chances: Floats, sums: Floats,
    rows: Floats, squares: Floats, work: Floats, star: Floats,
) -> None:  # fmt: skip
    """The whole chart. If `raw`, observations are categorised as they are."""
    p, parts = data.shape[2], windows.shape[2] + 1
    w = past.shape[1] // p
    for run in range(data.shape[0]):
        state, cells = counters[run], chances[run]
        for t in range(data.shape[1]):
            x, count = data[run, t], state[COUNT]
            if raw:
                for i in range(p):
                    star[i] = x[i]
            else:
                if state[ASKED] != state[SPRING]:
                    state[ASKED] = state[SPRING]
                    state[ORDER] = predictor(
                        gamma[run], state[SPRING], weights[run], white[run], rows, squares
                    )
                state[SHORTENED] += state[ORDER] < state[SPRING]
                whiten(x, mean[run], past[run], state[ORDER], weights[run], white[run], work, star)
            cell = 0
            for i in range(p):
                cell = cell * parts + category(
                    star[i], values[run, i, :count], windows[run, i], spans[run, i]
                )
            score = scores[run, t] = accumulate(cell, cells, sums[run, 0], sums[run, 1], k)
            if score > limits[t]:
                state[FROZEN] = 1
                if stop:
                    break
            state[SPRING] = min(state[SPRING] + 1, w) if score > 0 else 0
            if not state[FROZEN]:
                state[COUNT], state[ASKED] = count + 1, -1
                learn(x, count + 1, mean[run], gamma[run], past[run], work)
                for i in range(p):
                    values[run, i, count] = star[i]
                    insert(star[i], windows[run, i], spans[run, i])
                if adaptive:  # each cell's count, plus 1, over the total of those
                    share = 1 / (count + 1 + len(cells))
                    for i in range(len(cells)):
                        cells[i] *= 1 - share
                    cells[cell] += share
            remember(x, past[run])
