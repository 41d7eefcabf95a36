"""How rare the signals of a linear recursion are, when its points hardly stray from their rest."""

import math

import numpy as np

from exactrl.numerics._types import Floats
from exactrl.solvers.recursion._track import Track

_ROUNDING = 1e-13  # as in `Track.beyond`: values that are this close count as equal


def least_push(track: Track, strides: Floats, exponent: int) -> Floats:
    """The least sum of |push|^exponent / 2 that takes x above `high`, from where strides keep it.

    Over t steps the pushes must make up one gap. For squares they share it as their weights do,
    and the best t lies beside the least of a smooth function; otherwise one push is best.
    """
    rho, high = float(track.rho), float(track.high)
    low = float(track.low) if track.held and track.low is not None else -math.inf
    with np.errstate(all="ignore"):
        if rho == 1:
            rest = np.where(track.held & (strides < 0), low, math.inf)
            best = (high - low) / -strides
        else:
            rest = np.maximum(level := strides / (1 - rho), low)
            best = np.log(np.maximum((rest - level) / (high - level), 1e-30)) / np.log(rho)
        t = np.fmax(np.floor(best) + np.c_[[0, 1]], 1) if exponent == 2 else np.ones((1, 1))
        sums, squares = ((1 - x**t) / (1 - x) if rho < 1 else t for x in (rho, rho * rho))
        gaps = high - rho**t * rest - sums * strides
        return np.where(rest < high, (gaps**exponent / squares).min(axis=0) / 2, 0)


def fewest_steps(track: Track, stride: float) -> float:
    """How many such strides take x from its lower end above `high`."""
    if track.low is None:
        return math.inf
    if track.rho == 0:
        return 1
    if track.rho == 1:
        to_limit = (track.high - track.low) / stride
    else:
        level = stride / (1 - track.rho)
        to_limit = math.log((level - track.high) / (level - track.low), track.rho)
    # Landing on the limit is no signal, and in floats 1.2 / 0.4 falls just short of 3.
    return math.floor(to_limit * (1 + _ROUNDING)) + 1
