"""How rare the signals of a linear recursion are, when its points hardly stray from their rest."""

import math

import numpy as np

from exactrl.numerics._types import Floats
from exactrl.solvers.integral.nystrom._state_space import StateSpace

_ROUNDING = 1e-13  # as in `StateSpace.beyond`: values that are this close count as equal


def least_push(space: StateSpace, increments: Floats, exponent: int) -> Floats:
    """The least sum of |push|^exponent / 2 that takes x above `high`, from where increments
    keep it.

    Over t steps the pushes must make up one gap. For squares they share it as their weights do,
    and the best t lies beside the least of a smooth function; otherwise one push is best.
    """
    rho, high = float(space.rho), float(space.high)
    low = float(space.low) if space.held and space.low is not None else -math.inf
    with np.errstate(all="ignore"):
        if rho == 1:
            rest = np.where(space.held & (increments < 0), low, math.inf)
            best = (high - low) / -increments
        else:
            rest = np.maximum(level := increments / (1 - rho), low)
            best = np.log(np.maximum((rest - level) / (high - level), 1e-30)) / np.log(rho)
        t = np.fmax(np.floor(best) + np.c_[[0, 1]], 1) if exponent == 2 else np.ones((1, 1))
        sums, squares = ((1 - x**t) / (1 - x) if rho < 1 else t for x in (rho, rho * rho))
        gaps = high - rho**t * rest - sums * increments
        return np.where(rest < high, (gaps**exponent / squares).min(axis=0) / 2, 0)


def fewest_steps(space: StateSpace, increment: float) -> float:
    """How many such increments take x from its lower end above `high`."""
    if space.low is None:
        return math.inf
    if space.rho == 0:
        return 1
    if space.rho == 1:
        to_limit = (space.high - space.low) / increment
    else:
        level = increment / (1 - space.rho)
        to_limit = math.log((level - space.high) / (level - space.low), space.rho)
    # Landing on the limit is no signal, and in floats 1.2 / 0.4 falls just short of 3.
    return math.floor(to_limit * (1 + _ROUNDING)) + 1
