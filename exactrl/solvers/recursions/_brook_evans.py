"""The Markov chain of Brook and Evans (1972): the statistic is rounded to the middle of a cell.

The interval between the limits is cut into equal cells, which are the chain's states. A two-sided
CUSUM has a pair of cells for its state. The error falls only as the square of the number of cells,
and is reported as the distance from the integral equation's ARL. The chain is here for teaching,
and as a check on that equation, with which it shares nothing.
"""

import math
from collections import defaultdict
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._axis import intervals
from exactrl.numerics._checks import integer
from exactrl.numerics._precision import FLOAT
from exactrl.numerics._types import Floats
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._markov import MarkovChain, change_between
from exactrl.runlength._steady import long_run
from exactrl.solvers._scheme import Scheme
from exactrl.solvers.integral.nystrom._state_space import normal_reach
from exactrl.solvers.recursions._cusum import UPPER, CUSUMScheme
from exactrl.solvers.recursions._ewma import EWMAScheme
from exactrl.statistics._law import Gaussian, Timeline

MAX_CELLS = 300
MAX_PAIRED_CELLS = 40
_BARRIER_DIGITS = 6  # an EWMA with no barrier is given one, too low to change so many digits
_SIGNAL = -1  # the column of the chance of a signal

_State: TypeAlias = tuple[int, ...]
"""The cell of each statistic."""


class _CellSet(NamedTuple):
    """The cells of x' = rho x + sign Y - k, with one statistic for each of the `signs`."""

    edges: Floats
    middles: Floats
    rho: float
    k: float
    signs: tuple[int, ...]
    start: _State
    label_scale: float
    """What turns x into the plotted statistic."""


def brook_evans(scheme: Scheme, states: object, points: Timeline) -> RunLength:
    """The run length of the chain with so many cells. Its `error` is its bias."""
    plain = _require_plain(scheme, points)
    mean, sd = points.final.moments(DOUBLE)
    mean *= plain.sign
    paired = isinstance(plain, CUSUMScheme) and plain.two_sided
    count = integer("states", states, 2, MAX_PAIRED_CELLS if paired else MAX_CELLS)
    if isinstance(plain, EWMAScheme):
        grid = _ewma_cells(plain, count, float(mean), float(sd))
    else:
        grid = _cusum_cells(plain, count)

    changed, reached = _transitions(grid, float(mean), float(sd))
    in_control = cache(lambda: _transitions(grid, 0, 1)[0])
    zero_state = masses = np.eye(len(reached))[reached.index(grid.start)]
    if points.start != "zero":
        matrix, exits = in_control()[:, :_SIGNAL], in_control()[:, _SIGNAL]
        if points.start == "cyclical":
            matrix = matrix + np.outer(exits, zero_state)
        with DOUBLE.active():
            masses = long_run(DOUBLE, matrix, zero_state)
    labels = [_label(grid, state) for state in reached]

    def chain(rows: Floats, start: Floats) -> MarkovChain:
        rows = np.where(rows < 1e-250, 0, rows)  # such chances would call for ball arithmetic
        return MarkovChain(rows[:, :_SIGNAL], rows[:, _SIGNAL], start, states=labels)

    shown = chain(changed, masses)
    shown._change = lambda: change_between(
        chain(in_control(), zero_state), chain(changed, zero_state), FLOAT
    )(False)
    shown._about_states = (
        "The range of the statistic is cut into equal cells, and the statistic is rounded to the "
        "middle of its cell (Brook and Evans 1972). Each label is such a middle, or one for each "
        "sum. It is negated for a chart that watches the lower side."
    )
    length: Any = shown.run_length()
    length._law.origin = points.start, 0
    length._law.method = f"Brook-Evans approximation: {length.method}"
    length._law.bias = abs(length.mean() - scheme.run_length(points).mean())
    return length


def _require_plain(scheme: Scheme, points: Timeline) -> EWMAScheme | CUSUMScheme:
    if isinstance(points.final, Gaussian) and not (points.tau or points.drift):
        if isinstance(scheme, EWMAScheme):
            if not (scheme.shewhart or scheme.varying or scheme.limits):
                return scheme
        elif isinstance(scheme, CUSUMScheme) and scheme.sides_alike and not scheme.shewhart:
            return scheme
    raise ValueError(
        "states is for a plain EWMA or CUSUM of normal means, and no drift or tau: omit it"
    )


def _ewma_cells(scheme: EWMAScheme, count: int, mean: float, sd: float) -> _CellSet:
    """The cells of an EWMA, whose points will have this mean and deviation."""
    lam = float(scheme.lam)
    steady_sd = 1 / math.sqrt(lam * (2 - lam))
    lowest = -scheme.L if scheme.two_sided else scheme.barrier
    if lowest is None:
        centre = min(scheme.start, 0, mean / lam / steady_sd)
        lowest = centre - max(sd, 1) * normal_reach(_BARRIER_DIGITS)
    low, high, start = (float(x) * steady_sd for x in (lowest, scheme.L, scheme.start))
    edges, middles = _equal_cells(low, high, count, reflecting=not scheme.two_sided)
    first = int(np.abs(middles - start).argmin())
    return _CellSet(edges, middles, 1 - lam, 0.0, (1,), (first,), label_scale=lam)


def _cusum_cells(scheme: CUSUMScheme, count: int) -> _CellSet:
    edges, middles = _equal_cells(0.0, float(scheme.h[UPPER]), count, reflecting=True)
    signs = (1, -1) if scheme.two_sided else (1,)
    first = int(np.abs(middles - float(scheme.start[UPPER])).argmin())
    start = (first,) * len(signs)
    return _CellSet(edges, middles, 1.0, float(scheme.k[UPPER]), signs, start, label_scale=1.0)


def _equal_cells(low: float, high: float, count: int, reflecting: bool) -> tuple[Floats, Floats]:
    """The edges and the middles. A barrier is the middle of a cell that takes all below it."""
    width = (high - low) / (count - 0.5 if reflecting else count)
    edges = high - width * np.arange(count, -1, -1)
    middles = edges[1:] - width / 2
    if reflecting:
        edges[0] = -math.inf
    return edges, middles


def _transitions(grid: _CellSet, mean: float, sd: float) -> tuple[Floats, list[_State]]:
    """The transition matrix with the chances of a signal as a last column, and its states.

    Of the pairs of cells, only those that can be reached are states.
    """
    count = len(grid.middles)
    states: list[_State] = [(cell,) for cell in range(count)]
    if len(grid.signs) == 2:
        states = list(dict.fromkeys([grid.start, (0, 0)]))
    numbers = {state: i for i, state in enumerate(states)}
    rows = []
    for state in states:  # the list grows as further states are reached
        row: dict[int, float] = defaultdict(float)
        for target, chance in _moves(grid, state, mean, sd):
            if target not in numbers and all(0 <= cell < count for cell in target):
                numbers[target] = len(states)
                states.append(target)
            row[numbers.get(target, _SIGNAL)] += chance
        rows.append(row)
    matrix = np.zeros((len(states), len(states) + 1))
    for i, row in enumerate(rows):
        matrix[i, list(row)] = list(row.values())
    return matrix, states


def _moves(grid: _CellSet, state: _State, mean: float, sd: float) -> list[tuple[_State, float]]:
    """Where the next point may lead, with the chances. A cell out of range is a signal."""
    statistics = [
        (grid.rho * grid.middles[cell] - grid.k, sign)
        for cell, sign in zip(state, grid.signs, strict=True)
    ]
    # Cut the line of the next point wherever one of the statistics changes cell.
    cuts = np.concatenate([sign * (grid.edges - base) for base, sign in statistics])
    cuts = np.unique(cuts[np.isfinite(cuts)].round(12))  # so that equal cuts are not told apart
    z = (np.concatenate([[-math.inf], cuts, [math.inf]]) - mean) / sd
    chances = intervals(ndtr(z), ndtr(-z))
    within = np.concatenate([[cuts[0] - 1], (cuts[:-1] + cuts[1:]) / 2, [cuts[-1] + 1]])
    cells = [np.searchsorted(grid.edges, base + sign * within) - 1 for base, sign in statistics]
    targets = zip(*(each.tolist() for each in cells), strict=True)
    return list(zip(targets, chances, strict=True))


def _label(grid: _CellSet, state: _State) -> str:
    # Adding 0 turns a rounded -0.0 into 0.0.
    values = (round(grid.label_scale * grid.middles[cell], 12) + 0 for cell in state)
    return ", ".join(f"{value:.6g}" for value in values)
