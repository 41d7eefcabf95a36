"""The distribution of a run length, once its integral equation has been put on nodes.

A run begins with n >= 1 early steps, each of which may have a law and limits of its own. They leave
a row vector p of masses on the nodes, which add up to P(T > n). Every later step has the same
transition matrix K, and the same vector e of the chances of a signal from each node. Then

    P(T > n + t) = p K^t 1,
    P(T = n + t) = p K^(t - 1) e,
    E[(T - n)^r; T > n] = p m_r,   where (I - K) m_r = 1 + sum over 0 < i < r of C(r, i) K m_i.

So m_1, the ARL from each node, solves (I - K) m_1 = 1, and each higher moment is one more solution
with the same matrix (Brook and Evans 1972). _cycles.py solves these systems. Nothing here knows the
error of the discretisation: _refinement.py finds it by comparing chains of different sizes.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._types import Array, Number
from exactrl.runlength._chain import Kind
from exactrl.runlength._law import spliced_generating, spliced_moments
from exactrl.runlength._powers import Powers
from exactrl.solvers.integral._cycles import ChainSystem
from exactrl.solvers.integral._linear_algebra import ball_stepper


class EarlyStep(NamedTuple):
    """One of the first steps: the chance of a signal at it, and the masses left after it."""

    signal: Number
    masses: Array


class DiscretisedChain:
    """A run on one set of nodes: some early steps, and then a chain.

    In floats, every array may have a further first axis, which makes it many runs at once.
    """

    def __init__(self, ar: Arithmetic, early: Sequence[EarlyStep], system: ChainSystem) -> None:
        self._ar, self._system = ar, system
        self._pmf = [step.signal for step in early]
        self._cdf = list(itertools.accumulate(self._pmf))
        self._sf = [step.masses.sum(axis=-1) for step in early]
        self._masses = early[-1].masses
        self._node_moments: list[Array] = []  # m_1, m_2 and so on
        self._stepped_moments: list[Array] = []  # K m_1, K m_2 and so on

    def moments(self, order: int, skip: int = 0) -> list[Number]:
        """E[(T - skip)^r] for r from 1 to `order`."""
        while len(self._node_moments) < order:
            self._solve_next_moment()
        later = [(self._masses * m).sum(axis=-1) for m in self._node_moments[:order]]
        return spliced_moments(self._pmf, [self._sf[-1], *later], skip)

    def _solve_next_moment(self) -> None:
        if len(self._stepped_moments) < len(self._node_moments):
            matrix, _ = self._system.transitions()
            self._stepped_moments.append((matrix @ self._node_moments[-1][..., None])[..., 0])
        order = len(self._node_moments) + 1
        right = self._ar.zeros(self._masses.shape) + 1
        for i, stepped in enumerate(self._stepped_moments, 1):
            right = right + math.comb(order, i) * stepped
        self._node_moments.append(self._system.solve(right))

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> list[Number]:
        """P(T = t), P(T <= t) or P(T > t) for each of the rising `steps`."""
        early = {"pmf": self._pmf, "cdf": self._cdf, "sf": self._sf}[kind]
        now = len(early)
        results = [early[t - 1] for t in steps if t <= now]
        # A last state collects the signals, so that a small P(T <= t) comes from no subtraction.
        state = np.append(self._masses, np.asarray(self._cdf[-1])[..., None], axis=-1)
        for t in steps[len(results) :]:
            until = t - 1 if kind == "pmf" else t
            state = self._advance(state, until - now)
            now = until
            if kind == "cdf":
                results.append(state.T[-1])
            elif kind == "sf":
                results.append(state[..., :-1].sum(axis=-1))
            else:
                _, exits = self._system.transitions()
                results.append((state[..., :-1] * exits).sum(axis=-1))
        return results

    @cached_property
    def _advance(self) -> Callable[[Array, int], Array]:
        """The function that takes the masses, with that of the signals last, so many steps on."""
        ar = self._ar
        matrix, exits = self._system.transitions()
        size = exits.shape[-1] + 1
        absorbing = ar.zeros((*exits.shape[:-1], size, size))
        absorbing[..., :-1, :-1] = matrix
        absorbing[..., :-1, -1] = exits
        absorbing[..., -1, -1] = ar.number(1)
        by_squaring = Powers(ar, absorbing).advance
        if ar is DOUBLE:
            return lambda state, gap: by_squaring(state[..., None, :], gap)[..., 0, :]
        # One squaring costs as much as `size` single steps.
        one_by_one = ball_stepper(absorbing)
        return lambda state, gap: (one_by_one if gap < 2 * size else by_squaring)(state, gap)

    def generating(self, z: Number) -> Number:
        """E[z^T]. From the nodes it is the g with g = z (e + K g)."""
        ar = self._ar
        matrix, exits = self._system.transitions()
        z = ar.number(z)  # it may come as a ball, when floats make a first estimate for balls
        from_nodes = ar.solve(ar.eye(exits.shape[-1]) - z * matrix, z * exits[..., None])[..., 0]
        return spliced_generating(self._pmf, (self._masses * from_nodes).sum(axis=-1), z)
