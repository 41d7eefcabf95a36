"""The trapezoid rule, for non-negative analytic functions that die away on the line or the plane.

With a step h, and likewise with a step for each direction of the plane,

    integral of f = h * (sum of f(i h) over all whole i) + error.

The error is the Fourier transform of f at the multiples of 2 pi / h, so it falls exponentially in
1 / h (Trefethen and Weideman 2014). Only the nodes at which f matters need be visited.

The error is controlled at no further cost. Summing the same terms with alternating signs gives the
difference between this rule and the rule on every second node, which is the error at twice the
step. Halving the step multiplies the number of right digits by 4 for a Gaussian, by 2 beside a
pole, and by 2^(2/3) where poles close in on the tails. The rule claims a factor of 1.5, which is
below them all.

`TrapezoidGrid` is that rule. A subclass says only how the nodes that matter are found:

- `SpreadingGrid` knows nothing of the functions, and spreads from some seeds. It suits functions
  that are dear, because it evaluates no node twice.
- `EnvelopedGrid`, in `_enveloped.py`, reads the nodes off a cheap upper bound.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._types import Array, Floats, Ints

GAIN_OF_HALVING = 1.5
"""The factor by which halving the step is taken to multiply the digits."""
NEGLIGIBLE_DIGITS = 1.5
"""A term is left out if it lies this far below the aim, which allows for some 30 such terms."""

_MAX_NODES = 400_000  # of a spreading grid: an average over Phase I takes about a thousand
_KEY_BASE = 2**31  # a node's indices are the digits of one 64-bit key in this base
# Row by row, the signs for: the plain sum, the first direction, the second, and a chequerboard.
# Column by column, for nodes whose indices are: both even, odd and even, even and odd, both odd.
_SIGNS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])


class TrapezoidGrid(ABC):
    """Evenly spaced nodes in one or two directions, which grow in number until the rule holds."""

    ar: Arithmetic
    aim: float
    """The digits that the rule must be able to claim."""

    def integrate(self) -> Array:
        """The integral of each function."""
        ar = self.ar
        while True:
            nodes, terms = self.terms()
            sums = _alternating_sums(nodes, terms)
            totals, errors = sums[0], sums[1:]
            if self.extend(totals):
                continue
            at_twice_the_step = (ar.scale(totals) - ar.magnitude(errors)).min(axis=1)
            digits = self.claimed(at_twice_the_step)
            if digits.min() >= self.aim:
                return totals * math.prod(map(ar.number, self.steps()))
            self.refine(digits)

    def claimed(self, at_twice_the_step: Floats) -> Floats:
        """The digits of the rule in each direction, and last along the diagonals of a plane."""
        return GAIN_OF_HALVING * at_twice_the_step

    @abstractmethod
    def steps(self) -> Sequence[float]:
        """The step in each direction."""

    @abstractmethod
    def terms(self) -> tuple[Sequence[Ints], Array]:
        """The nodes' indices in each direction, and the values there, shaped (functions, nodes)."""

    @abstractmethod
    def extend(self, totals: Array) -> bool:
        """Take in any further nodes that matter to these sums. Return whether there are such."""

    @abstractmethod
    def refine(self, digits: Floats) -> None:
        """Shorten the steps, given the digits that `claimed` found."""


def _alternating_sums(nodes: Sequence[Ints], terms: Array) -> Array:
    """The sums of the terms with the signs of each row of `_SIGNS`, shaped (rows, functions).

    The chequerboard is needed because a ridge along a diagonal shows in neither direction alone.
    """
    count = 2 ** len(nodes)
    parities = sum((indices % 2) * 2**direction for direction, indices in enumerate(nodes))
    by_parity = np.array([terms[:, parities == parity].sum(axis=1) for parity in range(count)])
    return _SIGNS[:count, :count] @ by_parity


def trapezoid(
    ar: Arithmetic,
    integrand: Callable[[list[Array]], Array],
    steps: Sequence[float],
    seeds: Ints,
    even: bool = False,
    aim: float | None = None,
) -> tuple[Array, float]:
    """The integrals on a `SpreadingGrid`, and the digits to which the worst is estimated to hold.

    `integrand` takes a coordinate array for each direction to values shaped (functions, nodes).
    `seeds` has a node to a row, in steps. If `even`, the first direction is a half line. An `aim`
    replaces the arithmetic's.
    """
    aim = aim or ar.aim
    return ar.centre(SpreadingGrid(ar, integrand, steps, seeds, even, aim).integrate()), aim


class SpreadingGrid(TrapezoidGrid):
    """Nodes that spread from some seeds for as long as their terms matter.

    A step is only ever halved, so that every node that has been evaluated stays in use.
    """

    def __init__(
        self,
        ar: Arithmetic,
        integrand: Callable[[list[Array]], Array],
        steps: Sequence[float],
        seeds: Ints,
        even: bool,
        digits: float,
    ) -> None:
        """The arguments are those of `trapezoid`, with `digits` for its `aim`."""
        self.ar = ar
        self.aim = digits + 1  # one to spare, since an alternating sum can be small by chance
        self._integrand, self._steps, self._even = integrand, list(steps), even
        self._negligible = digits + NEGLIGIBLE_DIGITS
        self._nodes = seeds[:0]  # those evaluated, one to a row
        self._terms: Array = np.empty(0)
        self._mattering = self._nodes
        self._fresh = self._unvisited(seeds)
        moves = np.array(list(itertools.product(range(-2, 3), repeat=len(steps))))
        distances = abs(moves).sum(axis=1)
        self._one_move, self._two_moves = moves[distances == 1], moves[distances <= 2]

    def steps(self) -> Sequence[float]:
        return self._steps

    def terms(self) -> tuple[Sequence[Ints], Array]:
        fresh = self._fresh
        if len(self._nodes) + len(fresh) > _MAX_NODES:
            raise AccuracyError(f"quadrature did not converge with {_MAX_NODES:,} nodes")
        pairs = zip(fresh.T, self._steps, strict=True)
        values = self._integrand([self.ar.array(indices) * step for indices, step in pairs])
        if self._even:
            values[:, fresh[:, 0] == 0] /= 2  # the end of a half line has half the weight
        self._terms = np.hstack([self._terms, values]) if len(self._nodes) else values
        self._nodes = np.concatenate([self._nodes, fresh])
        return list(self._nodes.T), self._terms

    def extend(self, totals: Array) -> bool:
        """Spread beyond each node that matters and lacks a neighbour."""
        scale = self.ar.scale(totals)
        if not (scale < math.inf).all():
            raise Imprecise("an integrand is beyond the range of the arithmetic")
        matters = self.ar.magnitude(self._terms) > scale[:, None] - self._negligible
        self._mattering = self._nodes[matters.any(axis=0)]
        border = self._unvisited(_moved(self._mattering, self._one_move))
        if not len(border):
            return False
        # Going two nodes past the border saves calls of the integrand, which has a fixed cost.
        self._fresh = self._unvisited(_moved(border, self._two_moves))
        return True

    def refine(self, digits: Floats) -> None:
        """Halve the step in each direction that falls short, or in all if only diagonals do."""
        halved = digits[: len(self._steps)] < self.aim
        if not halved.any():
            halved = ~halved
        self._steps = (np.array(self._steps) / (1 + halved)).tolist()
        self._nodes = self._nodes * (1 + halved)
        wanted = _moved(self._mattering * (1 + halved), self._two_moves * halved)
        self._fresh = self._unvisited(wanted)

    def _unvisited(self, wanted: Ints) -> Ints:
        """Those that are not among the nodes yet, once each."""
        if self._even:
            wanted = wanted[wanted[:, 0] >= 0]
        both = np.concatenate([self._nodes, wanted])
        keys = both @ _KEY_BASE ** np.arange(both.shape[1])
        _, first = np.unique(keys, return_index=True)
        return both[first[first >= len(self._nodes)]]


def _moved(nodes: Ints, moves: Ints) -> Ints:
    """Each node after each move, one to a row."""
    return (nodes[:, None] + moves).reshape(-1, nodes.shape[1])
