"""A run length on nodes: some opening steps and then a chain, refined until it stops changing."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, Number
from exactrl.numerics._convergence import converge
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._types import Ints
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import Law, spliced_generating, spliced_moments
from exactrl.runlength._powers import Powers
from exactrl.solvers.recursion._linear import resolvent, stepper

MAX_NODES = 3000
MAX_LONG_NODES = 1200


class Opening(NamedTuple):
    """One of the first steps: the chance of a signal at it, and the masses left after it."""

    signal: Number
    masses: Number


class System(NamedTuple):
    """A chain, and how to solve it."""

    chain: Callable[[], tuple[Number, Number]]
    """The transitions among its states, and the chances of a signal. A mean needs neither."""
    solve: Callable[[Number], Number]
    """Takes b >= 0 to the x with (I - matrix) x = b."""


def renewing(
    ar: Arithmetic,
    matrix: Number,
    exits: Number,
    hub: int,
    sides: Sequence[tuple[Ints, Number]] = (),
    shared: Number = 0,
) -> System:
    """A chain that is solved `by_cycles`. Sides have their states and signals; by default, one."""
    if not sides:
        others = np.delete(np.arange(len(exits)), hub)
        sides = [(others, exits[[hub, *others]])]
    whole = [(states, signals, matrix, states) for states, signals in sides]
    return System(lambda: (matrix, exits), by_cycles(ar, hub, whole, shared))


def by_cycles(
    ar: Arithmetic, hub: int, sides: Sequence[tuple[Ints, Number, Number, Ints]], shared: Number = 0
) -> Callable[[Number], Number]:
    """Solves a chain by its cycles between visits to a much-visited state, the hub.

    Each side is a set of the other states, the chances of a signal on that side from the hub and
    from each of them, a matrix with their transitions, and their numbers in it. With the hub taken
    out the equations are well conditioned however long the ARL, which is then the ratio of a
    cycle's length to its chance of a signal (Page 1954). The two sides of a CUSUM add as rates,
    because each is at rest when the other signals; `shared` is a chance of a signal at each step
    that both sides count.
    """

    @cache
    def inverses() -> list[Callable[[Number], Number]]:
        return [resolvent(ar, _block(matrix, own)) for *_, matrix, own in sides]

    def solve(right: Number) -> Number:
        parts, at_hub = [], right[..., hub, None]
        for (states, signals, matrix, own), inverse in zip(sides, inverses(), strict=True):
            ends = signals[..., 1:]
            columns = right[..., states], ends, 0 * ends + 1, matrix[..., own, hub]
            solved = inverse(np.stack(columns, axis=-1))
            cycle = matrix[..., hub, own][..., None, :] @ solved[..., :3]
            gain, chance = cycle[..., 0] + at_hub, cycle[..., 1] + signals[..., :1]
            parts.append((states, solved, gain, chance, cycle[..., 2] + 1))
        reward = sum(gain / length for *_, gain, _, length in parts) - (len(parts) - 1) * at_hub
        rate = sum(chance / length for *_, chance, length in parts) - (len(parts) - 1) * shared
        value = reward / rate
        x = np.full(right.shape, value, ar.dtype)
        for states, solved, gain, chance, length in parts:
            if len(parts) == 1:
                x[..., states] = solved[..., 0] + value * solved[..., 3]
            else:
                other = (value * chance - gain) / length
                x[..., states] += solved[..., 0] - value * solved[..., 1] + other * solved[..., 2]
        return x

    return solve


def _block(matrix: Number, states: Ints) -> Number:
    """The transitions among some rising states; not copied, if none is missing between them."""
    if len(states) and (last := states[-1]) - (first := states[0]) < len(states):
        return matrix[..., first : last + 1, first : last + 1]
    return matrix[..., states[:, None], states]


class Course:
    """A run at one resolution: some opening steps, and then a chain.

    In floats, a further first axis on every array makes it many runs.
    """

    def __init__(self, ar: Arithmetic, opening: Sequence[Opening], system: System) -> None:
        self._ar, self._system = ar, system
        self._pmf = [step.signal for step in opening]
        self._sf = [step.masses.sum(axis=-1) for step in opening]
        self._masses = opening[-1].masses
        self._cdf = list(itertools.accumulate(self._pmf))
        self._ahead: list[Number] = []
        self._solved: list[Number] = []

    def moments(self, order: int, skip: int = 0) -> list[Number]:
        chain, solve = self._system
        ahead, solved = self._ahead, self._solved
        for r in range(len(solved) + 1, order + 1):
            ahead += [(chain()[0] @ x[..., None])[..., 0] for x in solved[len(ahead) :]]
            terms = (math.comb(r, i) * m for i, m in enumerate(ahead, 1))
            solved.append(solve(sum(terms, self._ar.zeros(self._masses.shape) + 1)))
        rest = [self._sf[-1], *((self._masses * x).sum(axis=-1) for x in solved[:order])]
        return spliced_moments(self._pmf, rest, skip)

    @cached_property
    def _advance(self) -> Callable[[Number, int], Number]:
        ar, (matrix, exits) = self._ar, self._system.chain()
        whole = ar.zeros((*exits.shape[:-1], exits.shape[-1] + 1, exits.shape[-1] + 1))
        whole[..., :-1, :-1], whole[..., :-1, -1], whole[..., -1, -1] = matrix, exits, ar.number(1)
        leap = Powers(ar, whole).advance
        if ar is DOUBLE:
            return lambda state, gap: leap(state[..., None, :], gap)[..., 0, :]
        walk = stepper(whole)
        return lambda state, gap: (walk if gap < 2 * len(state) else leap)(state, gap)

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> list[Number]:
        known = {"pmf": self._pmf, "cdf": self._cdf, "sf": self._sf}[kind]
        state, now = np.append(self._masses, np.asarray(self._cdf[-1])[..., None], -1), len(known)
        results = [known[t - 1] for t in steps if t <= now]
        for t in steps[len(results) :]:
            gap = t - (kind == "pmf") - now
            state, now = self._advance(state, gap), now + gap
            alive = state[..., :-1] * self._system.chain()[1] if kind == "pmf" else state[..., :-1]
            results.append(state.T[-1] if kind == "cdf" else alive.sum(axis=-1))
        return results

    def generating(self, z: Number) -> Number:
        ar, (matrix, exits) = self._ar, self._system.chain()
        z = ar.number(z)  # it is a ball if floats are only the pilot
        rest = ar.solve(ar.eye(exits.shape[-1]) - z * matrix, z * exits[..., None])[..., 0]
        return spliced_generating(self._pmf, (self._masses * rest).sum(axis=-1), z)


def require_nodes(ar: Arithmetic, count: float, cause: str) -> None:
    if count > (most := MAX_NODES if ar is DOUBLE else MAX_LONG_NODES):
        raise AccuracyError(
            f"{ar.promise:.0f} digits would take more than the limit of {most:,} nodes: {cause}"
        )


class Refined(Law):
    """A law whose every result is computed on more nodes, until they do not change it."""

    digits: float | None = None
    """The digits that will do in floats, if fewer than usual."""

    def _aim(self, ar: Arithmetic) -> float:
        return min(self.digits, ar.aim) if self.digits and ar is DOUBLE else ar.aim

    @abstractmethod
    def _size(self, ar: Arithmetic) -> tuple[int, str]:
        """The number of nodes to try first, and in words what makes it large."""

    @abstractmethod
    def _course(self, ar: Arithmetic, size: int) -> Course: ...

    def _finer(self, ar: Arithmetic, size: int, first: bool) -> int:
        return size + 4 + size // (8 if first else 4)

    @cached_property
    def _courses(self) -> dict[tuple[Arithmetic, int], Course]:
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

    def _converged(self, ar: Arithmetic, values: Callable[[Course], Any]) -> tuple[Number, float]:
        if ar.aim == math.inf:
            raise AccuracyError("the run length of an EWMA or CUSUM has no formula: use digits")
        size, cause = self._size(ar)

        def approximate(size: int) -> Any:
            return values(self._course_of(ar, size))

        sizes = self._node_counts(ar, size, cause)
        found = converge(ar, approximate, sizes, aim=self._aim(ar), steady=True)
        return found.values, found.digits

    def _course_of(self, ar: Arithmetic, size: int) -> Course:
        if (ar, size) not in self._courses:
            self._courses[ar, size] = self._course(ar, size)
        return self._courses[ar, size]

    def _node_counts(self, ar: Arithmetic, size: int, cause: str) -> Iterator[int]:
        """Growing numbers of nodes, until `require_nodes` refuses one."""
        require_nodes(ar, size + size // 8, cause)  # the first is of no use without a second
        yield size
        size = self._finer(ar, size, first=True)
        while True:
            require_nodes(ar, size, cause)
            yield size
            size = self._finer(ar, size, first=False)
