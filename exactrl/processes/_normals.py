"""Standard normal numbers, several times faster than numpy's, for charts that need many a point.

The method is numpy's: the ziggurat of Marsaglia and Tsang (2000) on the SFC64 generator, here
given a random state. The gain comes from compiling the two as one loop.
"""

import math

import numpy as np

from exactrl.numerics._compile import kernel
from exactrl.numerics._types import Floats, Words

_LAYERS = 256
_TAIL = 3.6541528853610088  # where the lowest layer ends, if 256 layers are to have equal areas


def _edges() -> Floats:
    """The half-widths of the layers, from the lowest, which stands in for the tail too, up."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    for _ in range(_LAYERS - 2):
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


EDGES = _edges()
HEIGHTS = np.exp(-(EDGES**2) / 2)


@kernel
def _next(a: np.uint64, b: np.uint64, c: np.uint64, count: np.uint64) -> tuple[np.uint64, ...]:
    """One step of SFC64: 64 random bits, and the new state."""
    bits = a + b + count
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
    return bits, a, b, turned + bits, count + np.uint64(1)


@kernel
def _uniform(bits: np.uint64) -> float:
    return (np.int64(bits >> np.uint64(11)) + 1) * 2.0**-53


@kernel
def fill(state: Words, edges: Floats, heights: Floats, out: Floats) -> None:
    """Fill `out` with standard normal values by the ziggurat method, and advance `state`."""
    a, b, c, count = state[0], state[1], state[2], state[3]
    for i in range(len(out)):
        while True:
            bits, a, b, c, count = _next(a, b, c, count)
            layer = bits & np.uint64(_LAYERS - 1)
            above = layer + np.uint64(1)
            x = (np.int64(bits) >> 10) * 2.0**-53 * edges[layer]
            if abs(x) < edges[above]:
                break
            bits, a, b, c, count = _next(a, b, c, count)
            if layer > 0:
                y = heights[layer] + _uniform(bits) * (heights[above] - heights[layer])
                if y < math.exp(-x * x / 2):
                    break
                continue
            while True:  # the tail, by Marsaglia's (1964) method
                beyond = -math.log(_uniform(bits)) / _TAIL
                bits, a, b, c, count = _next(a, b, c, count)
                if -2 * math.log(_uniform(bits)) > beyond * beyond:
                    break
                bits, a, b, c, count = _next(a, b, c, count)
            x = math.copysign(_TAIL + beyond, x)
            break
        out[i] = x
    state[0], state[1], state[2], state[3] = a, b, c, count


def seeded(rng: np.random.Generator) -> Words:
    """A state for `fill`."""
    return rng.integers(2**64, size=4, dtype=np.uint64)


def normals(rng: np.random.Generator, size: int) -> Floats:
    """So many independent standard normal values, determined by `rng`."""
    values = np.empty(size)
    fill(seeded(rng), EDGES, HEIGHTS, values)
    return values
