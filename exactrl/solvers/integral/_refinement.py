"""A law computed on more and more nodes."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, Number
from exactrl.numerics._convergence import converge
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import Law
from exactrl.runlength._stepping import SteppedRun
from exactrl.solvers.integral._chain import DiscretisedChain

MAX_NODES = 3000
MAX_LONG_NODES = 1200


def require_nodes(ar: Arithmetic, count: float, cause: str) -> None:
    if count > (most := MAX_NODES if ar is DOUBLE else MAX_LONG_NODES):
        raise AccuracyError(
            f"{ar.promise:.0f} digits would take more than the limit of {most:,} nodes: {cause}"
        )


class RefinedLaw(Law):
    """A law whose every result is computed on more nodes, until they do not change it."""

    digits: float | None = None
    """The digits that will do in floats, if fewer than usual."""

    def _aim(self, ar: Arithmetic) -> float:
        return min(self.digits, ar.aim) if self.digits and ar is DOUBLE else ar.aim

    @abstractmethod
    def _first_size(self, ar: Arithmetic) -> tuple[int, str]:
        """The number of nodes to try first, and in words what makes it large."""

    @abstractmethod
    def _chain(self, ar: Arithmetic, size: int) -> DiscretisedChain | SteppedRun: ...

    def _next_size(self, ar: Arithmetic, size: int, first: bool) -> int:
        return size + 4 + size // (8 if first else 4)

    @cached_property
    def _chains(self) -> dict[tuple[Arithmetic, int], DiscretisedChain | SteppedRun]:
        return {}

    def finite(self, order: int) -> bool:
        return True

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        values, digits = self._converged(ar, lambda course: course.moments(order, skip))
        if ar is DOUBLE and values[0] < 1e-250:
            raise Imprecise("a moment is below the range of a float")
        return values, digits

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        if isinstance(ar, Ball):
            # A far tail of two sums is a difference of much larger terms. That calls for the bits
            # of a longer arithmetic, but not for its higher aim, which would use them all up.
            ar = replace(ar, aim=min(ar.aim, ar.promise + 2))
        values = self._converged(ar, lambda course: course.probabilities(ar, kind, steps))[0]
        return abs(values)  # only a value below the range of floats can be negative

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        return self._converged(ar, lambda course: [course.generating(z)])[0][0]

    def _converged(
        self, ar: Arithmetic, values: Callable[[DiscretisedChain | SteppedRun], Any]
    ) -> tuple[Number, float]:
        if ar.aim == math.inf:
            raise AccuracyError("the run length of an EWMA or CUSUM has no formula: use digits")
        size, cause = self._first_size(ar)

        def approximate(size: int) -> Any:
            return values(self._chain_of(ar, size))

        sizes = self._node_counts(ar, size, cause)
        found = converge(ar, approximate, sizes, aim=self._aim(ar), steady=True)
        return found.values, found.digits

    def _chain_of(self, ar: Arithmetic, size: int) -> DiscretisedChain | SteppedRun:
        if (ar, size) not in self._chains:
            self._chains[ar, size] = self._chain(ar, size)
        return self._chains[ar, size]

    def _node_counts(self, ar: Arithmetic, size: int, cause: str) -> Iterator[int]:
        """Growing numbers of nodes, until `require_nodes` refuses one."""
        require_nodes(ar, size + size // 8, cause)  # the first is of no use without a second
        yield size
        size = self._next_size(ar, size, first=True)
        while True:
            require_nodes(ar, size, cause)
            yield size
            size = self._next_size(ar, size, first=False)
