"""The compiled steps of the MDSE, REWMA and MSEWMA charts, and of the MEWMA.

Let z be an observation, centred and whitened, and v either z itself or its sign z / |z|. The
charts follow the EWMA vector w = (1 - lam) w + lam v. A directed chart plots the largest squared
component of w along its unit directions, and any other plots |w|^2, each times a constant `factor`.
These are equations (9) and (10) of Zi, Zou, Zhou and Wang (2013). Their (11) blames the direction
with the largest component for a signal.

Components are linear in w, so a directed chart smooths each direction's component and never forms
w. A "mapped" observation has the p entries of z and then, if directed, those components of z.
"""

import math

from exactrl.numerics._compile import kernel
from exactrl.numerics._types import Floats, Ints, Words
from exactrl.processes._normals import fill


@kernel
def _largest(vector: Floats) -> int:
    """The index of the entry that is largest in absolute value."""
    best = 0
    for j in range(len(vector)):
        if abs(vector[j]) > abs(vector[best]):
            best = j
    return best


@kernel
def run_on_observations(
    mapped: Floats, p: int, n: int, lam: float, factor: float, signs: bool, directed: bool,
    limits: Floats, stop: bool, vectors: Floats, scores: Floats, blamed: Ints,
) -> None:  # fmt: skip
    """Fill `scores`, and `blamed` at each signal, from each run's mapped observations.

    A point is the mean of v over n observations. `vectors` has each run's EWMA. With `stop`, a run
    ends at its first signal.
    """
    first = p if directed else 0
    for run in range(mapped.shape[0]):
        vector = vectors[run]
        for t in range(scores.shape[1]):
            for member in range(n):
                row = mapped[run, t * n + member]
                keep = 1 - lam if member == 0 else 1.0  # the past fades once in each subgroup
                weight = lam / n
                if signs:
                    square = 0.0
                    for i in range(p):
                        square += row[i] * row[i]
                    weight = weight / math.sqrt(square) if square > 0 else 0.0
                components = row[first:]
                for j in range(len(vector)):
                    vector[j] = keep * vector[j] + weight * components[j]
            size = 0.0
            for j in range(len(vector)):
                square = vector[j] * vector[j]
                size = max(size, square) if directed else size + square
            scores[run, t] = factor * size
            if factor * size > limits[t]:
                blamed[run, t] = _largest(vector)
                if stop:
                    break


@kernel
def _affine_map(matrix: Floats, offset: Floats, noise: Floats, out: Floats) -> None:
    """out = offset + matrix @ noise, where the rows of `noise` are laid end to end.

    Taking four of the matrix's columns at a pass spares stores, so their number must be a multiple
    of four.
    """
    chunk = out.shape[1]
    for j in range(len(out)):
        row = out[j]
        for t in range(chunk):
            row[t] = offset[j]
        for i in range(0, matrix.shape[1], 4):
            a, b, c, d = matrix[j, i], matrix[j, i + 1], matrix[j, i + 2], matrix[j, i + 3]
            if a == b == c == d == 0:  # as half are, if the chart has the process's covariance
                continue
            w, x = noise[i * chunk :], noise[(i + 1) * chunk :]
            y, z = noise[(i + 2) * chunk :], noise[(i + 3) * chunk :]
            for t in range(chunk):
                row[t] += a * w[t] + b * x[t] + c * y[t] + d * z[t]


@kernel
def _sign_weights(whitened: Floats, lam: float, weights: Floats) -> None:
    """Set each weight to lam / |z|, for the z in that column of `whitened`."""
    for t in range(len(weights)):
        weights[t] = 1e-300  # so that z = 0 needs no test
    for j in range(len(whitened)):
        row = whitened[j]
        for t in range(len(weights)):
            weights[t] += row[t] * row[t]
    for t in range(len(weights)):
        weights[t] = lam / math.sqrt(weights[t])


@kernel
def run_on_normals(
    source: Words, edges: Floats, heights: Floats, matrix: Floats, offset: Floats,
    noise: Floats, mapped: Floats, weights: Floats,
    p: int, lam: float, factor: float, signs: bool, directed: bool,
    limits: Floats, vectors: Floats, scores: Floats, blamed: Ints,
) -> None:  # fmt: skip
    """As `run_on_observations` with n = 1 and `stop`, on normal data that it draws itself.

    `source`, `edges` and `heights` are the generator of standard normals e, and a mapped
    observation is offset + matrix @ e. These are made a chunk at a time in `noise`, `mapped` and
    `weights`, where time is the last axis so that the loops over it vectorise. Observations are
    independent, so what one run leaves of a chunk serves the next.
    """
    components = mapped[p if directed else 0 :]
    keep, chunk = 1 - lam, len(weights)
    used = chunk
    for run in range(len(scores)):
        vector = vectors[run]
        for t in range(scores.shape[1]):
            if used == chunk:
                fill(source, edges, heights, noise[: p * chunk])
                _affine_map(matrix, offset, noise, mapped)
                if signs:
                    _sign_weights(mapped[:p], lam, weights)
                used = 0
            column = components[:, used]
            weight = weights[used] if signs else lam
            used += 1
            size = 0.0
            for j in range(len(vector)):
                value = keep * vector[j] + weight * column[j]
                vector[j] = value
                square = value * value
                size = (square if square > size else size) if directed else size + square
            scores[run, t] = factor * size
            if factor * size > limits[t]:
                blamed[run, t] = _largest(vector)
                break
