"""An integral over boxes in one or two variables, with a proved error.

A box on which the integral is negligible adds its bound to the error. Any other gets a product of
Gauss-Legendre rules, whose errors in the separate variables add up. A box that would need many
nodes, or on which no error can be bounded, is cut in two.
"""

import math
from collections.abc import Sequence
from typing import Protocol, TypeAlias

from flint import arb, ctx

from exactrl.runlength._bounds import NoProof
from exactrl.solvers.proofs._balls import within

Interval: TypeAlias = tuple[float, float]
Box: TypeAlias = Sequence[Interval]
_SLOW_BITS = 600  # with balls of this length, an evaluation takes about twice as long


class BoxIntegrand(Protocol):
    """A function that can bound its integral over a box, and the error of a rule there."""

    most_nodes: int
    """The number of nodes at which it can be evaluated in about a minute, with short balls."""
    nodes_per_box: int
    """Bounding a box takes as long as so many evaluations."""

    def size(self, box: Box) -> arb:
        """A bound on the integral over a box."""

    def rule_for(self, box: Box, axis: int, tolerance: arb) -> tuple[float, arb]:
        """The nodes that one side needs, or infinity, and a bound on the error that they leave."""

    def by_gauss(self, box: Box, sizes: Sequence[int]) -> arb:
        """The product rule with so many nodes on each side."""


def integral_over(
    integrand: BoxIntegrand, boxes: Sequence[Box], tolerance: arb, longest_rule: float
) -> arb:
    """A ball around the integral. Each box may add an error of about `tolerance`."""
    most_work = integrand.most_nodes / (1 + (ctx.prec / _SLOW_BITS) ** 2)
    waiting, error, work = list(boxes), arb(0), 0
    planned: list[tuple[Box, list[int]]] = []  # no rule is applied until all are known to be quick
    while waiting:
        box = waiting.pop()
        work += integrand.nodes_per_box
        size = integrand.size(box)
        if size < tolerance:
            error += within(size)
            continue
        rules = [integrand.rule_for(box, axis, tolerance) for axis in range(len(box))]
        needed = [count for count, _ in rules]
        if max(needed) > longest_rule:
            waiting += _halves(box, needed)
        else:
            planned.append((box, list(map(int, needed))))
            error += within(sum(bound for _, bound in rules))
            work += int(math.prod(needed))
        if work > most_work:
            raise NoProof("in a reasonable time, for so many digits or a moment so near infinite")
    return sum((integrand.by_gauss(box, sizes) for box, sizes in planned), error)


def _halves(box: Box, needed: Sequence[float]) -> list[Box]:
    """A box cut across the side that needs the most nodes, or of two such across the longer."""
    axis = max(range(len(box)), key=lambda i: (needed[i], box[i][1] - box[i][0]))
    low, high = box[axis]
    middle = (low + high) / 2
    return [[*box[:axis], part, *box[axis + 1 :]] for part in ((low, middle), (middle, high))]
