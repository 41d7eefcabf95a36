"""Error control for every integral equation: solve it on more nodes, until the result stays put.

A solver says how many nodes to try first, and how to make a `DiscretisedChain` of a given size.
Each result, be it a moment or a probability, is then computed on chains of growing size until two
in a row agree to the arithmetic's aim. Gauss rules converge geometrically, so the difference
between the two is a safe estimate of the error of the larger (see numerics/_convergence.py).

If rounding keeps the sizes from agreeing, `Imprecise` asks for a longer arithmetic. If agreement
would take too many nodes, `AccuracyError` says what makes them so many.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

from exactrl.numerics._allowance import spend
from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._convergence import converge
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._types import Number
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import Law
from exactrl.runlength._stepping import SteppedRun
from exactrl.solvers.integral._chain import DiscretisedChain

DiscretisedRun: TypeAlias = DiscretisedChain | SteppedRun
"""A run on one set of nodes. One that never settles into a chain is followed point by point."""

# The most nodes in floats and in balls. The time for a solution grows as their cube.
MAX_NODES = 3000
MAX_LONG_NODES = 1200
_SMALLEST_MOMENT = 1e-250  # a smaller one is a sum of terms that may have underflowed


def require_nodes(ar: Arithmetic, count: float, cause: str) -> None:
    """Refuse a discretisation that is too large, with the `cause` of its size in the message."""
    spend(count**2 / 4)  # numpy fills a few entries of the matrix in the time of a statement
    most = MAX_NODES if ar is DOUBLE else MAX_LONG_NODES
    if count > most:
        raise AccuracyError(
            f"{ar.promise:.0f} digits would take more than the limit of {most:,} nodes: {cause}"
        )


class RefinedLaw(Law):
    """A law whose every result is computed on more nodes, until they do not change it."""

    account = (
        "The chart's state is continuous, so the ARL from each state solves an integral equation: a"
        " run takes one point, and unless that signals, it goes on from the state that it has "
        "reached. The equation is solved on a finite set of nodes, and nodes are added until two "
        "solutions agree."
    )
    digits: float | None = None
    """The digits that will do in floats, if fewer than usual."""

    @abstractmethod
    def _first_size(self, ar: Arithmetic) -> tuple[int, str]:
        """The size to try first, usually a number of nodes, and in words what makes it large."""

    @abstractmethod
    def _chain(self, ar: Arithmetic, size: int) -> DiscretisedRun:
        """The discretisation of this size."""

    def _next_size(self, ar: Arithmetic, size: int, first: bool) -> int:
        """The `first` size usually does, so its check is only a little larger."""
        return size + 4 + size // (8 if first else 4)

    def finite(self, order: int) -> bool:
        return True

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        values, digits = self._converged(ar, lambda chain: chain.moments(order, skip))
        if ar is DOUBLE and values[0] < _SMALLEST_MOMENT:
            raise Imprecise("a moment is below the range of a float")
        return values, digits

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        if isinstance(ar, Ball):
            # A far tail of two sums is a difference of much larger terms. That calls for the bits
            # of a longer arithmetic, but not for its higher aim, which would use them all up.
            ar = replace(ar, aim=min(ar.aim, ar.promise + 2))
        values, _ = self._converged(ar, lambda chain: chain.probabilities(ar, kind, steps))
        return abs(values)  # only a value below the range of floats can be negative

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        values, _ = self._converged(ar, lambda chain: [chain.generating(z)])
        return values[0]

    def _aim(self, ar: Arithmetic) -> float:
        """The digits to which two sizes must agree."""
        return min(self.digits, ar.aim) if self.digits and ar is DOUBLE else ar.aim

    def _converged(
        self, ar: Arithmetic, results: Callable[[DiscretisedRun], Sequence[Number]]
    ) -> tuple[Any, float]:
        """An array of the `results` of a chain that is large enough, and their correct digits."""
        if ar.aim == math.inf:
            raise AccuracyError("the run length of an EWMA or CUSUM has no formula: use digits")

        def approximate(size: int) -> Sequence[Number]:
            return results(self._cached_chain(ar, size))

        found = converge(ar, approximate, self._sizes(ar), aim=self._aim(ar), steady=True)
        return found.values, found.digits

    def _sizes(self, ar: Arithmetic) -> Iterator[int]:
        """Growing sizes, until `require_nodes` refuses one."""
        size, cause = self._first_size(ar)
        require_nodes(ar, size + size // 8, cause)  # the first is of no use without a second
        yield size
        size = self._next_size(ar, size, first=True)
        while True:
            require_nodes(ar, size, cause)
            yield size
            size = self._next_size(ar, size, first=False)

    def _cached_chain(self, ar: Arithmetic, size: int) -> DiscretisedRun:
        if (ar, size) not in self._chains:
            self._chains[ar, size] = self._chain(ar, size)
        return self._chains[ar, size]

    @cached_property
    def _chains(self) -> dict[tuple[Arithmetic, int], DiscretisedRun]:
        return {}
