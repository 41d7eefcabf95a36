"""Sums over all t of a sequence that becomes geometric, such as a run length's P(T > t).

The terms up to some point are added one by one, and the rest in closed form. To choose that point,
the sequence is first computed only at checkpoints that double, until it has died away. The point
is the first checkpoint from which one geometric sequence passes through all the later ones, so
closely that the gaps cannot change the sum's digits. Looking so far ahead matters: a chart with a
long memory can have a constant hazard for many points, and then another.

The ratio is read from two terms that differ by a factor of e or more. That keeps its digits
however long the run, which the ratio of two neighbours would not.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._errors import AccuracyError
from exactrl.runlength._stepping import geometric_moments

Terms: TypeAlias = Callable[[Sequence[int]], Any]
"""Gives the terms of a sequence, which are not negative, at rising t."""

MAX_TERMS = 2**17
"""Of those that are added one by one. Each takes a step of every chart."""
_FIRST_CHECKPOINT = 4
_LAST_CHECKPOINT = 2**200
# The part that is left out, or that is taken as geometric, errs by this much less than the aim.
# Rounding in floats allows little more.
SPARE_DIGITS = 0.5


class GeometricTail(NamedTuple):
    """From `start` on, each term is (1 - hazard) times the one before."""

    start: int
    first: Any
    hazard: Any


def checkpoints_until_negligible(
    ar: Arithmetic, survival: Terms, skip: int, order: int
) -> list[int]:
    """Points at doubling distances past `skip`, until the survivors add nothing to a moment."""
    points: list[int] = []
    whole, distance = -math.inf, _FIRST_CHECKPOINT
    while distance < _LAST_CHECKPOINT:
        points.append(skip + distance)
        (alive,) = survival(points[-1:])
        part = ar.magnitude(alive) + order * math.log10(distance)
        whole = max(whole, part)
        if alive == 0 or part < whole - ar.aim - 2:
            return points
        distance *= 2
    raise AccuracyError("the run is too long for its moments to be summed")


def summed_moments(
    ar: Arithmetic, terms: Terms, skip: int, checkpoints: Sequence[int], order: int
) -> list[Any]:
    """The sums over j >= 0 of ((j + 1)^r - j^r) f(skip + j), for r from 1 to `order`.

    If f(t) is P(T > t), these are E[max(T - skip, 0)^r]. For r = 1 it is the plain sum of f.
    """
    tail = _geometric_tail(ar, terms, skip, checkpoints, order)
    count = tail.start - skip
    if count > MAX_TERMS:
        raise AccuracyError(
            f"the chance of a signal has not settled after {MAX_TERMS:,} points: use simulate"
        )
    head = np.array(terms(range(skip, tail.start)), dtype=ar.dtype)
    j = ar.array(np.arange(count))
    # The tail's sum is f(start) E[(count + G)^r - count^r], where G is geometric.
    moments = geometric_moments(tail.hazard, 1 - tail.hazard, order)
    sums = []
    for r in range(1, order + 1):
        steps = sum(math.comb(r, i) * j**i for i in range(1, r)) + 1  # (j + 1)^r - j^r
        later = (
            math.comb(r, i) * ar.number(count) ** (r - i) * moments[i] for i in range(1, r + 1)
        )
        sums.append((steps * head).sum() + tail.first * sum(later))
    return sums


def _geometric_tail(
    ar: Arithmetic, terms: Terms, skip: int, checkpoints: Sequence[int], order: int
) -> GeometricTail:
    """The earliest tail that fits. Failing any other, that of the last checkpoint is negligible."""
    # Each checkpoint's neighbour shows up a sequence that alternates.
    points = [t + gap for t in checkpoints[:-1] for gap in (0, 1)] + [checkpoints[-1]]
    values = np.array(terms(points), dtype=ar.dtype)
    log_distances = np.log10([float(t - skip) for t in points])
    powers = np.array([[1], [order]])  # the lowest and the highest moment bound the others
    log_sums = (ar.magnitude(values) + powers * log_distances).max(axis=1)
    for at in range(0, len(points) - 1, 2):
        fallen = [i for i in range(at + 1, len(points)) if 0 < math.e * values[i] < values[at]]
        if not fallen:
            continue
        gaps = ar.array([t - points[at] for t in points[at:]])
        rate = np.log(values[fallen[0]] / values[at]) / gaps[fallen[0] - at]
        misfits = ar.magnitude(values[at:] - values[at] * np.exp(rate * gaps))
        log_errors = (misfits + powers * log_distances[at:]).max(axis=1)
        if (log_errors < log_sums - ar.aim - SPARE_DIGITS).all():
            return GeometricTail(points[at], values[at], -np.expm1(rate))
    return GeometricTail(points[-1], values[-1], ar.number(1))
