"""Whether an update rule with one real state treats the points x and -x alike.

If it does, an average over the estimated mean needs only half of its nodes. The rule is symmetric
if its modes pair off, so that from a mode's twin at the state -s the point -x does what x does from
the mode itself at s, but for the next state's sign. The state may also keep its sign, as that of a
CUSUM of squares does.

The boundaries between moves are analytic, so that their values at a few points identify them, and
tell a limit of -3 from one of 3.000001. Within the regions that they bound, the moves are compared
at a point for each of many states.
"""

import numpy as np

from exactrl.numerics._types import Floats
from exactrl.schemes._expression import POINT, Evaluation
from exactrl.solvers.integral.general._equation import STATE, Axes, Equation, ModeEquation
from exactrl.solvers.integral.general._mesh import CollocationMesh
from exactrl.solvers.integral.general._regions import intervals_by_move, moves_at

_ROUNDING = 1e-14
# Any values would do that no chart's constants are likely to single out.
_TRIAL_STATES = np.array([0.317, -0.713, 1.291, -1.877, 0.109, 2.411])
_TRIAL_POINTS = np.array([1.523, 0.431, -0.947, -2.203, -0.259, 1.069])


def is_symmetric(equation: Equation, mesh: CollocationMesh, axes: Axes) -> bool:
    """The rule is tried at the states of a mesh, which has nodes between all its breakpoints."""
    return any(_has_twins(equation, mesh, axes, sign) for sign in (-1, 1))


def _has_twins(equation: Equation, mesh: CollocationMesh, axes: Axes, sign: int) -> bool:
    """Whether the modes pair off, when mirroring the points multiplies the state by `sign`."""
    if sign * float(equation.start) != float(equation.start):
        return False
    pairs = [(0, 0)]
    for number, twin in pairs:  # which grows as further modes are reached
        modes = equation.modes[number], equation.modes[twin]
        if not _have_mirrored_boundaries(*modes, sign):
            return False
        reached = _next_pairs(*modes, mesh.modes[number].states, axes, sign)
        if reached is None:
            return False
        pairs += [pair for pair in reached if pair not in pairs]
    return True


def _have_mirrored_boundaries(mode: ModeEquation, twin: ModeEquation, sign: int) -> bool:
    """Whether each boundary of either mode is the mirror image of one of the other's."""
    own = _fingerprints(mode, _TRIAL_STATES, _TRIAL_POINTS)
    others = _fingerprints(twin, sign * _TRIAL_STATES, -_TRIAL_POINTS)
    matches = abs(own[:, None] - others).max(axis=2) <= _ROUNDING
    return bool(matches.any(axis=0).all() and matches.any(axis=1).all())


def _fingerprints(mode: ModeEquation, states: Floats, points: Floats) -> Floats:
    """Each boundary's values at some states and points, over the one that is largest in size."""
    at_trials = Evaluation({STATE: states, POINT: points})
    values = np.reshape(
        [at_trials(each) + 0 * states for each in mode.boundaries], (-1, len(states))
    )
    values = np.nan_to_num(values)
    return values / np.take_along_axis(values, abs(values).argmax(axis=1)[:, None], axis=1)


def _next_pairs(
    mode: ModeEquation, twin: ModeEquation, states: Floats, axes: Axes, sign: int
) -> set[tuple[int, int]] | None:
    """The pairs of modes to which x and -x lead, or None if the two moves ever differ otherwise."""
    pairs = set()
    for size in mode.sizes if len(states) else ():
        for number, (rows, low, high) in intervals_by_move(mode, states, axes[size], size).items():
            # A point inside each interval, unless that is no longer than rounding.
            margin = np.minimum((high - low) / 2, axes[size].sd)
            is_wide = margin > 1e-9 * (1 + np.minimum(abs(low), abs(high)))
            s, x = states[rows][is_wide], np.clip(0, low + margin, high - margin)[is_wide]
            move, mirrored = mode.moves[number], moves_at(twin, {STATE: sign * s}, -x)
            for each in np.unique(mirrored).tolist():
                other, chosen = twin.moves[each], mirrored == each
                here = Evaluation({STATE: s[chosen], POINT: x[chosen]})
                there = Evaluation({STATE: sign * s[chosen], POINT: -x[chosen]})
                is_alike = (
                    each >= 0
                    and (move.target is None, move.size) == (other.target is None, other.size)
                    and _agree(sign * here(move.value), there(other.value))
                    and _agree(here(move.interval), there(other.interval))
                )
                if not is_alike:
                    return None
                if move.target is not None and other.target is not None:
                    pairs.add((move.target, other.target))
    return pairs


def _agree(one: Floats, other: Floats) -> bool:
    return np.allclose(one, other, rtol=_ROUNDING, atol=_ROUNDING * np.median(np.abs(one)))
