"""The run lengths of an EWMA or a CUSUM under many normal laws at once, in floats.

An average over Phase I needs thousands of conditional run lengths, each with a small matrix. The
equations are those of integral/nystrom/_gauss_mesh.py. Here, laws that need about as many nodes
form a group and share arrays, with one law to each index of the first axis. Each law is scaled so
that its increment has the deviation 1, and its states are ordered so that its hub is state 0.

Neighbouring laws have much the same error, so only every fifth is solved again on more nodes, in
order of their means and beginning with the most extreme. A group that keeps failing this check is
left to the general solver.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, cast

import numpy as np
from scipy.special import ndtr

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import AccuracyError, TooLarge
from exactrl.numerics._gauss import legendre_rule
from exactrl.numerics._types import Floats, Ints
from exactrl.solvers._drifting_runs import DriftingRuns
from exactrl.solvers._scheme import Batch, ConditionalRunLength, Measure
from exactrl.solvers.fast._hook import fast_path
from exactrl.solvers.integral._chain import DiscretisedChain, EarlyStep
from exactrl.solvers.integral._cycles import ChainPart, ChainSystem, cycle_solver
from exactrl.solvers.integral._matrix_runs import stacked_masses_at_change
from exactrl.solvers.integral.nystrom._gauss_mesh import MeshStep, nodes_needed
from exactrl.solvers.integral.nystrom._recursion import Recursion
from exactrl.solvers.integral.nystrom._state_space import GUARD_DIGITS, normal_reach
from exactrl.solvers.integral.nystrom._transition import two_sum_matrix
from exactrl.statistics._law import Gaussian, PointLaw, Timeline

_MAX_SIZE = 600  # with more nodes, arithmetic is the whole cost and sharing arrays gains nothing
_SIZE_STEP = 4  # sizes are multiples of this, so that there are few groups
_ENTRIES_AT_ONCE = 150_000  # of matrices, about as many as a processor's cache holds
_ENTRIES_PER_GROUP = 20_000  # that take as long as the calls for one more group do
_CHECK_EVERY, _ATTEMPTS = 5, 3
_UNDERFLOW = 1e-280  # smaller values keep no relative accuracy
# The last axis of the array of laws has the ends of the space, the carried start, the increment's
# mean, its change at each point of a drift, and its mean and deviation before the change.
_LOW, _HIGH, _START, _MEAN, _DRIFT, _EARLIER_MEAN, _EARLIER_SD = range(7)
_MAX_DRIFT_POINTS = 500  # each takes about as long as a whole average without a drift


class _Shape(NamedTuple):
    """What all the laws have in common."""

    rho: float
    reflecting: bool
    narrowings: Sequence[float]
    """The limits at each early point, as a share of what they become."""
    points: Timeline
    """Which says when the change comes."""


class _ManySteps(NamedTuple):
    """One statistic's step under each law, from each of some states."""

    matrix: Floats
    exits: Floats


@fast_path
def many_normals(
    recursion: Recursion,
    points: Timeline,
    offsets: Floats,
    factors: Floats,
    measure: Measure,
    digits: Floats | float,
) -> list[Batch]:
    """The measure of the run length of each (Y - offset) * factor, for the groups that succeed."""
    space = recursion.spaces(DOUBLE)[0]
    # In a steady state, varying limits have settled.
    early = range(0 if points.delayed else recursion.early_points(DOUBLE.aim))
    narrowings = [(1 - space.rho ** (2 * t + 2)) ** 0.5 for t in early]
    shape = _Shape(float(space.rho), space.reflecting, narrowings, points)
    laws = _standardised(recursion, points, offsets, factors)
    wanted = np.broadcast_to(digits, len(laws))
    sizes = _group_sizes(laws, wanted, matrices=laws.shape[1] * (1 + len(narrowings)))
    found = []
    for size in np.unique(sizes[sizes <= _MAX_SIZE]).tolist():
        group = np.flatnonzero(sizes == size)
        group = group[np.argsort(-abs(laws[group, 0, _MEAN]), kind="stable")]
        values = _checked_values(laws[group], shape, size, measure, wanted[group])
        if values is not None:
            found.append(Batch(group, values))
    return found


def mapped_normals(law: PointLaw, offsets: Floats, factors: Floats) -> tuple[Floats, Floats]:
    """The mean and the deviation of each (Y - offset) * factor, for a normal Y."""
    mean, sd = cast(Gaussian, law).floats()
    return (mean - offsets) * factors, sd * factors


def _standardised(
    recursion: Recursion, points: Timeline, offsets: Floats, factors: Floats
) -> Floats:
    """For each law and each statistic, the numbers from `_LOW` to `_EARLIER_SD`."""
    earlier_law = points.before if points.delayed else points.final
    normals = [mapped_normals(law, offsets, factors) for law in (points.final, earlier_law)]
    statistics = []
    for space, (offset, factor), start in zip(
        recursion.spaces(DOUBLE),
        recursion.increment_maps(DOUBLE),
        recursion.carried_starts(DOUBLE),
        strict=True,
    ):
        increments = [((x - float(offset)) * float(factor), sd * abs(factor)) for x, sd in normals]
        low = space.low
        if space.unbounded:  # as in `StateSpace.truncated`
            reach = normal_reach(DOUBLE.aim + GUARD_DIGITS) / math.sqrt(1 - space.rho**2)
            lows = [
                np.minimum(min(float(start), 0), mean / (1 - space.rho)) - sd * reach
                for mean, sd in increments
            ]
            low = np.minimum(*lows)
        (mean, sd), earlier = increments
        drift = float(points.drift) * math.sqrt(points.n) * factors * float(factor)
        statistics.append([x / sd for x in (low, space.high, start, mean, drift, *earlier)])
    return np.moveaxis(np.array(statistics), -1, 0)


def _group_sizes(laws: Floats, digits: Floats, matrices: int) -> Ints:
    """The nodes for each law. A group joins the next, if that is cheaper than its own calls."""
    narrowest = np.minimum(laws[..., _EARLIER_SD], 1)
    widths = ((laws[..., _HIGH] - laws[..., _LOW]) / narrowest).max(axis=1)
    needed = nodes_needed(np.minimum(widths, 1e6), digits)  # a width may be infinite
    sizes = np.ceil(needed / _SIZE_STEP).astype(int) * _SIZE_STEP
    wasted = 0
    for size, larger in itertools.pairwise(np.unique(sizes[sizes <= _MAX_SIZE]).tolist()):
        wasted += np.sum(sizes == size) * (larger**2 - size**2) * matrices
        if wasted < _ENTRIES_PER_GROUP:
            sizes[sizes == size] = larger
        else:
            wasted = 0
    return sizes


def _checked_values(
    laws: Floats, shape: _Shape, size: int, measure: Measure, digits: Floats
) -> Floats | None:
    """The measure for a group of laws, on as many nodes as a finer rule confirms."""

    def values(some: Floats, size: int) -> Floats:
        parts = min(len(some), 1 + len(some) * size**2 // _ENTRIES_AT_ONCE)
        chains = (_chains(part, shape, size) for part in np.array_split(some, parts))
        return np.hstack([np.array(measure(chain)) for chain in chains])

    checked = slice(None, None, _CHECK_EVERY)
    try:
        for _ in range(_ATTEMPTS):
            found = values(laws, size)
            finer = values(laws[checked], size + 2 + size // 8)
            allowed = 10 ** -digits[checked] * finer + _UNDERFLOW
            if (abs(found[:, checked] - finer) <= allowed).all():
                return abs(found)
            size += 4 + size // 4
    except TooLarge:
        raise
    except AccuracyError:
        return None
    return None


def _chains(laws: Floats, shape: _Shape, size: int) -> ConditionalRunLength:
    """The chains of these laws, each on so many nodes for each statistic."""
    nodes, weights = legendre_rule(DOUBLE, size)
    if shape.reflecting:  # the barrier is a node with no weight
        nodes, weights = np.append(0.0, nodes), np.append(0.0, weights)
    count, statistics, _ = laws.shape
    early: list[EarlyStep] = []
    masses = np.ones((count, 1, 1))
    steps, earlier_steps, drifting_steps = [], [], []
    for statistic in range(statistics):
        low, high, carried, mean, drift, earlier_mean, earlier_sd = laws[:, statistic].T[..., None]
        order = np.tile(np.arange(len(nodes)), (count, 1))
        for narrowing in shape.narrowings:  # only an EWMA has these, and it has one statistic
            early_low, early_high = low if shape.reflecting else low * narrowing, high * narrowing
            states = early_low + (early_high - early_low) * nodes[order]
            step = _step(carried + mean, states, weights[order], early_low, early_high)
            signal = np.vecdot(masses[:, 0], step.exits)
            masses, carried = masses @ step.matrix, shape.rho * states
            early.append(EarlyStep(signal, masses[:, 0]))
        if shape.rho < 1:  # an EWMA's hub is the node nearest its equilibrium, and a CUSUM's is 0
            hub = abs(low + (high - low) * nodes - mean / (1 - shape.rho)).argmin(axis=1)
            order[np.arange(count), hub] = 0
            order[:, 0] = hub
        states = low + (high - low) * nodes[order]
        # The rows of the chain's own states come first, and then those that lead into the chain.
        carried = np.hstack([shape.rho * states, carried])
        steps.append(_step(carried + mean, states, weights[order], low, high))
        drifting_steps.append(_drifting(carried + mean, drift, states, weights[order], low, high))
        if shape.points.delayed:
            centres, *mesh = (x / earlier_sd for x in (carried + earlier_mean, states, low, high))
            earlier_steps.append(_step(centres, mesh[0], weights[order], *mesh[1:]))
    rows: Sequence[Ints | slice] = [slice(len(nodes), None)] * statistics
    if shape.points.delayed:  # the change may find the run in any state, or at its start
        rows = [np.append(own, len(nodes)) for own in _rows_of_states(statistics, len(nodes))]
        matrix, exits = _joined(earlier_steps, rows)
        square = np.pad(matrix, [(0, 0), (0, 0), (0, 1)])  # no step leads to the start
        masses = stacked_masses_at_change(shape.points, square, exits, start=-1)[:, None]
    if shape.points.drift:
        each_point = zip(*drifting_steps, strict=True)
        later_rows = _rows_of_states(statistics, len(nodes))
        return DriftingRuns(_pmf_and_sf(masses, each_point, rows, later_rows), _MAX_DRIFT_POINTS)
    entering = _joined(steps, rows)
    signal = np.vecdot(masses[:, 0], entering.exits)
    early.append(EarlyStep(signal, (masses @ entering.matrix)[:, 0]))
    return DiscretisedChain(DOUBLE, early, _system(steps, len(nodes)))


def _drifting(centres: Floats, drift: Floats, *mesh: Floats) -> Iterator[_ManySteps]:
    """One statistic's step at each point of a drift. Nothing is computed until it is asked for."""
    return (_step(centres + t * drift, *mesh) for t in itertools.count(1))


def _pmf_and_sf(
    masses: Floats,
    each_point: Iterable[Sequence[_ManySteps]],
    rows: Sequence[Ints | slice],
    later_rows: Sequence[Ints],
) -> Iterator[tuple[Floats, Floats]]:
    """P(T = t) and P(T > t), from masses on the states that have these `rows` at first."""
    for steps in each_point:
        step = _joined(steps, rows)
        signal = np.vecdot(masses[:, 0], step.exits)
        masses, rows = masses @ step.matrix, later_rows
        yield signal, masses[:, 0].sum(axis=1)


def _rows_of_states(statistics: int, size: int) -> list[Ints]:
    """For each statistic, the row of its step that goes with each state of the whole chart."""
    if statistics == 1:
        return [np.arange(size)]
    others, at_zero = np.arange(1, size), np.zeros(size - 1, int)
    return [np.r_[0, others, at_zero], np.r_[0, at_zero, others]]  # the other sum is at 0


def _system(steps: Sequence[_ManySteps], size: int) -> ChainSystem:
    """The system of chains in which each statistic has so many states, the shared hub included."""
    others = np.arange(1, size)
    parts = [
        ChainPart(others + i * len(others), step.exits[:, :size], step.matrix, others)
        for i, step in enumerate(steps)
    ]
    # One statistic's rows are taken as a slice, which makes no copy.
    rows: Sequence[Ints | slice] = [slice(size)] if len(steps) == 1 else _rows_of_states(2, size)
    return ChainSystem(cache(lambda: _joined(steps, rows)), cycle_solver(DOUBLE, 0, parts))


def _joined(steps: Sequence[_ManySteps], rows: Sequence[Ints | slice]) -> _ManySteps:
    """The step of the whole chart, from the given rows of each statistic's step."""
    chosen = [
        _ManySteps(step.matrix[:, own], step.exits[:, own])
        for step, own in zip(steps, rows, strict=True)
    ]
    if len(chosen) == 1:
        return chosen[0]
    upper, lower = (MeshStep(matrix[..., 1:], matrix[..., 0], exits) for matrix, exits in chosen)
    return _ManySteps(two_sum_matrix(upper, lower), upper.above + lower.above)


def _step(
    centres: Floats, states: Floats, weights: Floats, low: Floats, high: Floats
) -> _ManySteps:
    """The step from normal laws with these `centres`. A state with no weight is the barrier."""
    root_half = 0.5**0.5
    matrix = (states * root_half)[:, None] - (centres * root_half)[..., None]
    matrix *= matrix
    # Denormal floats are very slow. They begin near exp(-708), over 37 deviations out.
    if max((high - centres).max(), (centres - low).max()) > 37:
        np.minimum(matrix, 690, out=matrix)
    log_weights = np.log((high - low) / math.sqrt(2 * math.pi) * np.where(weights, weights, 1))
    np.subtract(log_weights[:, None], matrix, out=matrix)
    np.exp(matrix, out=matrix)
    below, exits = ndtr(low - centres), ndtr(centres - high)
    if weights.all():
        exits += below
    else:
        matrix[np.arange(len(matrix)), :, weights.argmin(axis=1)] = below
    totals = matrix @ np.ones(matrix.shape[2]) + exits
    matrix /= totals[..., None]
    return _ManySteps(matrix, exits / totals)
