"""Independent observations of several variables: the models of Zi, Zou, Zhou and Wang (2013)."""

import numpy as np

from exactrl.numerics._checks import either, integer, real
from exactrl.numerics._matrices import root_of
from exactrl.numerics._types import Array, ArrayLike, Floats
from exactrl.processes._distributions import DistLike
from exactrl.processes._process import IID, MAX_P, Process


class MultivariateNormal(Process):
    """Independent observations of a multivariate normal distribution.

    Parameters
    ----------
    cov
        The covariance matrix.
    mean
        The mean: one number, or one for each variable.
    """

    mean: Floats

    def __init__(self, cov: ArrayLike, mean: ArrayLike = 0.0) -> None:
        self._root = np.ascontiguousarray(root_of("cov", cov).T)
        self.p = len(self._root)
        if np.shape(mean) not in ((), (self.p,)) or not np.isfinite(mean).all():
            raise ValueError(f"mean must be one number or {self.p}, not {mean!r}")
        self.mean = np.asarray(mean, dtype=float)

    def _centred(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        from exactrl.processes._normals import normals

        values = normals(rng, shape[0] * shape[1] * self.p).reshape(-1, self.p)
        return (values @ self._root).reshape(*shape, self.p)

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        values = self._centred(rng, (len(memory), length))
        return values + self.mean if self.mean.any() else values


class MultivariateT(MultivariateNormal):
    """Independent observations of a multivariate t distribution.

    Each is a normal vector, divided by the root of one chi-squared variable over its degrees of
    freedom.

    Parameters
    ----------
    cov
        The covariance matrix of the normal vector. That of the observations is df / (df - 2) times
        as large.
    df
        The degrees of freedom, at least 0.5.
    mean
        The centre: one number, or one for each variable.
    shape
        Another name for `cov`, as in SciPy.
    """

    def __init__(
        self,
        cov: ArrayLike | None = None,
        df: float | None = None,
        mean: ArrayLike = 0.0,
        *,
        shape: ArrayLike | None = None,
    ) -> None:
        super().__init__(either(cov=cov, shape=shape), mean)
        self._df = float(real("df", df, low=0.5))

    def _centred(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        normal = super()._centred(rng, shape)
        return normal * np.sqrt(self._df / rng.chisquare(self._df, (*shape, 1)))


class MultivariateGamma(MultivariateNormal):
    """Independent observations of a multivariate gamma distribution.

    Each is half the diagonal of a Wishart matrix.

    Parameters
    ----------
    cov
        The scale matrix of the Wishart distribution. If it is a correlation matrix, each variable
        is gamma with scale 1, and their correlations are the squares of those in `cov`.
    shape
        The shape of each variable's gamma distribution. Twice the shape is the Wishart's degrees of
        freedom, and must be a whole number.
    """

    def __init__(self, cov: ArrayLike, shape: float) -> None:
        super().__init__(cov)
        self._terms = integer("twice shape", 2 * real("shape", shape), 1, 200)
        self.mean = self._terms / 2 * (self._root**2).sum(axis=0)

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        squares = (self._centred(rng, (len(memory), length)) ** 2 for _ in range(self._terms))
        return sum(squares, np.zeros(())) / 2


class Mixed(Process):
    """Independent variables, of which half have a t distribution and the rest a chi-squared one.

    Parameters
    ----------
    p
        The number of variables. The first p // 2 have the t distribution.
    df
        The degrees of freedom of the t variables. The chi-squared ones have df // 2 + 1.
    """

    def __init__(self, p: int, df: int) -> None:
        self.p, self._df = integer("p", p, 2, MAX_P), integer("df", df, 1)
        self.mean = np.where(np.arange(self.p) < self.p // 2, 0.0, self._df // 2 + 1)

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        shape, half = (len(memory), length), self.p // 2
        skewed = rng.chisquare(self._df // 2 + 1, (*shape, self.p - half))
        return np.concatenate([rng.standard_t(self._df, (*shape, half)), skewed], axis=2)


class Multistage(Process):
    """Measurements of a product at each of the p stages through which it passes.

    At stage k its state is x[k] = A[k] x[k-1] + w[k], and the measurement is y[k] = C[k] x[k] +
    v[k].

    Parameters
    ----------
    p
        The number of stages.
    A
        The factor by which the state carries over to the next stage: one number, or one for each
        stage.
    C
        The factor by which the state enters the measurement: one number, or one for each stage.
    dist
        The distribution of the first state and of the noises v and w: a name such as "t(4)", or a
        SciPy distribution.

    Attributes
    ----------
    directions
        For each stage by name, the shift of y that a unit shift of its state causes.
    cov
        The covariance matrix of y, if `dist` has variance 1.
    """

    def __init__(
        self, p: int, A: ArrayLike = 1.0, C: ArrayLike = 1.0, dist: DistLike = "normal"
    ) -> None:
        self.p = p = integer("p", p, 1, MAX_P)
        if any(np.shape(each) not in ((), (p,)) or not np.isfinite(each).all() for each in (A, C)):
            raise ValueError(f"A and C must each be one finite number or {p}")
        a, c = (np.broadcast_to(np.asarray(each, dtype=float), p) for each in (A, C))
        rows = [np.append(np.zeros(k), c[k:] * np.cumprod([1, *a[k + 1 :]])) for k in range(p)]
        self.directions = {f"stage {k}": row for k, row in enumerate(rows, 1)}
        self._loadings, self._noise = np.vstack([a[0] * rows[0], rows, np.eye(p)]), IID(dist)
        self.cov = self._loadings.T @ self._loadings
        self.mean = self._noise.mean * self._loadings.sum(axis=0)

    def _draw(self, rng: np.random.Generator, memory: Array, length: int) -> Floats:
        noise = self._noise._draw(rng, memory, length * len(self._loadings))
        return noise.reshape(len(memory), length, -1) @ self._loadings


def banded(p: int) -> Floats:
    """The paper's covariance matrix, 0.5^|i - j|."""
    places = np.arange(integer("p", p, 1, MAX_P))
    return 0.5 ** abs(places - places[:, None])
