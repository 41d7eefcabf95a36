"""The run length of a chart with two real states, in floats.

Each result is computed on finer and finer meshes. Where the ARL function is smooth on the panels,
two meshes soon agree to ten digits. Where a kink crosses them, or the meshes grow too large first,
the result has the digits on which the last three agree, shows only those, and is refused if they
are fewer than six.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._types import Floats, Number
from exactrl.runlength._costs import Cost, total_cost
from exactrl.runlength._law import Kind, Law
from exactrl.schemes._rule import NotComputable
from exactrl.solvers.integral._cycles import renewal_system
from exactrl.solvers.integral._stepped_masses import followed, settled_masses
from exactrl.solvers.integral.tensor._collocation import TensorStep
from exactrl.solvers.integral.tensor._extent import Stage
from exactrl.solvers.integral.tensor._mesh import TensorLayout

MAX_NODES = 5500
"""A matrix of so many takes 240 MB, and a few seconds to factor."""
LEAST_DIGITS = 6
_FINENESS = tuple(0.55 * 1.16**level for level in range(14))  # each has a third more nodes
_FULL = 10.4  # digits on which two meshes must agree for the finer to keep the promise of ten
_ENOUGH_WITH_KINKS = 7
_MARGIN = 0.3  # digits; the differences between meshes that cross a kink are erratic
_HUB_STEPS = 30


class _OneMesh:
    """The run on one mesh."""

    def __init__(self, masses: Floats, step: TensorStep) -> None:
        self._masses, self._step = masses, step
        visits = masses
        for _ in range(_HUB_STEPS):
            visits = masses + visits @ step.matrix
        self._solve = renewal_system(DOUBLE, step.matrix, step.exits, int(visits.argmax())).solve
        self._moments: list[Floats] = []
        self.stepped = followed(masses, lambda: step.advance)

    def moments(self, order: int) -> list[float]:
        """As in `runlength/_chain.py`: (I - N) m_r = 1 + the sum of C(r, i) N m_i."""
        known = self._moments
        for r in range(len(known) + 1, order + 1):
            terms = (math.comb(r, i) * (self._step.matrix @ m) for i, m in enumerate(known, 1))
            known.append(self._solve(sum(terms, np.ones(len(self._masses)))))
        return [float(self._masses @ m) for m in known[:order]]

    def expected_total(self, cost: Cost, adjusted: bool) -> Number:
        costs = self._step.costs[cost]
        return total_cost(list(zip(self._masses, costs, self._solve(costs), strict=True)), adjusted)


class TensorLaw(Law):
    """The last stage holds from the change on. One before it holds until then."""

    account = (
        "The state has two continuous parts, so the ARL from each state solves an integral equation"
        " in two dimensions. It is solved on finer and finer meshes, and the result has the digits "
        "on which they agree."
    )

    def __init__(self, stages: Sequence[Stage], start: str, tau: int) -> None:
        self._stages, self._start, self._tau = stages, start, tau
        self._runs: dict[tuple[Arithmetic, float], _OneMesh] = {}

    @cached_property
    def method(self) -> str:  # type: ignore[override]
        method = "integral equation in two real states, by collocation"
        with suppress(AccuracyError), DOUBLE.active():
            digits = self.moments(DOUBLE, 1, 0)[1]
            if digits < DOUBLE.promise:
                why = "kinks cross" if self._layout.has_oblique_kinks else "size limits"
                return f"{method}, to {math.floor(digits)} digits only, as {why} the mesh"
        return method

    def finite(self, order: int) -> bool:
        return True  # a run that may never end does not converge, and is refused

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        def about_skip(run: _OneMesh) -> list[float]:
            raw = [1.0, *run.moments(order)]
            return [
                sum(math.comb(r, i) * (-skip) ** (r - i) * raw[i] for i in range(r + 1))
                for r in range(1, order + 1)
            ]

        return self._converged(ar, about_skip)

    def direct_variance(self, ar: Arithmetic) -> Number:
        """Refined as a whole, since the moments may have too few digits for a subtraction."""

        def variance(run: _OneMesh) -> list[float]:
            first, second = run.moments(2)
            return [abs(second - first * first)]

        return self._converged(ar, variance)[0][0]

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        values = self._converged(ar, lambda run: run.stepped.probabilities(ar, kind, steps))[0]
        return [abs(value) for value in values]

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        return self._converged(ar, lambda run: [run.stepped.generating(z)])[0][0]

    def expected_total(self, ar: Arithmetic, cost: Cost, adjusted: bool) -> Number:
        return self._converged(ar, lambda run: [run.expected_total(cost, adjusted)])[0][0]

    def _converged(self, ar: Arithmetic, measure: Callable[[_OneMesh], Any]) -> tuple[list, float]:
        """Some results, with no more digits than they have earned, and how many that is."""
        if ar is not DOUBLE:
            raise AccuracyError("with two real states, results are computed in floats only")
        values: list[Floats] = []
        agreements = [-math.inf]
        for run in self._finer_runs():
            with suppress(Imprecise):  # a coarse mesh can make a singular matrix
                values.append(np.array(measure(run), dtype=float))
            if len(values) > len(agreements):
                digits = ar.scale(values[-1]) - ar.magnitude(values[-1] - values[-2])
                agreements.append(float(np.nan_to_num(np.min(digits), nan=-math.inf, posinf=16)))
            # Kinks let two meshes agree by chance, so a third must come near as well.
            if agreements[-1] >= _FULL and agreements[-2] >= LEAST_DIGITS:
                return values[-1].tolist(), min(agreements[-1], 12)
            if self._layout.has_oblique_kinks and min(agreements[-2:]) >= _ENOUGH_WITH_KINKS:
                break
        earned = min(agreements[-1], *(x + 1 for x in agreements[-2:-1]), DOUBLE.promise) - _MARGIN
        if not earned >= LEAST_DIGITS:
            self._runs.clear()  # they take a gigabyte
            raise NotComputable(
                f"the integral equation in two real states does not reach {LEAST_DIGITS} digits "
                f"within the limit of {MAX_NODES:,} nodes"
            )
        shown = math.floor(earned) + 2  # so that rounding adds a twentieth at most to the error
        return [float(f"{value:.{shown}g}") for value in values[-1]], earned

    @cached_property
    def _layout(self) -> TensorLayout:
        return TensorLayout(self._stages)

    def _finer_runs(self) -> Iterator[_OneMesh]:
        """The run on each mesh."""
        for fineness in _FINENESS:
            if (DOUBLE, fineness) not in self._runs:
                meshes = self._layout.meshes(fineness)
                if sum(mesh.size for mesh in meshes.values()) > MAX_NODES:
                    return
                self._runs[DOUBLE, fineness] = self._run(meshes, math.ceil(6 + 8 * fineness))
            yield self._runs[DOUBLE, fineness]

    def _run(self, meshes: dict, order: int) -> _OneMesh:
        """`order` is that of the Gauss rule on each piece of x."""
        step = TensorStep(self._stages[0], meshes, order)
        masses = step.start(self._stages[0])
        if len(self._stages) > 1:
            masses = settled_masses(masses, step.advance, self._start, self._tau)
            step = TensorStep(self._stages[-1], meshes, order)
        return _OneMesh(masses, step)
