"""Processes made from a Phase I sample."""

from functools import partial

import numpy as np

from exactrl.numerics._types import Array, Floats
from exactrl.processes._dependent import VAR
from exactrl.processes._process import Drawn, Process

_MAX_ORDER = 10
_VALUES_PER_COEFFICIENT = 10  # the usual rule of thumb, which limits the order for a short series


class Blocks(Process):
    """The moving-block bootstrap: stretches of a series, from random places, end to end."""

    def __init__(self, series: Floats, length: int) -> None:
        self._series, self._length = np.asarray(series, dtype=float), length

    def _start(self, rng: np.random.Generator, count: int) -> Array:
        return np.zeros((count, 2), int)  # where the current block begins, and the time

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        blocks, offsets = np.divmod(memory[0, 1] + np.arange(length), self._length)
        blocks -= blocks[0]
        places = len(self._series) - self._length + 1
        begins = rng.integers(places, size=(len(memory), blocks[-1] + 1))
        if offsets[0]:
            begins[:, 0] = memory[:, 0]
        memory[:, 0], memory[:, 1] = begins[:, -1], memory[0, 1] + length
        return self._series[begins[:, blocks] + offsets][..., None]


def sieve(reference: Floats, *, jointly: bool) -> Process:
    """A vector autoregression, by Yule-Walker and AIC, driven by its own residuals.

    Unless they are drawn `jointly`, the residuals are whitened and their components are drawn
    independently, which suits a sample that is too small to show how they go together.
    """
    (m, p), mean, spread = reference.shape, reference.mean(axis=0), reference.std(axis=0)
    x = (reference - mean) / spread
    highest_order = min(_MAX_ORDER, m // (_VALUES_PER_COEFFICIENT * p))
    gamma = {s: x[s:].T @ x[: m - s] / m for s in range(highest_order + 1)}
    gamma |= {-s: each.T for s, each in gamma.items()}
    fits = [(m * np.linalg.slogdet(gamma[0])[1], np.zeros((p, p)))]
    for order in range(1, highest_order + 1):
        past = np.block([[gamma[k - i] for k in range(order)] for i in range(order)])
        across = np.hstack([gamma[s] for s in range(1, order + 1)])
        weights = np.linalg.lstsq(past, across.T)[0].T
        aic = m * np.linalg.slogdet(gamma[0] - weights @ across.T)[1] + 2 * order * p * p
        fits.append((aic, weights))
    _, weights = min(fits, key=lambda fit: fit[0])
    matrices = np.hsplit(weights, weights.shape[1] // p)
    order = len(matrices)
    errors = x[order:] - sum(x[order - s : m - s] @ A.T for s, A in enumerate(matrices, 1))
    errors = (errors - errors.mean(axis=0)) * spread
    left, sizes, right = np.linalg.svd(errors, full_matrices=False)
    white, root = left @ right, right.T * sizes @ right

    process = VAR([spread[:, None] * A / spread for A in matrices], mean=mean)
    process._noise = Drawn(
        partial(_whole_rows, errors) if jointly else partial(_independent_components, white, root),
        p,
    )
    return process


def _whole_rows(errors: Floats, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    return errors[rng.integers(len(errors), size=shape)]


def _independent_components(
    white: Floats, root: Floats, rng: np.random.Generator, shape: tuple[int, int]
) -> Floats:
    count, p = white.shape
    return white[rng.integers(count, size=(*shape, p)), np.arange(p)] @ root
