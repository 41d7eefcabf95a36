"""Where a chain is after a long time in control.

In the conditional steady state there has been no signal: the distribution is the limit of s N^t,
normalised. In the cyclical one the chain has gone back to its start s after each signal: the
distribution is that of its visits between signals, s (I - N)^-1, normalised.
"""

import math
from dataclasses import replace

import numpy as np

from exactrl.numerics._arithmetic import Arithmetic, Number
from exactrl.numerics._errors import AccuracyError
from exactrl.runlength._chain import Chain, Vector, dense

STARTS = ("zero", "conditional", "cyclical")
_ITERATIONS_PER_DIGIT = 6


def steady_state(ar: Arithmetic, chain: Chain, start: str) -> Vector:
    """The conditional or cyclical distribution of a chain that is sure to be absorbed."""
    vector = _normalised(chain.factors.solve_left(chain.start))
    if start == "cyclical":
        return vector
    if ar.aim == math.inf:
        raise AccuracyError(
            "the conditional steady state is an eigenvector: ask for it with digits"
        )
    states = list(vector)
    for _ in range(int(_ITERATIONS_PER_DIGIT * ar.aim)):  # inverse iteration
        last = vector
        vector = _normalised(chain.factors.solve_left(last))
        vector = {state: ar.centre(mass) for state, mass in vector.items()}
        if _settled(ar, *(np.array([each[state] for state in states]) for each in (last, vector))):
            return vector
    return _by_squaring(ar, replace(chain, start=vector))


def _by_squaring(ar: Arithmetic, chain: Chain) -> Vector:
    """For leading eigenvalues that are close or equal. Adding I to N removes any periodicity."""
    size = len(chain.rows)
    power = dense(ar, chain.rows, size) + ar.array(np.eye(size, dtype=int))
    last = start = dense(ar, [chain.start], size)[0]
    for _ in range(int(4 * ar.aim) + 20):
        power = power @ power
        power = ar.centre(power / power.sum())
        vector = start @ power
        vector = ar.centre(vector / vector.sum())
        if _settled(ar, last, vector):
            return {state: vector[state] for state in chain.start}
        last = vector
    raise AccuracyError("the conditional steady state was not found")


def _normalised(vector: Vector) -> Vector:
    total = sum(vector.values())
    return {state: mass / total for state, mass in vector.items()}


def _settled(ar: Arithmetic, last: Number, vector: Number) -> bool:
    """Whether each mass has stopped changing, or is fading away for good."""
    change, size = ar.magnitude(vector - last), ar.magnitude(vector)
    fading = (change > size - 1) & (size < -ar.aim - 2)
    return bool(((change <= size - ar.aim - 1.5) | fading).all())
