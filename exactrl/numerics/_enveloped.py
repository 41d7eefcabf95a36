"""The trapezoid rule for non-negative analytic functions that die away, on the line or the plane.

An envelope, in floats, bounds the functions and so says which nodes matter. The rule on every
second line gives the error at twice the step. Halving the step multiplies the digits by 4 for a
Gaussian, by 2 beside a pole and by 2^(2/3) where poles close in on the tails. The rule claims a
factor of 1.5, and less if a faint but sharp feature may be hiding behind the error that it sees.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.numerics._types import Floats, Ints

_ROUNDS = 25
_SIGNS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])


class Line(NamedTuple):
    """The points `step` i, for i from `first` up to `stop`."""

    first: int
    stop: int
    step: float

    @classmethod
    def over(cls, low: float, high: float, step: float) -> "Line":
        """A line that covers a range, with a step of few bits: its points are exact, and recur."""
        step = math.ldexp(math.floor(math.frexp(step)[0] * 32), math.frexp(step)[1] - 5)
        return cls(math.floor(low / step), math.ceil(high / step) + 1, step)

    def points(self, ar: Arithmetic) -> Number:
        return ar.array(np.arange(self.first, self.stop) * self.step)

    def around(self, kept: Ints, shrink: float = 1) -> "Line":
        """The part with these indices and one more on each side, with a shorter step."""
        low, high = self.first + int(kept.min()) - 1, self.first + int(kept.max()) + 1
        return Line.over(low * self.step, high * self.step, shrink * self.step)

    def grown(self, kept: Ints) -> "Line":
        """The line, made longer at each end that is among these indices."""
        size = self.stop - self.first
        below, above = (size // 4 + 1) * (0 in kept), (size // 4 + 1) * (size - 1 in kept)
        return Line(self.first - below, self.stop + above, self.step)


class Sketch(NamedTuple):
    """Some functions on a grid, before they are evaluated."""

    envelope: Floats
    """The base-10 logarithm of a bound on them all, at each node."""
    values: Callable[..., Number | None]
    """From the nodes' indices along each line, the values (functions, nodes); None gives up."""
    resolved: Floats | float = 0.0
    """At each node, the digits of the functions' size there that the step is sure to give."""


def trapezoid(
    ar: Arithmetic,
    sketch: Callable[..., Sketch],
    lines: Sequence[Line],
    most: float,
    derivatives: float = math.inf,
    aim: float | None = None,
) -> tuple[Number, float] | None:
    """The integrals and their digits, or None if they would take more than `most` nodes.

    `sketch` takes the lines. These grow until the envelope is negligible at their ends, and it
    must not rise again beyond. The functions have so many `derivatives` at the least. An `aim`
    replaces the arithmetic's.
    """
    aim, least = (aim or ar.aim) + (1.5 if ar is DOUBLE else 0), math.inf
    for _ in range(_ROUNDS):
        if math.prod(line.stop - line.first for line in lines) > 6 * most:
            break
        with DOUBLE.active():
            envelope, evaluate, resolved = sketch(*lines)
        if not math.isfinite(peak := envelope.max()):
            break
        floor = min(least, peak - 1) - aim - 1.5
        nodes = np.nonzero(envelope > floor)
        grown = list(map(Line.grown, lines, nodes))
        if grown != list(lines):
            lines = grown
            continue
        if len(nodes[0]) > most or (values := evaluate(*nodes)) is None:
            break
        cosets = sum(at % 2 << i for i, at in enumerate(nodes))
        sums = np.array([values[:, cosets == i].sum(axis=1) for i in range(2 ** len(lines))])
        sums = _SIGNS[: len(sums), : len(sums)] @ sums
        area = math.prod(ar.number(line.step) for line in lines)
        sizes = ar.magnitude(sums)
        if not (np.isfinite(sizes[0]).all() and (ar is not DOUBLE or sizes[0].min() > -250)):
            break
        least = sizes[0].min() + ar.magnitude(area)
        gain = np.broadcast_to(resolved, envelope.shape)[nodes] / 2
        sure = least - envelope[nodes] + gain
        seen = np.clip((sizes[0] - sizes[1:]).min(axis=1), 0.1, aim)
        digits = [
            min(1.5 * x, x + 0.3 * derivatives, (np.maximum(x, sure) + gain).min())
            for x in np.minimum(seen[: len(lines)], seen[-1])
        ]
        if floor > least - aim - 0.7:  # nodes were left out that matter to so small an integral
            continue
        if min(digits) >= aim:
            return sums[0] * area, aim
        shrinks = [
            min(0.97 * (x / aim) ** 0.8, 1.4 * x / aim - 0.48 if x > 0.7 * aim else 1)
            if x < aim
            else 1
            for x in digits
        ]
        if len(nodes[0]) > 2 * most * math.prod(shrinks):
            break
        lines = list(map(Line.around, lines, nodes, np.maximum(shrinks, 0.3).tolist()))
    return None
