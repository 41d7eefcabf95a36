"""A chain solved by its cycles."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._types import Ints
from exactrl.solvers.integral._linear_algebra import resolvent


class ChainSystem(NamedTuple):
    """A chain, and how to solve it."""

    chain: Callable[[], tuple[Number, Number]]
    """The transitions among its states, and the chances of a signal. A mean needs neither."""
    solve: Callable[[Number], Number]
    """Takes b >= 0 to the x with (I - matrix) x = b."""


def renewal_system(
    ar: Arithmetic,
    matrix: Number,
    exits: Number,
    hub: int,
    sides: Sequence[tuple[Ints, Number]] = (),
    shared: Number = 0,
) -> ChainSystem:
    """A chain that is solved `by_cycles`. Sides have their states and signals; by default, one."""
    if not sides:
        others = np.delete(np.arange(len(exits)), hub)
        sides = [(others, exits[[hub, *others]])]
    whole = [(states, signals, matrix, states) for states, signals in sides]
    return ChainSystem(lambda: (matrix, exits), by_cycles(ar, hub, whole, shared))


def by_cycles(
    ar: Arithmetic, hub: int, sides: Sequence[tuple[Ints, Number, Number, Ints]], shared: Number = 0
) -> Callable[[Number], Number]:
    """Solves a chain by its cycles between visits to a much-visited state, the hub.

    Each side is a set of the other states, the chances of a signal on that side from the hub and
    from each of them, a matrix with their transitions, and their numbers in it. With the hub taken
    out the equations are well conditioned however long the ARL, which is then the ratio of a
    cycle's length to its chance of a signal (Page 1954). The two sides of a CUSUM add as rates,
    because each is at rest when the other signals; `shared` is a chance of a signal at each step
    that both sides count.
    """

    @cache
    def inverses() -> list[Callable[[Number], Number]]:
        return [resolvent(ar, _block(matrix, own)) for *_, matrix, own in sides]

    def solve(right: Number) -> Number:
        parts, at_hub = [], right[..., hub, None]
        for (states, signals, matrix, own), inverse in zip(sides, inverses(), strict=True):
            ends = signals[..., 1:]
            columns = right[..., states], ends, 0 * ends + 1, matrix[..., own, hub]
            solved = inverse(np.stack(columns, axis=-1))
            cycle = matrix[..., hub, own][..., None, :] @ solved[..., :3]
            gain, chance = cycle[..., 0] + at_hub, cycle[..., 1] + signals[..., :1]
            parts.append((states, solved, gain, chance, cycle[..., 2] + 1))
        reward = sum(gain / length for *_, gain, _, length in parts) - (len(parts) - 1) * at_hub
        rate = sum(chance / length for *_, chance, length in parts) - (len(parts) - 1) * shared
        value = reward / rate
        x = np.full(right.shape, value, ar.dtype)
        for states, solved, gain, chance, length in parts:
            if len(parts) == 1:
                x[..., states] = solved[..., 0] + value * solved[..., 3]
            else:
                other = (value * chance - gain) / length
                x[..., states] += solved[..., 0] - value * solved[..., 1] + other * solved[..., 2]
        return x

    return solve


def _block(matrix: Number, states: Ints) -> Number:
    """The transitions among some rising states; not copied, if none is missing between them."""
    if len(states) and (last := states[-1]) - (first := states[0]) < len(states):
        return matrix[..., first : last + 1, first : last + 1]
    return matrix[..., states[:, None], states]
