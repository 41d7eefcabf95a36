"""The moments of an EWMA or a CUSUM under many normal laws at once, to any number of digits.

An average over Phase I needs thousands of conditional run lengths. Those for one estimate of sigma
differ only in the mean mu of the increment. In units of its deviation, from a state carried to c,

    phi(y - c - mu) = exp(-mu c - mu^2 / 2) phi(y - c) exp(mu y).

So each of their transition matrices is the one for mu = 0, with its rows and its columns rescaled.
Only that one is made in balls, and a single product of matrices takes a step under all the laws.

Each system (I - K) x = b is solved by iterative refinement (Moler 1967). It is factored in floats,
and each residual in balls gains about 13 digits, less those of the ARL. The rows of K do not add up
exactly, so the quadrature too loses the digits of the ARL, and gets more nodes to make up for them.
Laws with very long runs are therefore left to the general solver.

As in _many_normals.py, every fifth law in order of their means is solved again on more nodes.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, NoReturn

import numpy as np
from scipy.linalg import lapack

from exactrl.numerics._arithmetic import DOUBLE, Ball
from exactrl.numerics._types import Array, Floats, Number
from exactrl.runlength._law import spliced_moments
from exactrl.solvers._scheme import Batch, Measure
from exactrl.solvers.fast._hook import fast_path
from exactrl.solvers.fast._many_normals import many_normals
from exactrl.solvers.integral.nystrom._gauss_mesh import GaussMesh, nodes_for
from exactrl.solvers.integral.nystrom._increment import Increment
from exactrl.solvers.integral.nystrom._recursion import Recursion
from exactrl.statistics._law import Gaussian, Timeline

_FLOAT_DIGITS = 13.5  # to which a row of K in floats is right, and so a well-conditioned solution
_MOST_ARL_DIGITS = 10  # a longer run leaves a correction too few digits to gain
_ROUGH_DIGITS = 2.0  # of the ARLs that choose the nodes
_MAX_SIZE = 200  # nodes; the matrices in floats of a hundred laws then take 32 MB for each sum
_MAX_DIGITS = 250  # with more, a residual may be too small for a float
_MAX_EXPONENT = 600  # of a row's or a column's scale, which floats must hold too
_CHECK_EVERY, _ATTEMPTS = 5, 3


class _Declined(Exception):
    """These laws, or this measure, are for the general solver."""


class _StandardisedStatistic(NamedTuple):
    """One statistic under some laws, in deviations of its increment."""

    low: Number
    high: Number
    reflecting: bool
    rho: Number
    carried_start: Number
    means: Array
    """That of the increment, under each law."""


@fast_path
def many_normals_in_balls(
    ar: Ball,
    recursion: Recursion,
    points: Timeline,
    offsets: Array,
    factors: Array,
    measure: Measure,
    digits: Floats,
) -> list[Batch] | None:
    """A measure of the moments for each (Y - offset) * factor, for the groups that succeed."""
    if points.delayed or points.drift or recursion.varying or digits.max() > _MAX_DIGITS:
        return None
    arl_digits = _arl_digits(recursion, points, offsets.astype(float), factors.astype(float))
    suitable = arl_digits < _MOST_ARL_DIGITS
    found = []
    for factor in set(factors[suitable].tolist()):
        group = np.flatnonzero(suitable & (factors == factor))
        group = group[np.argsort(offsets[group])]
        statistics = _standardised(ar, recursion, points, offsets[group], factor)
        with suppress(_Declined):
            values = _checked_values(ar, statistics, measure, digits[group], arl_digits[group])
            found.append(Batch(group, values))
    return found


def _arl_digits(recursion: Recursion, points: Timeline, offsets: Floats, factors: Floats) -> Floats:
    """Roughly the base-10 logarithm of each ARL, or inf where floats do not give it."""
    logs = np.full(len(offsets), math.inf)
    with DOUBLE.active():
        rough = many_normals(
            recursion, points, offsets, factors, lambda run: run.moments(1), _ROUGH_DIGITS
        )
        for laws, arls in rough or []:
            logs[laws] = np.log10(arls[0])
    return logs


def _standardised(
    ar: Ball, recursion: Recursion, points: Timeline, offsets: Array, factor: Number
) -> list[_StandardisedStatistic]:
    """Each statistic of the chart, for rising offsets and one factor."""
    point_mean, point_sd = points.final.moments(ar)
    statistics = []
    for i, (space, (zero, slope), start) in enumerate(
        zip(
            recursion.spaces(ar),
            recursion.increment_maps(ar),
            recursion.carried_starts(ar),
            strict=True,
        )
    ):
        if space.unbounded:
            extremes = [points.final.mapped(offset, factor) for offset in offsets[[0, -1]]]
            increments = [recursion.increments(ar, law)[i] for law in extremes]
            space = space.truncated(ar, start, increments)
        sd = point_sd * factor * abs(slope)
        means = ((point_mean - offsets) * factor - zero) * slope / sd
        low, high = space.low / sd, space.high / sd
        statistics.append(
            _StandardisedStatistic(low, high, space.reflecting, space.rho, start / sd, means)
        )
    return statistics


def _checked_values(
    ar: Ball,
    statistics: list[_StandardisedStatistic],
    measure: Measure,
    digits: Floats,
    arl_digits: Floats,
) -> Array:
    """The measure for a group of laws, on as many nodes as a finer rule confirms."""
    count = len(digits)
    checked = np.unique([*range(0, count, _CHECK_EVERY), count - 1])
    sample = [each._replace(means=each.means[checked]) for each in statistics]
    # A law that is checked answers for its neighbours, and so needs the digits of any of them.
    in_quadrature = digits + arl_digits
    neighbours = abs(np.arange(count) - checked[:, None]) <= _CHECK_EVERY // 2
    wanted = (neighbours * in_quadrature).max(axis=1) - arl_digits[checked]
    digits = digits.copy()
    digits[checked] = wanted

    width = max(float(each.high - each.low) for each in statistics)
    size = nodes_for(width, in_quadrature.max())
    for _ in range(_ATTEMPTS):
        if size > _MAX_SIZE:
            break
        found = np.array(measure(_RunsInBalls(ar, statistics, size, digits)))
        finer = np.array(measure(_RunsInBalls(ar, sample, size + 2 + size // 8, wanted)))
        if (ar.scale(finer) - ar.magnitude(found[:, checked] - finer) >= wanted).all():
            return found
        size += 4 + size // 4
    raise _Declined


class _RescaledSteps:
    """One statistic's step under each law, to its barrier, if it has one, and then its nodes.

    The rows are the steps from those states, and last from the start.
    """

    def __init__(self, ar: Ball, statistic: _StandardisedStatistic, size: int) -> None:
        """Make the matrix for the mean 0, and the scales of its rows and columns for each law."""
        from flint import arb_mat

        low, high, reflecting, rho, carried_start, means = statistic
        mesh, means = GaussMesh(ar, low, high, size), ar.centre(means)
        largest_mean = abs(means.astype(float)).max()
        if largest_mean * (largest_mean + float(abs(low) + abs(high))) > _MAX_EXPONENT:
            raise _Declined
        states = [low, *mesh.nodes] if reflecting else mesh.nodes
        carried = ar.centre(np.array([*(rho * x for x in states), carried_start]))
        shared = mesh.step(carried, Increment(ar, Gaussian())).inside
        self._shared = arb_mat(shared.tolist()).mid()
        self._columns = np.exp(np.outer(mesh.nodes, means))
        self._rows = np.exp(np.add.outer(carried, means / 2) * -means)
        self._to_barrier = None
        if reflecting:
            gaps = np.add.outer(carried - low, means) / ar.number(2).sqrt()
            self._to_barrier = np.frompyfunc(lambda z: z.mid().erfc() / 2, 1, 1)(gaps)

        rows, columns = self._rows.astype(float).T, self._columns.astype(float).T
        self.in_floats = rows[:, :, None] * shared.astype(float) * columns[:, None]
        """The matrices, with a law to each index of the first axis."""
        if self._to_barrier is not None:
            barrier = self._to_barrier.astype(float).T[..., None]
            self.in_floats = np.concatenate([barrier, self.in_floats], axis=2)

    def expectation(self, values: Array) -> Array:
        """The mean after a step of some values on the states, which have a column for each law."""
        from flint import arb_mat

        at_nodes = values[-len(self._columns) :] * self._columns
        product = self._shared * arb_mat(*at_nodes.shape, at_nodes.ravel().tolist())
        result = np.array(product.entries(), object).reshape(self._rows.shape) * self._rows
        return result if self._to_barrier is None else result + self._to_barrier * values[0]


class _RunsInBalls:
    """The run length under each law. Two sums share state 0, as in nystrom/_transition.py."""

    def __init__(
        self, ar: Ball, statistics: Sequence[_StandardisedStatistic], size: int, digits: Floats
    ) -> None:
        """Make each statistic's steps, and factor I - K in floats under each law."""
        self._ar, self._digits = ar, digits
        self._steps = [_RescaledSteps(ar, statistic, size) for statistic in statistics]
        own = np.arange(self._steps[0].in_floats.shape[2])
        # For each statistic: its states' numbers in the whole chain, and its row for each state of
        # that chain and for the start.
        self._states, self._rows = [own], [np.append(own, -1)]
        if len(statistics) == 2:
            others, at_zero = own[1:], 0 * own[1:]
            self._states = [own, np.append(0, others + len(others))]
            self._rows = [np.r_[0, others, at_zero, -1], np.r_[0, at_zero, others, -1]]
        self._count = len(self._rows[0]) - 1
        self._in_floats = np.zeros((len(digits), self._count + 1, self._count))
        self._in_floats[..., 0] = 1 - len(statistics)
        for step, states, rows in zip(self._steps, self._states, self._rows, strict=True):
            self._in_floats[..., states] += step.in_floats[:, rows]
        systems = np.eye(self._count) - self._in_floats[:, :-1]
        self._factored = [lapack.dgetrf(system)[:2] for system in systems]

    def moments(self, order: int, skip: int = 0) -> list[Number]:
        """E[(T - skip)^r] for r from 1 to `order`, by the equations of integral/_chain.py."""
        ones = self._ar.zeros((self._count, len(self._digits))) + 1
        stepped: list[Array] = []  # K m_1, K m_2 and so on, with a last row for the start
        for r in range(1, order + 1):
            right = sum((math.comb(r, i) * each[:-1] for i, each in enumerate(stepped, 1)), ones)
            stepped.append(self._stepped_solution(right))
        return spliced_moments([0], [1, *(self._ar.centre(each[-1]) for each in stepped)], skip)

    def probabilities(self, *arguments: object) -> NoReturn:
        raise _Declined

    def generating(self, z: Number) -> NoReturn:
        raise _Declined

    def _stepped_solution(self, right: Array) -> Array:
        """K x, where (I - K) x = right. The last correction is so small that floats can step it."""
        longest = abs(self._solved_in_floats(np.ones(right.shape))).max(axis=0)
        gain = _FLOAT_DIGITS - np.log10(longest)
        if not (gain > 1).all():
            raise _Declined
        in_floats = self._solved_in_floats(right.astype(float))
        x = self._ar.zeros(right.shape) + in_floats
        for _ in range(math.ceil((self._digits / gain).max())):
            stepped = self._expectation(x)
            correction = self._solved_in_floats((right - x + stepped[:-1]).astype(float))
            error = abs(correction / in_floats).max(axis=0)
            if (error <= 10 ** (gain - self._digits)).all():
                return stepped + (self._in_floats @ correction.T[..., None])[..., 0].T
            x = x + correction
        raise _Declined

    def _expectation(self, x: Array) -> Array:
        """K x in balls, with a last row for the start."""
        first, *second = (
            step.expectation(x[states])[rows]
            for step, states, rows in zip(self._steps, self._states, self._rows, strict=True)
        )
        return first + (second[0] - x[0]) if second else first

    def _solved_in_floats(self, right: Floats) -> Floats:
        pairs = zip(self._factored, right.T, strict=True)
        return np.array([lapack.dgetrs(*factored, column)[0] for factored, column in pairs]).T
