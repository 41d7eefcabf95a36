"""Where a chain is when the change comes after tau points without a signal.

Let N be the transitions of the chain in control and s its start. Given no signal so far, the change
finds the chain in the distribution s N^tau, scaled to sum to 1. We take the steps one at a time.
For a large tau the distribution stops changing, as it reaches the conditional steady state, and the
remaining steps are skipped. If it is slow to do so, we square N instead.
"""

import math
from collections.abc import Collection
from typing import Any

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import Imprecise, TooLarge
from exactrl.numerics._types import Array
from exactrl.runlength._chain import Chain, Vector, dense
from exactrl.runlength._powers import require_squares, squares_for
from exactrl.runlength._sparse_chain import MAX_SQUARED, AnyChain, SparseChain

MAX_FOLLOWED_SINGLY = 30_000_000
"""The most transitions that are followed one by one in Python, which takes some ten seconds."""
_STEP_OVERHEAD = 20  # the fixed cost of such a step, counted as so many transitions
# So many entries of a product of matrices take as long as one transition followed in Python.
_FLOAT_SPEED, _BALL_SPEED = 4000, 10
_MAX_LISTED = 3_000_000  # states in all the sets that `states_after` compares
_SPARE_DIGITS = 1.5
"""Two distributions are the same if they agree to so many more digits than the result needs."""
_NEGLIGIBLE = 1e-290  # a smaller float has begun to lose digits


def states_after(shape: AnyChain, tau: int) -> Collection[int]:
    """The states that a chain can be in after tau steps.

    Each such set decides the next. So the sets either grow from some point on, or come to repeat
    in a cycle. If that takes too long to show, any state that can be reached is taken as possible.
    """
    states = frozenset(shape.start)
    first_seen: dict[frozenset[int], int] = {}
    listed = 0
    for t in range(tau):
        if states in first_seen:
            cycle = list(first_seen)[first_seen[states] :]
            return cycle[(tau - t) % len(cycle)]
        first_seen[states] = t
        following = shape.successors(states)
        if not following:
            raise ValueError(f"tau = {tau:,} is too late: every run ends by then")
        listed += len(following) + _STEP_OVERHEAD
        if following >= states or listed > _MAX_LISTED:
            if shape.longest() <= tau:
                raise ValueError(f"tau = {tau:,} is too late: every run ends by then")
            distances = shape.steps_from(states)
            return [state for state, steps in distances.items() if steps <= tau - t]
        states = following
    return states


def masses_after(ar: Arithmetic, chain: AnyChain, tau: int) -> Vector:
    """The distribution of the state after tau steps, given no signal.

    At each power of two it is compared with the distribution after half as many steps, which shows
    a slow change, and with the one a step later, which shows a periodic one.
    """
    size = len(chain)
    masses = halfway = ar.array([chain.start.get(state, 0) for state in range(size)])
    can_square = ar.aim < math.inf and size <= MAX_SQUARED
    steps = min(tau, _steps_worth_taking(ar, chain, tau, can_square))
    for t in range(1, steps + 1):
        masses = _step(ar, chain, masses)
        is_power_of_two = t.bit_count() == 1
        if is_power_of_two and ar.aim < math.inf:
            if _agree(ar, masses, halfway) and _agree(ar, masses, _step(ar, chain, masses)):
                return dict(enumerate(masses))
            halfway = masses
    if steps == tau:
        return dict(enumerate(masses))
    if not can_square:
        raise TooLarge(
            f"the chart has not forgotten its start after {steps:,} points, which is the limit for "
            f"a chain of {size:,} states"
        )
    return dict(enumerate(_by_squares(ar, chain, masses, tau - steps)))


def _steps_worth_taking(ar: Arithmetic, chain: AnyChain, tau: int, can_square: bool) -> int:
    """As many as take about the time that squaring would, or else as the limit allows."""
    if isinstance(chain, SparseChain):
        return chain.most_steps
    followed = MAX_FOLLOWED_SINGLY
    if can_square:
        speed = _FLOAT_SPEED if ar is DOUBLE else _BALL_SPEED
        followed = min(followed, tau.bit_length() * len(chain) ** 3 // speed)
    return followed // (chain.move_count + _STEP_OVERHEAD)


def _step(ar: Arithmetic, chain: AnyChain, masses: Array) -> Array:
    """The distribution one step later, given no signal."""
    if isinstance(chain, SparseChain):
        return _scaled(ar, masses @ chain.quick_moves)
    after = ar.zeros(len(chain))
    moved = chain.step({state: mass for state, mass in enumerate(masses) if not mass == 0})  # noqa: SIM201
    after[list(moved)] = list(moved.values())
    return _scaled(ar, after)


def _by_squares(ar: Arithmetic, chain: AnyChain, masses: Array, steps: int) -> Array:
    """The distribution so many steps later. Each square is rescaled, or it would underflow."""
    size = len(chain)
    require_squares(ar, size, squares_for(size, steps))
    power = dense(ar, chain.rows, size) if isinstance(chain, Chain) else chain.moves.toarray()
    while steps:
        if steps % 2:
            masses = _scaled(ar, masses @ power)
        steps //= 2
        if steps:
            power = _scaled(ar, ar.matmul(power, power))
    return masses


def _scaled(ar: Arithmetic, entries: Array) -> Any:
    total = ar.centre(entries.sum())
    if ar is DOUBLE and not total > _NEGLIGIBLE:
        raise Imprecise("the chance of reaching tau is below the range of a float")
    return ar.centre(entries * (ar.number(1) / total))


def _agree(ar: Arithmetic, first: Array, second: Array) -> bool:
    """Whether each state has the same mass in two distributions, to all the digits wanted."""
    differences = ar.magnitude(first - second)
    return bool((differences <= ar.scale(first) - ar.aim - _SPARE_DIGITS).all())
