"""A linear chart whose statistic is itself an autoregression of order 2, as the double EWMA's is.

Its last two values z and y then determine the whole state, and the next value is normal about a
linear function of them:

    L(z, y) = 1 + the integral between the limits of L(z', z) f(z' | z, y) dz'.

Nystrom's method needs only one set of Gauss-Legendre nodes, for all three. A smooth statistic moves
little in a step, so few pairs of nodes occur, and the matrix is sparse. That is just the case in
which Hermite polynomials need a high degree.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._types import Floats, Ints, Number
from exactrl.runlength._law import Kind, Law
from exactrl.runlength._stepping import SteppedRun
from exactrl.solvers.integral._refinement import DiscretisedRun, RefinedLaw
from exactrl.solvers.integral._stepped_masses import Advance, followed, settled_masses
from exactrl.solvers.linear_gaussian._system import LinearStep, LinearSystem

_REACH = 9  # standard deviations of a step; beyond them lies 2e-19 of its law
_RARE = 1e-7  # a smaller chance of a signal could owe its tenth digit to those
_NODES_PER_SD = 1.1  # of the narrowest normal density that is integrated, for eleven digits
_MAX_ENTRIES = 1.2e7  # of the matrix; a run of some hundred points then takes a few seconds
_TRANSIENT = 300  # points for which the mean is followed, to find its longest step


def has_two_value_form(system: LinearSystem) -> bool:
    """Whether a reduced system is of this kind, with two limits and one law after the change."""
    is_plain = system.jump is None and system.early is None and not system.drifts
    if len(system.final.b) != 2 or not is_plain or system.start == "cyclical":
        return False
    if math.isinf(system.high - system.low) or abs(system.initial.root[0]).sum() > 1e-14:
        return False
    # The newest noise must enter the other state as the statistic's own value does.
    steps = system.final, system.in_control
    return all(math.isclose(A[0, 1] * b[1], A[1, 1] * b[0], rel_tol=1e-13) for A, b, _ in steps)


class LastTwoValuesLaw(RefinedLaw):
    """The law of the run length, from masses on pairs of nodes.

    The sparse matrix leaves out very long steps, on which a rare event may rest. So the results
    that depend on one are taken from the `general` law of the same system.
    """

    method = "integral equation on Gauss-Legendre nodes, in the statistic's last two values"
    digits = 10.3  # as for any linear system: the finer of the two results is returned

    def __init__(self, system: LinearSystem, general: Law) -> None:
        self._system, self._general = system, general

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        if not self._coarse(ar).moments(1)[0] * _RARE < 1:
            return self._general.moments(ar, order, skip)
        return super().moments(ar, order, skip)

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        ended = [] if kind == "sf" else self._coarse(ar).probabilities(ar, "cdf", steps)
        count = len([chance for chance in ended if chance < _RARE])
        early, later = steps[:count], steps[count:]
        values = list(self._general.probabilities(ar, kind, early)) if early else []
        try:
            return [*values, *(super().probabilities(ar, kind, later) if later else ())]
        except Imprecise:
            return self._general.probabilities(ar, kind, steps)

    def _coarse(self, ar: Arithmetic) -> DiscretisedRun:
        return self._cached_chain(ar, next(self._sizes(ar)))

    def _first_size(self, ar: Arithmetic) -> tuple[int, str]:
        if ar is not DOUBLE:
            raise AccuracyError("with several real states, results are computed in floats only")
        system = self._system
        # A value enters three successive densities, with the factors 1, the trace and the
        # determinant of A. Their product is narrower than each.
        steps = system.final, system.in_control
        sd = min(abs(b[0]) / math.hypot(1, np.trace(A), np.linalg.det(A)) for A, b, _ in steps)
        size = math.ceil(_NODES_PER_SD * (system.high - system.low) / sd) + 6
        return size, "the statistic moves too little in a step, so use simulate"

    def _next_size(self, ar: Arithmetic, size: int, first: bool) -> int:
        return size + 2 + size // 16

    def _chain(self, ar: Arithmetic, size: int) -> SteppedRun:
        system = self._system
        pairs = _Pairs(system, size)
        if not system.delayed:
            masses, first = np.ones(1), pairs.from_start(system.final)
        else:
            before = system.in_control
            in_control = _in_turn(pairs.from_start(before), pairs.advance(before, before))
            masses = in_control(np.ones(1))[0]
            if system.tau != 1:
                masses = settled_masses(masses, in_control, system.start, max(system.tau - 1, 0))
            masses, first = masses / masses.sum(), pairs.advance(before, system.final)
        later = pairs.advance(system.final, system.final)
        return followed(masses, lambda: _in_turn(first, later))


def _in_turn(first: Advance, later: Advance) -> Advance:
    steps = itertools.chain([first], itertools.repeat(later))
    return lambda masses: next(steps)(masses)


class _Pairs:
    """The pairs of a node and an earlier value, a node or the start, that one step can join."""

    def __init__(self, system: LinearSystem, size: int) -> None:
        self._system, length = system, system.high - system.low
        nodes, weights = legendre_rule(DOUBLE, size)
        self._nodes, self._weights = system.low + length * nodes, length * weights
        self._values = np.append(self._nodes, system.initial.mean[0])
        is_near = abs(self._nodes - self._values[:, None]) <= self._longest_step()
        is_near[-1] = True
        self._earlier, self._last = np.nonzero(is_near)
        self._numbers = np.full(is_near.shape, -1, np.int32)
        self._numbers[is_near] = np.arange(len(self._last))

    def from_start(self, step: LinearStep) -> Advance:
        """The first point, at which the other state may be random."""
        mean, root = step.after(self._system.initial)
        return self._normal_step(np.array([len(self._nodes)]), mean[:1], math.hypot(*root[0]))

    def advance(self, previous: LinearStep, step: LinearStep) -> Advance:
        """A point that follows one which took the `previous` step."""
        (A, b, c), last, earlier = previous, self._nodes[self._last], self._values[self._earlier]
        ratio = b[1] / b[0]
        other = ratio * last + (A[1, 0] - ratio * A[0, 0]) * earlier + c[1] - ratio * c[0]
        means = step.A[0, 0] * last + step.A[0, 1] * other + step.c[0]
        return self._normal_step(self._last, means, abs(step.b[0]))

    def _normal_step(self, origins: Ints, means: Floats, sd: float) -> Advance:
        """From states whose last values have the numbers `origins`, to normal next values."""
        from scipy.sparse import csr_array

        firsts, stops = (self._nodes.searchsorted(means + x * _REACH * sd) for x in (-1, 1))
        counts = stops - firsts
        if counts.sum() > _MAX_ENTRIES:
            raise AccuracyError("the statistic moves too little in a step: use simulate")
        starts = np.append(0, np.cumsum(counts))
        nodes = np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], counts)
        z = (self._nodes[nodes] - np.repeat(means, counts)) / sd
        targets = self._numbers[np.repeat(origins, counts), nodes]
        entries = np.exp(-z * z / 2) * self._weights[nodes] / (sd * math.sqrt(2 * math.pi))
        entries[targets < 0] = 0
        shape = len(means), len(self._last)
        matrix = csr_array((entries, np.maximum(targets, 0), starts), shape).T
        exits = ndtr((self._system.low - means) / sd) + ndtr((means - self._system.high) / sd)
        return lambda masses: (matrix @ masses, float(masses @ exits))

    def _longest_step(self) -> float:
        """A bound on the statistic's change at one point, but for a negligible chance."""
        system, longest = self._system, 0.0
        for A, b, c in (system.final, system.in_control):
            root = LinearStep(A, b, c).stationary().root
            sd = math.hypot(*(A @ root - root)[0], b[0])
            for mean in (system.initial.mean, system.in_control.stationary().mean):
                for _ in range(_TRANSIENT):
                    following = A @ mean + c
                    longest = max(longest, abs(following[0] - mean[0]) + _REACH * sd)
                    mean = following
        return longest
