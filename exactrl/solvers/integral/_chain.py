"""A run length on nodes: some opening steps and then a chain, refined until it stops changing."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Number
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import spliced_generating, spliced_moments
from exactrl.runlength._powers import Powers
from exactrl.solvers.integral._cycles import ChainSystem
from exactrl.solvers.integral._linear_algebra import stepper


class EarlyStep(NamedTuple):
    """One of the first steps: the chance of a signal at it, and the masses left after it."""

    signal: Number
    masses: Number


class DiscretisedChain:
    """A run at one resolution: some opening steps, and then a chain.

    In floats, a further first axis on every array makes it many runs.
    """

    def __init__(self, ar: Arithmetic, opening: Sequence[EarlyStep], system: ChainSystem) -> None:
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


def masses_after(ar: Arithmetic, masses: Number, matrix: Number, steps: int) -> Number:
    """Masses after many steps, up to a factor."""
    while steps:
        masses = masses @ matrix if steps & 1 else masses
        if steps := steps >> 1:
            matrix = ar.matmul(matrix, matrix)
            matrix = ar.centre(matrix / ar.centre(matrix.sum()))
    return masses
