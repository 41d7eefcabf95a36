"""Solving (I - K) x = b for a discretised chain, however long its ARL.

Here x is the expected total, up to the signal, of a reward b for each state visited. With b = 1 it
is the ARL. When signals are rare, I - K is nearly singular, and solving it directly loses about as
many digits as the ARL has.

Following Page (1954), we cut the run into cycles. Choose a much-visited state, the hub, such as 0
for a CUSUM. A cycle starts there, and ends at the next visit or at a signal. The cycles are
independent, so

    x(hub) = (expected reward in a cycle) / (chance that a cycle ends in a signal).

Both come from linear systems in the other states. Those are well conditioned, because cycles are
short, and the chance of a signal is a sum of small terms and never a difference from 1.

A two-sided CUSUM has one part for each sum, and the two share the hub. Each sum is at 0 when the
other signals, so the parts' rewards for each step add, and so do their rates of signals. For the
ARL from the hub that is the familiar 1 / ARL = 1 / ARL(upper) + 1 / ARL(lower).
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._types import Array, Ints, Number
from exactrl.solvers.integral._linear_algebra import resolvent


class ChainSystem(NamedTuple):
    """A chain, and how to solve its linear systems."""

    transitions: Callable[[], tuple[Array, Array]]
    """Gives K and the chances of a signal. They are made on demand, as a mean needs neither."""
    solve: Callable[[Array], Array]
    """Takes b >= 0 to the x with (I - K) x = b."""


class ChainPart(NamedTuple):
    """The states other than the hub, or for a two-sided CUSUM those of one sum."""

    states: Ints
    """Their numbers in the whole chain."""
    exits: Array
    """The chances of a signal by this part: from the hub, and then from each of the states."""
    matrix: Array
    """A matrix that holds the transitions among these states and the hub."""
    rows: Ints
    """The numbers of the states in that matrix."""


class _UntilHub(NamedTuple):
    """What happens until the next visit to the hub or a signal, from some starting states."""

    reward: Array
    signal_chance: Array
    length: Array
    return_chance: Array


def renewal_system(ar: Arithmetic, matrix: Array, exits: Array, hub: int) -> ChainSystem:
    """The system of a chain that has one part."""
    others = np.delete(np.arange(len(exits)), hub)
    part = ChainPart(others, exits[[hub, *others]], matrix, others)
    return ChainSystem(lambda: (matrix, exits), cycle_solver(ar, hub, [part]))


def cycle_solver(
    ar: Arithmetic, hub: int, parts: Sequence[ChainPart], shared_exit: Number = 0
) -> Callable[[Array], Array]:
    """The function that takes b to x, for a chain of one part or of two.

    `shared_exit` is a chance of a signal at each step that both parts have counted, such as that
    of a Shewhart limit.
    """

    @cache
    def resolvents() -> list[Callable[[Array], Array]]:
        return [resolvent(ar, _submatrix(part.matrix, part.rows)) for part in parts]

    def solve(rewards: Array) -> Array:
        """The expected total of the rewards from each state, from the cycles through the hub."""
        outcomes = [
            _until_hub(part, part_resolvent, hub, rewards)
            for part, part_resolvent in zip(parts, resolvents(), strict=True)
        ]
        reward_rate = sum(cycle.reward / cycle.length for _, cycle in outcomes)
        signal_rate = sum(cycle.signal_chance / cycle.length for _, cycle in outcomes)
        if len(parts) == 2:  # what both parts have counted is to count once
            reward_rate = reward_rate - rewards[..., hub, None]
            signal_rate = signal_rate - shared_exit
        at_hub = reward_rate / signal_rate
        x = np.full(rewards.shape, at_hub, ar.dtype)
        for part, (states, cycle) in zip(parts, outcomes, strict=True):
            if len(parts) == 1:
                x[..., part.states] = states.reward + at_hub * states.return_chance
                continue
            # The other sum adds a constant to each step's reward. It is found from the hub, where
            # the difference from x(hub), which the last line adds, must be 0.
            other = (at_hub * cycle.signal_chance - cycle.reward) / cycle.length
            difference = states.reward - at_hub * states.signal_chance + other * states.length
            x[..., part.states] += difference
        return x

    return solve


def _until_hub(
    part: ChainPart, part_resolvent: Callable[[Array], Array], hub: int, rewards: Array
) -> tuple[_UntilHub, _UntilHub]:
    """What happens from each state of a part, and from the hub, which is a whole cycle."""
    exits = part.exits[..., 1:]
    ones = 0 * exits + 1
    columns = rewards[..., part.states], exits, ones, part.matrix[..., part.rows, hub]
    solved = part_resolvent(np.stack(columns, axis=-1))
    from_states = _UntilHub(*(solved[..., i] for i in range(len(columns))))
    after_first_step = part.matrix[..., hub, part.rows][..., None, :] @ solved[..., :3]
    signal_chance = after_first_step[..., 1] + part.exits[..., :1]
    cycle = _UntilHub(
        reward=after_first_step[..., 0] + rewards[..., hub, None],
        signal_chance=signal_chance,
        length=after_first_step[..., 2] + 1,
        return_chance=1 - signal_chance,
    )
    return from_states, cycle


def _submatrix(matrix: Array, states: Ints) -> Array:
    """The transitions among some rising states. Consecutive states need no copy."""
    if len(states) and states[-1] - states[0] < len(states):
        consecutive = slice(states[0], states[-1] + 1)
        return matrix[..., consecutive, consecutive]
    return matrix[..., states[:, None], states]
