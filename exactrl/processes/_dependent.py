"""Processes with memory."""

import math
from functools import partial

import numpy as np

from exactrl.numerics._matrices import root_of
from exactrl.numerics._types import Array, ArrayLike, Floats
from exactrl.processes._arma import ARMA
from exactrl.processes._distributions import DistLike
from exactrl.processes._filters import root_radius
from exactrl.processes._process import IID, MAX_P, Drawn, Process

MAX_BURN_IN = 200_000


def settling_time(radius: float) -> int:
    """The steps after which a transient that decays at this rate is down to 1e-6."""
    steps = math.ceil(math.log(1e-6) / math.log(radius)) if 0 < radius < 1 else 0
    if radius >= 1 or steps > MAX_BURN_IN:
        raise ValueError(
            f"a process must forget its start within {MAX_BURN_IN:,} steps, and one with a root "
            f"of size {1 / radius:.7g} does not: it is not stationary, or nearly so"
        )
    return steps


def _correlated(root: Floats, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    return rng.standard_normal((*shape, len(root))) @ root


class _BurnInProcess(Process):
    """A process that starts from 0, and runs through a burn-in to reach its stationary law."""

    _memory: int
    _burn_in: int

    def _start(self, rng: np.random.Generator, count: int) -> Array:
        memory = np.zeros((count, self._memory))
        for done in range(0, self._burn_in, 256):
            self._draw(rng, memory, min(256, self._burn_in - done))
        return memory


class ARMAProcess(_BurnInProcess):
    """A series that follows an `ARMA` model, with innovations of any distribution.

    For normal innovations, the `ARMA` itself serves as a process.

    Parameters
    ----------
    model
        The `ARMA` model.
    dist
        The distribution of the innovations: a name such as "t(4)", or a SciPy distribution. They
        are multiplied by the root of the model's `sigma2`.
    """

    def __init__(self, model: ARMA, dist: DistLike = "normal") -> None:
        if not isinstance(model, ARMA):
            raise TypeError(f"model must be an ARMA, not {model!r:.60}")
        self._model = model
        self._ar, self._ma = model._polynomials()
        self._ma = self._ma * math.sqrt(model.sigma2)
        self._noise, self.mean = IID(dist), float(model.mean or 0)
        self._memory = max(len(self._ar), len(self._ma)) - 1
        self._burn_in = settling_time(root_radius(self._ar)) + self._memory

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        from scipy.signal import lfilter

        noise = self._noise._draw(rng, memory, length)[..., 0] - self._noise.mean
        values, memory[:] = lfilter(self._ma, self._ar, noise, zi=memory)
        return (values + self.mean)[..., None]


class VAR(_BurnInProcess):
    """A vector autoregression with normal innovations.

    The model is x[t] - mean = A[0] (x[t-1] - mean) + A[1] (x[t-2] - mean) + ... + e[t].

    Parameters
    ----------
    A
        The coefficients: one p by p matrix, or a list with one for each lag.
    cov
        The covariance matrix of the normal innovations e; the identity if left out.
    mean
        The mean of the process: one number, or one for each variable.
    """

    def __init__(self, A: ArrayLike, cov: ArrayLike | None = None, mean: ArrayLike = 0.0) -> None:
        matrices = np.array(A, dtype=float, ndmin=3)
        p = self.p = matrices.shape[-1]
        if matrices.shape[1:] != (p, p) or not 0 < p <= MAX_P or not np.isfinite(matrices).all():
            raise ValueError(f"A must hold finite square matrices, of size up to {MAX_P}")
        root = np.eye(p) if cov is None else root_of("cov", cov).T
        if len(root) != p or np.shape(mean) not in ((), (p,)) or not np.isfinite(mean).all():
            raise ValueError(f"cov must be {p} by {p}, and mean one finite number or {p}")
        self.mean = np.asarray(mean, dtype=float)
        self._noise: Process = Drawn(partial(_correlated, root), p)
        self._weights = np.hstack(list(matrices))
        self._memory = self._weights.shape[1]
        companion = np.vstack([self._weights, np.eye(self._memory - p, self._memory)])
        self._burn_in = settling_time(np.abs(np.linalg.eigvals(companion)).max()) + len(matrices)

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        from exactrl.processes._kernels import autoregress

        values = np.ascontiguousarray(self._noise._draw(rng, memory, length))
        autoregress(values, self._weights, memory)
        return values + self.mean
