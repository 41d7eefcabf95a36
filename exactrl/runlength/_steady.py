"""Where a chain is after a long time in control.

In the conditional steady state there has been no signal: the distribution is the limit of s N^t,
normalised. In the cyclical one the chain has gone back to its start s after each signal: the
distribution is that of its visits between signals, s (I - N)^-1, normalised.
"""

import math

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._errors import AccuracyError
from exactrl.runlength._chain import Chain, Vector, dense

STARTS = ("zero", "conditional", "cyclical")
_ITERATIONS_PER_DIGIT = 6


def steady_state(ar: Arithmetic, chain: Chain, start: str) -> Vector:
    """The conditional or cyclical distribution of chains that are sure to be absorbed."""
    vector = normalised(chain.factors.solve_left(chain.start))
    if start == "cyclical":
        return vector
    if ar.aim == math.inf:
        raise AccuracyError(
            "the conditional steady state is an eigenvector: ask for it with digits"
        )
    states, size = list(vector), len(chain.rows)
    # Among many chains some are slow to settle, and small ones are cheap to square.
    few = not np.ndim(vector[states[0]]) or size > 12
    for _ in range(int(_ITERATIONS_PER_DIGIT * ar.aim) * few):  # inverse iteration
        last = vector
        vector = normalised(chain.factors.solve_left(last))
        vector = {state: ar.centre(mass) for state, mass in vector.items()}
        if _settled(ar, *(np.array([each[state] for state in states]) for each in (last, vector))):
            return vector
    masses = long_run(ar, dense(ar, chain.rows, size), dense(ar, [chain.start], size)[0])
    return {state: masses[..., state][()] for state in states}


def long_run(ar: Arithmetic, matrix: Number, start: Number) -> Number:
    """The limit of start times the powers of a matrix, or of each of an array, normalised.

    Squaring copes with leading eigenvalues that are close or equal; adding I removes periodicity.
    """
    power = matrix + ar.eye(len(start))
    last, settled = start, False
    for _ in range(int(4 * ar.aim) + 20):
        power = ar.matmul(power, power)
        power = ar.centre(power / ar.centre(power.sum(axis=(-2, -1), keepdims=True)))
        vector = start @ power
        vector = ar.centre(vector / ar.centre(vector.sum(axis=-1, keepdims=True)))
        if settled:
            return vector
        last, settled = vector, ar.magnitude(vector - last).max() < -ar.aim - 1.5
    raise AccuracyError("the steady state was not found: the chart forgets its start too slowly")


def normalised(vector: Vector) -> Vector:
    total = sum(vector.values())
    return {state: mass / total for state, mass in vector.items()}


def _settled(ar: Arithmetic, last: Number, vector: Number) -> bool:
    """Whether each mass has stopped changing, or is fading away for good."""
    change, size = ar.magnitude(vector - last), ar.magnitude(vector)
    fading = (change > size - 1) & (size < -ar.aim - 2)
    return bool(((change <= size - ar.aim - 1.5) | fading).all())
