"""Compiled recursions of processes."""

from exactrl.numerics._compile import kernel
from exactrl.numerics._types import Floats


@kernel
def autoregress(values: Floats, weights: Floats, memory: Floats) -> None:
    """Turn innovations into observations. Each series' memory has its newest observation first."""
    p, size = weights.shape
    for run in range(values.shape[0]):
        past = memory[run]
        for t in range(values.shape[1]):
            for i in range(p):
                total = 0.0
                for k in range(size):
                    total += weights[i, k] * past[k]
                values[run, t, i] += total
            for k in range(size - 1, p - 1, -1):
                past[k] = past[k - p]
            for i in range(p):
                past[i] = values[run, t, i]
