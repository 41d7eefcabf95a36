"""How rare the signals of x' = rho x + increment are, when the increments hardly vary.

Let each increment be a constant plus a small error, whose tail falls as exp(-|error|^p / 2 s) for a
small s. The chance of a signal is then that of the likeliest path to one, so log ARL grows as
cost / s, where the cost is the least sum of |error|^p / 2 that gives a signal. That rate decides
which moments survive an average over Phase I (see phase1/estimates).
"""

import math

import numpy as np

from exactrl.numerics._types import Floats
from exactrl.solvers.integral.nystrom._state_space import TIE, StateSpace


def least_signal_cost(space: StateSpace, increments: Floats, exponent: int) -> Floats:
    """The least cost of taking x above `high`, from where each constant increment keeps it.

    After t points without errors, x would fall short of the limit by some gap. With the exponent 2,
    the errors best share that gap in proportion to their weights rho^j, at the cost
    gap^2 / (2 sum of rho^(2j)). The best whole t is beside its one minimum over real t.
    With the exponent 1, it is best to close the whole gap at one point.
    """
    rho, high = float(space.rho), float(space.high)
    barrier = float(space.low) if space.reflecting else -math.inf
    with np.errstate(all="ignore"):
        if rho == 1:
            rest = np.where(space.reflecting & (increments < 0), barrier, math.inf)
            best_t = (high - barrier) / -increments
        else:
            equilibrium = increments / (1 - rho)
            rest = np.maximum(equilibrium, barrier)
            # With no barrier in the way the best t is infinite, and 1e-30 stands for rho^t = 0.
            ratio = np.maximum((rest - equilibrium) / (high - equilibrium), 1e-30)
            best_t = np.log(ratio) / np.log(rho)
        if exponent == 2:
            t = np.fmax(np.floor(best_t) + np.array([[0], [1]]), 1)
        else:
            t = np.ones((1, 1))
        gaps = high - rho**t * rest - _geometric_sum(rho, t) * increments
        costs = gaps**exponent / _geometric_sum(rho * rho, t) / 2
        return np.where(rest < high, costs.min(axis=0), 0)


def _geometric_sum(ratio: float, terms: Floats) -> Floats:
    return terms if ratio == 1 else (1 - ratio**terms) / (1 - ratio)


def steps_to_signal(space: StateSpace, increment: float) -> float:
    """How many equal increments take x from its barrier to above `high`."""
    if space.unbounded:
        return math.inf
    if space.rho == 0:
        return 1
    if space.rho == 1:
        to_limit = (space.high - space.low) / increment
    else:
        equilibrium = increment / (1 - space.rho)
        to_limit = math.log((equilibrium - space.high) / (equilibrium - space.low), space.rho)
    # Landing on the limit is no signal, and in floats 1.2 / 0.4 falls just short of 3.
    return math.floor(to_limit * (1 + TIE)) + 1
