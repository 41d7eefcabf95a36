"""An EWMA of ARMA data as a linear system.

The data are Y = s[0] + a, with s' = T s + (phi - theta) a, where s[0] is the best prediction of the
next Y and T is the companion matrix of phi. The state is the EWMA followed by s.

A Shewhart chart plots Y itself, which can then be part of the data's own state: y' = T y + (1,
-theta) a, with Y = y[0]. On autoregressive data that saves one variable.
"""

import math
from collections.abc import Sequence

import numpy as np

from exactrl.numerics._precision import FLOAT, Precision
from exactrl.numerics._types import Floats
from exactrl.runlength._distribution import RunLength
from exactrl.solvers.linear_gaussian._law import linear_run_length
from exactrl.solvers.linear_gaussian._system import LinearStep, LinearSystem, NormalState
from exactrl.statistics._dependence import DependentPoints, MeanAndScale


def ewma_on(
    points: DependentPoints,
    lam: float,
    low: float | None,
    high: float | None,
    start_value: float = 0,
    precision: Precision = FLOAT,
) -> RunLength:
    """The run length of z' = (1 - lam) z + lam x, from `start_value`, between fixed limits.

    The limits are in the units of the points x. One that is absent is None or infinite.
    """
    limits = -math.inf if low is None else float(low), math.inf if high is None else float(high)
    if lam == 1:
        return linear_run_length(_shewhart_system(points, *limits), precision)
    system = _ewma_system(points, float(lam), *limits, float(start_value))
    return linear_run_length(system, precision)


def _ewma_system(
    points: DependentPoints, lam: float, low: float, high: float, start_value: float
) -> LinearSystem:
    """The system of (z, s), with s in deviations of the innovations."""
    size = max(len(points.phi), len(points.theta), 1)
    companion = _companion(points.phi, size)
    gains = _padded(points.phi, size) - _padded(points.theta, size)
    statistic = _padded([1], size + 1)

    def step(point: MeanAndScale) -> LinearStep:
        weight = lam * point.scale * points.sigma
        A = np.zeros((size + 1, size + 1))
        A[0, :2] = 1 - lam, weight
        A[1:, 1:] = companion
        return LinearStep(A, np.array([weight, *gains]), lam * point.mean * statistic)

    root = LinearStep(companion, gains, np.zeros(size)).stationary().root
    initial = NormalState(start_value * statistic, np.vstack([np.zeros(size), root]))
    drift = lam * points.drift * statistic
    before, final = step(points.before), step(points.final)
    return LinearSystem(initial, final, low, high, before, points.start, points.tau, drift=drift)


def _shewhart_system(points: DependentPoints, low: float, high: float) -> LinearSystem:
    """The system of the plotted point, and of the rest of y at the same scale."""
    size = max(len(points.phi), len(points.theta) + 1)
    A = _companion(points.phi, size)
    noise = points.sigma * _padded([1, *(-theta for theta in points.theta)], size)
    statistic = _padded([1], size)
    level = statistic - A[:, 0]  # the c that holds the mean of the plotted point at 1
    if size == 1:
        root = noise[:, None] / math.sqrt(1 - A[0, 0] ** 2)
    else:
        root = LinearStep(A, noise, 0 * noise).stationary().root
    before, after = points.before, points.final
    final = LinearStep(A, after.scale * noise, after.mean * level + points.drift * A[:, 0])
    drift = points.drift * level if points.drift else None
    if not points.delayed:
        initial = NormalState(after.mean * statistic, after.scale * root)
        return LinearSystem(initial, final, low, high, drift=drift)
    initial = NormalState(before.mean * statistic, before.scale * root)
    in_control = LinearStep(A, before.scale * noise, before.mean * level)
    ratio = after.scale / before.scale
    jump = ratio * np.eye(size), (after.mean - ratio * before.mean) * statistic
    return LinearSystem(
        initial, final, low, high, in_control, points.start, points.tau, jump, drift=drift
    )


def _companion(phi: Sequence[float], size: int) -> Floats:
    matrix = np.eye(size, k=1)
    matrix[: len(phi), 0] = phi
    return matrix


def _padded(values: Sequence[float], size: int) -> Floats:
    return np.array([*values, *[0] * (size - len(values))], dtype=float)
