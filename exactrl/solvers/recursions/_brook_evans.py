"""The Markov chain of Brook and Evans (1972): the statistic is rounded to the middle of a cell.

Its error falls only as the square of the number of cells. It is here for teaching, and as a check
on the integral equation with which it shares nothing.
"""

import math
from functools import cache
from typing import Any, cast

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
from exactrl.solvers.integral.nystrom._law import RecursionScheme
from exactrl.solvers.recursions._schemes import CUSUMScheme, EWMAScheme
from exactrl.statistics._law import Gaussian, Moments, Timeline

MAX_CELLS = 300
MAX_PAIRED_CELLS = 40


def brook_evans(scheme: RecursionScheme, states: object, points: Timeline) -> RunLength:
    """The chain's run length. Its `error` is its distance from the chart's."""
    data, start = points.final.moments(DOUBLE), points.start
    plain = isinstance(points.final, Gaussian) and not (points.tau or points.drift)
    if isinstance(scheme, EWMAScheme):
        plain = plain and not (scheme.shewhart or scheme.varying or scheme.limits)
    else:
        plain = plain and isinstance(scheme, CUSUMScheme) and not scheme.shewhart and scheme.even
    if not plain:
        raise ValueError(
            "states is for a plain EWMA or CUSUM of normal means, and no drift or tau: omit it"
        )
    data = Moments(cast(EWMAScheme, scheme).sign * data.mean, data.sd)
    paired = isinstance(scheme, CUSUMScheme) and scheme.two
    cells = integer("states", states, 2, MAX_PAIRED_CELLS if paired else MAX_CELLS)
    changed, first, labels = _chain(scheme, cells, data, data)
    in_control = cache(lambda: _chain(scheme, cells, data, Moments(0, 1))[0])
    zero_state = masses = np.eye(len(labels))[first]
    if start != "zero":
        with DOUBLE.active():
            restarts = np.outer(in_control()[:, -1], zero_state) * (start == "cyclical")
            masses = long_run(DOUBLE, in_control()[:, :-1] + restarts, zero_state)

    def chain(rows: Floats, masses: Floats) -> MarkovChain:
        rows = np.where(rows < 1e-250, 0, rows)  # such chances would call for ball arithmetic
        return MarkovChain(rows[:, :-1], rows[:, -1], masses, states=labels)

    shown = chain(changed, masses)
    shown._change = lambda: change_between(
        chain(in_control(), zero_state), chain(changed, zero_state), FLOAT
    )(False)
    length = shown.run_length()
    length._law.method = f"Brook-Evans approximation: {length.method}"
    length._law.bias = abs(length.mean() - scheme.run_length(points).mean())
    return length


def _chain(scheme: Any, cells: int, like: Moments, data: Moments) -> tuple[Any, int, list[str]]:
    """The rows of N with the chance of a signal last, the starting state, and the labels."""
    if isinstance(scheme, EWMAScheme):
        unit, rho, k = float(scheme.lam), 1 - float(scheme.lam), 0.0
        spread = 1 / math.sqrt(unit * (2 - unit))
        floor = -scheme.L if scheme.two else scheme.barrier
        if floor is None:  # too low to matter to an approximation
            lowest = min(scheme.start, 0, like.mean / unit / spread)
            floor = lowest - max(like.sd, 1) * math.sqrt(4.61 * 6)
        low, high, start = (float(x) * spread for x in (floor, scheme.L, scheme.start))
    else:
        unit, rho, k = 1.0, 1.0, float(scheme.k[1])
        low, high, start = 0.0, float(scheme.h[1]), float(scheme.start[1])
    absorbs = isinstance(scheme, EWMAScheme) and scheme.two
    width = (high - low) / (cells if absorbs else cells - 0.5)  # a barrier is a cell's middle
    edges = high - width * np.arange(cells, -1, -1)
    middles = edges[1:] - width / 2
    edges[0] = edges[0] if absorbs else -math.inf
    signs = [1, -1] if isinstance(scheme, CUSUMScheme) and scheme.two else [1]
    first = (int(np.abs(middles - start).argmin()),) * len(signs)
    found = (
        [(i,) for i in range(cells)] if len(signs) == 1 else list(dict.fromkeys([first, (0, 0)]))
    )
    numbers, rows = {state: i for i, state in enumerate(found)}, []
    for state in found:
        # Cut the line of the next point wherever one of the statistics changes cell.
        bases = [rho * middles[cell] - k for cell in state]
        cuts = np.concatenate(
            [sign * (edges - base) for sign, base in zip(signs, bases, strict=True)]
        )
        cuts = np.unique(cuts[np.isfinite(cuts)].round(12))
        z = (np.concatenate([[-math.inf], cuts, [math.inf]]) - data.mean) / data.sd
        chances = intervals(ndtr(z), ndtr(-z))
        points = np.concatenate([[cuts[0] - 1], (cuts[:-1] + cuts[1:]) / 2, [cuts[-1] + 1]])
        targets = [
            np.searchsorted(edges, base + sign * points) - 1
            for sign, base in zip(signs, bases, strict=True)
        ]
        row: dict[int, float] = {}
        for target, chance in zip(
            zip(*(t.tolist() for t in targets), strict=True), chances, strict=True
        ):
            if all(0 <= cell < cells for cell in target) and target not in numbers:
                numbers[target] = len(found)
                found.append(target)
            row[numbers.get(target, -1)] = row.get(numbers.get(target, -1), 0) + chance
        rows.append(row)
    whole = np.zeros((len(found), len(found) + 1))
    for i, row in enumerate(rows):
        whole[i, list(row)] = list(row.values())
    labels = [
        ", ".join(f"{round(unit * middles[cell], 12) + 0:.6g}" for cell in state) for state in found
    ]
    return whole, numbers[first], labels
