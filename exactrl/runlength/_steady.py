"""Where a chain is after a long time in control.

In the conditional steady state there has been no signal: the distribution is the limit of s N^t,
normalised. In the cyclical one the chain has gone back to its start s after each signal: the
distribution is that of its visits between signals, s (I - N)^-1, normalised.

The conditional one is the leading left eigenvector of N, and so of (I - N)^-1. Inverse iteration
finds it in a few steps if runs are long, since that eigenvalue of the inverse then dwarfs the rest.
Otherwise we square N. Either way we stop when no state's mass changes any more.
"""

import math
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import AccuracyError, TooLarge
from exactrl.numerics._types import Array, Floats
from exactrl.runlength._chain import Chain, Vector, dense
from exactrl.runlength._sparse_chain import MAX_SQUARED, AnyChain, SparseChain

STARTS = ("zero", "conditional", "cyclical")
_ITERATIONS_PER_DIGIT = 6  # if a digit takes more inverse iterations, squaring is quicker
_SQUARES_PER_DIGIT, _SPARE_SQUARES = 4, 20  # enough to part eigenvalues that differ in any digit
_SPARE_DIGITS = 1.5  # beyond the aim, for the changes that further iterations would still make
_FEW_STATES = 12  # an array of chains this small is squared at once, as a few of them will be slow
_SETTLED_IN_ARRAYS = 1e-12  # a little above the error of an iterative solve
_NEGLIGIBLE = 1e-280  # a mass near underflow, whose digits are not promised


def steady_state(ar: Arithmetic, chain: AnyChain, start: str) -> Vector:
    """The conditional or cyclical distribution of chains that are sure to be absorbed."""
    if isinstance(chain, SparseChain):
        return dict(enumerate(_in_arrays(chain, start)))
    cyclical = normalised(chain.factors.solve_left(chain.start))
    if start == "cyclical":
        return cyclical
    if ar.aim == math.inf:
        raise AccuracyError(
            "the conditional steady state is an eigenvector: ask for it with digits"
        )
    is_array_of_chains = np.ndim(next(iter(cyclical.values()))) > 0
    size = len(chain)
    if size > _FEW_STATES or not is_array_of_chains:
        conditional = _by_inverse_iteration(ar, chain, cyclical)
        if conditional is not None:
            return conditional
    _require_squarable(size)
    masses = long_run(ar, dense(ar, chain.rows, size), dense(ar, [chain.start], size)[0])
    return {state: masses[..., state][()] for state in cyclical}


def long_run(ar: Arithmetic, matrix: Array, start: Array) -> Array:
    """The limit of start times the powers of a matrix, or of each of an array, normalised.

    Squaring copes with leading eigenvalues that are close or equal; adding I removes periodicity.
    """
    power = matrix + ar.eye(len(start))
    last, settled = start, False
    for _ in range(int(_SQUARES_PER_DIGIT * ar.aim) + _SPARE_SQUARES):
        power = ar.matmul(power, power)
        power = ar.centre(power / ar.centre(power.sum(axis=(-2, -1), keepdims=True)))
        vector = start @ power
        vector = ar.centre(vector / ar.centre(vector.sum(axis=-1, keepdims=True)))
        if settled:  # one more square, so that the small masses settle too
            return vector
        settled = ar.magnitude(vector - last).max() < -ar.aim - _SPARE_DIGITS
        last = vector
    raise AccuracyError("the steady state was not found: the chart forgets its start too slowly")


def normalised(vector: Vector) -> dict[int, Any]:
    """The masses, scaled to add up to 1."""
    total = sum(vector.values())
    return {state: mass / total for state, mass in vector.items()}


def _by_inverse_iteration(ar: Arithmetic, chain: Chain, masses: Vector) -> Vector | None:
    """The conditional steady state, or None if the iteration is slow."""
    states = list(masses)
    for _ in range(int(_ITERATIONS_PER_DIGIT * ar.aim)):
        last = np.array([masses[state] for state in states])
        visits = normalised(chain.factors.solve_left(masses))
        masses = {state: ar.centre(mass) for state, mass in visits.items()}
        if _has_settled(ar, last, np.array([masses[state] for state in states])):
            return masses
    return None


def _has_settled(ar: Arithmetic, last: Array, masses: Array) -> bool:
    """Whether each mass has stopped changing, or is negligible and fading away for good."""
    change, size = ar.magnitude(masses - last), ar.magnitude(masses)
    is_fading = (change > size - 1) & (size < -ar.aim - 2)
    return bool(((change <= size - ar.aim - _SPARE_DIGITS) | is_fading).all())


def _in_arrays(chain: SparseChain, start: str) -> Floats:
    """Either steady state of a large chain in floats.

    Such a chain may be too large to square. So each inverse iteration is followed by ordinary
    steps, which have the same limit and do best where it does worst, when runs are short.
    """
    masses = chain.factors.solve_left(chain.spread(chain.start))
    masses /= masses.sum()
    if start == "cyclical":
        return masses
    iterations = int(_ITERATIONS_PER_DIGIT * DOUBLE.aim)
    for iteration in range(iterations):
        last, masses = masses, chain.factors.solve_left(masses)
        for _ in range(min(2**iteration, chain.most_steps // iterations)):
            masses = masses @ chain.quick_moves + masses / 8  # staying put removes periodicity
            masses /= masses.sum()
        masses /= masses.sum()
        if (abs(masses - last) <= _SETTLED_IN_ARRAYS * masses + _NEGLIGIBLE).all():
            return masses
        if _has_settled(DOUBLE, last, masses):
            return masses
    _require_squarable(len(chain))
    return long_run(DOUBLE, chain.moves.toarray(), chain.spread(chain.start))


def _require_squarable(size: int) -> None:
    if size > MAX_SQUARED:
        raise TooLarge(
            f"the conditional steady state was not found: this chain of {size:,} states forgets "
            f"its start too slowly, and the limit for such chains is {MAX_SQUARED:,} states"
        )
