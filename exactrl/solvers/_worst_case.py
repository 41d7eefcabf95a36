"""The worst-case ARL: the largest ARL over the states in which a change can find the chart.

Those are the starting state, and all that points in control can lead to without a signal. One
solution of (I - K) m = 1 gives the ARL from every state of a finite chain. For a real state it
gives the ARL from the nodes, and one more step gives that from any other state x:

    ARL(x) = 1 + K(x, nodes) m.

This is maximised on a grid, and then on ever finer grids about the highest peaks. Unlike a method
that fits parabolas, that also finds a maximum at a kink or at an end. The whole search is repeated
on more nodes until the maximum stays put.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._convergence import converge
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Bools, Floats
from exactrl.runlength._chain_pair import ChainPair, LawAfterChange
from exactrl.runlength._distribution import RunLength
from exactrl.runlength._embedded import outline, require_solvable
from exactrl.solvers.integral._matrix_runs import SteadyRun
from exactrl.solvers.integral.general._collocation import Transitions
from exactrl.solvers.integral.general._law import CollocationLaw, axes_of, cell_chain
from exactrl.solvers.integral.general._layout import Layout
from exactrl.solvers.integral.general._mesh import CollocationMesh
from exactrl.solvers.integral.nystrom._discretisation import Discretisation
from exactrl.solvers.integral.nystrom._law import NystromLaw

_PEAKS = 3  # a grid as fine as the nodes can rank only nearly equal peaks wrongly
_ZOOM_POINTS, _ZOOMS = 33, 10  # each grid is 16 times finer, so the last is 1e-12 of the first
_MAX_STEPS = 100_000  # towards the end of a range; an EWMA with lam = 0.001 needs 37,000
_NEGLIGIBLE = 1e-12  # a chance of leaving the panels that cannot show in ten digits


def worst_case_arl(length: RunLength) -> float:
    """The largest ARL from any reachable state of the chart that has this zero-state run length."""
    law = length._law
    with DOUBLE.active():
        if isinstance(law, LawAfterChange):
            return _of_finite_chain(law.pair.with_both())
        if isinstance(law, NystromLaw):
            return _of_recursion(law)
        if isinstance(law, CollocationLaw):
            return _of_update_rule(law)
    raise AccuracyError(
        "the worst-case ARL is computed for known parameters and independent data, for a finite "
        f"chain or one real state, and not for this run length ({length.method})"
    )


def _of_finite_chain(pair: ChainPair) -> float:
    """The longest ARL after the change, over the states that are reached in control."""
    at_change = pair.shape(changed=False).reachable()
    start = dict.fromkeys(at_change, 1)
    shape = pair.shape(changed=True).starting(start)
    states = shape.reachable()
    shape = shape.only(states)
    if not outline(shape).finite(1):
        return math.inf
    require_solvable(DOUBLE, shape)
    chain = pair.chain(DOUBLE, changed=True).starting(start).only(states)
    arls = np.array(chain.factors.solve(np.ones(len(states))), dtype=float)
    worst = float(arls[np.isin(states, at_change)].max())
    if not math.isfinite(worst):
        raise AccuracyError("the worst-case ARL is beyond the range of a float")
    return worst


def _of_recursion(law: NystromLaw) -> float:
    """For the EWMA, CUSUM and Shiryaev-Roberts charts. Varying limits are worst once settled.

    A chart with one limit is slowest from its lowest state, since a run from there stays below any
    other on the same data. In the same way a two-sided CUSUM is slowest with both sums at 0.
    """
    recursion = law._recursion
    settled = NystromLaw(recursion, replace(law._points, start="conditional"))
    if not settled.finite(1):
        return math.inf
    problem = settled._problem(DOUBLE)
    space = problem.spaces[0]
    ranges = [_reachable_range(problem, side) for side in range(len(problem.spaces))]
    maps = recursion.increment_maps(DOUBLE)
    keeps_total = len(maps) == 2 and maps[0][0] == maps[1][0] and any(problem.carried_starts)
    if keeps_total:
        raise AccuracyError("the worst-case ARL is not computed for a head start with k = 0")
    if recursion.spaces(DOUBLE)[0].unbounded:
        lowest = _farthest(problem, 0, -1, -math.inf)
        if space.carry(lowest) == -math.inf:  # an EWMA with no barrier can sink without bound
            if problem.final[0].ends[1] is None and not problem.final[0].normal:
                raise AccuracyError("the worst-case ARL is not computed for this law: set barrier")
            if problem.final[0].shewhart[1] is None:
                return math.inf
            raise AccuracyError("the worst-case ARL with a Shewhart limit needs a barrier")
        ranges = [(lowest, float(space.high))]

    def largest(size: int) -> float:
        run = problem.meshed_run(0, size, None)
        states = next(states for point, states in run if point.settled)
        step = states.step_from(states.carried, problem.final)
        from_nodes = states.system(step, problem.final[0]).solve(np.ones(len(step.exits)))

        def arl(*values: Floats) -> Floats:
            carried = [space.carry(each) for each in values]
            return 1 + states.step_from(carried, problem.final).matrix @ from_nodes

        if space.reflecting:
            return float(arl(*(np.array([float(low)]) for low, _ in ranges))[0])
        return _maximum(arl, np.linspace(*ranges[0], 2 * len(from_nodes) + 1))[0]

    return _converged(largest, settled._sizes(DOUBLE))


def _reachable_range(problem: Discretisation, side: int) -> tuple[float, float]:
    """The least and the greatest value that one of the chart's statistics can take in control."""
    space = problem.spaces[side]
    return _farthest(problem, side, -1, float(space.low)), _farthest(
        problem, side, 1, float(space.high)
    )


def _farthest(problem: Discretisation, side: int, direction: int, end: float) -> float:
    """How far towards an end the most extreme increments in control take a statistic."""
    increment, space = problem.before[side], problem.spaces[side]
    bounds = (span[direction > 0] for span in (increment.ends, increment.shewhart))
    longest = min((direction * float(x) for x in bounds if x is not None), default=math.inf)
    carried = float(problem.carried_starts[side])
    start = space.carry_inverse(carried)
    state = -direction * math.inf if start is None else float(start)
    for _ in range(_MAX_STEPS):
        following = carried + direction * longest
        if direction * following >= direction * end:
            return float(end)
        if direction * following <= direction * state:
            return state
        state, carried = following, float(space.carry(following))
    raise AccuracyError("the states that the chart can reach were not found")


def _of_update_rule(law: CollocationLaw) -> float:
    """For any rule with one real state, whose discrete parts make its modes."""
    equation, points = law._equation, law._points
    delayed = CollocationLaw(law._traced, equation, replace(points, tau=1))
    if not delayed.finite(1):
        return math.inf
    layout, axes = delayed._layout(DOUBLE), axes_of(DOUBLE, points.final)
    ranges = Layout(equation, [axes_of(DOUBLE, points.before)], DOUBLE.aim).reachable_ranges()
    trial = layout.trial_mesh
    reached = np.isin(trial.cells, cell_chain(trial, layout.trial_steps[0], {0: 1}).reachable())

    def largest(order: int) -> float:
        """The longest ARL over the states that are reached, on a mesh of this order."""
        mesh = layout.mesh(DOUBLE, order)
        step = Transitions(equation, mesh, mesh, axes)
        from_nodes = SteadyRun(DOUBLE, np.eye(mesh.size)[0], step).arls()

        def step_from(number: int, states: Floats) -> Transitions:
            atoms = [states if i == number else np.zeros(0) for i in range(len(mesh.modes))]
            source = CollocationMesh(DOUBLE, atoms, [np.zeros(1)] * len(atoms), order)
            return Transitions(equation, source, mesh, axes)

        def arl(number: int, states: Floats) -> Floats:
            return 1 + step_from(number, states).matrix @ from_nodes

        peaks = []
        for number, (mode, rough) in enumerate(zip(mesh.modes, trial.modes, strict=True)):
            atoms = reached[rough.atom_columns]
            at_atoms = zip(from_nodes[mode.atom_columns][atoms], mode.atoms[atoms], strict=True)
            peaks += [(value, state, number) for value, state in at_atoms]
            panels = reached[rough.node_columns][:: rough.order]
            for grid in _grids(rough.edges, panels, ranges[number], order):
                peaks.append((*_maximum(partial(arl, number), grid), number))
        worst, state, number = max(peaks)
        if step_from(number, np.array([state])).overflow.sum() > _NEGLIGIBLE:
            raise AccuracyError("the state has no bound on the side where the ARL is longest")
        return float(worst)

    return _converged(largest, delayed._sizes(DOUBLE))


def _grids(edges: Floats, reached: Bools, ends: Floats, count: int) -> Iterator[Floats]:
    """A grid for each unbroken stretch of reached panels, within the ends of the state's range."""
    low, high = ends
    numbers = np.flatnonzero(reached)
    if not len(numbers) or low > high:
        return
    for stretch in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1):
        grid = np.linspace(edges[stretch], edges[stretch + 1], count).ravel()
        beyond = [low] if stretch[0] == 0 else []
        beyond += [high] if stretch[-1] == len(reached) - 1 else []
        yield np.unique(np.clip([*grid, *beyond], low, high))


def _maximum(function: Callable[[Floats], Floats], grid: Floats) -> tuple[float, float]:
    """The largest value between the ends of a rising grid, and its place."""
    values = function(grid)
    padded = np.pad(values, 1, constant_values=-math.inf)
    peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    found = []
    for peak in peaks[np.argsort(-values[peaks])][:_PEAKS]:
        finer, heights, best = grid, values, int(peak)
        for _ in range(_ZOOMS):
            beside = [max(best - 1, 0), min(best + 1, len(finer) - 1)]
            if heights[best] - heights[beside].min() < _NEGLIGIBLE * heights[best]:
                break
            finer = np.linspace(finer[beside[0]], finer[beside[1]], _ZOOM_POINTS)
            heights = function(finer)
            best = int(heights.argmax())
        found.append((float(heights[best]), float(finer[best])))
    return max(found)


def _converged(largest: Callable[[int], float], sizes: Iterator[int]) -> float:
    return float(converge(DOUBLE, lambda size: [largest(size)], sizes, steady=True).values[0])
