"""SciPy's continuous distributions as families."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Ball, Number
from exactrl.numerics._checks import real
from exactrl.numerics._errors import AccuracyError
from exactrl.processes._families import (
    Family,
    Gamma,
    Laplace,
    Logistic,
    Normal,
    StudentT,
    Tail,
    Uniform,
)

_TWINS: dict[str, Any] = {
    "norm": Normal,
    "t": StudentT,
    "cauchy": lambda: StudentT(Fraction(1)),
    "gamma": Gamma,
    "erlang": Gamma,
    "expon": lambda: Gamma(Fraction(1)),
    "laplace": Laplace,
    "logistic": Logistic,
    "uniform": Uniform,
}


def from_scipy(dist: Any) -> tuple[Family, Fraction, Fraction]:
    """The family, location and scale of a SciPy distribution; one of ours if it is the same."""
    from scipy import stats

    if isinstance(dist, stats.rv_continuous):
        if dist.numargs:
            raise TypeError(f"dist needs its parameters ({dist.shapes}): call it with them first")
        dist = dist()
    if isinstance(getattr(dist, "dist", None), stats.rv_continuous):
        generator: Any = dist.dist
        if np.ndim(dist.support()) > 1 or np.isnan(dist.support()).any():
            raise ValueError(
                f"dist must have valid scalar parameters, not {generator.name} with "
                f"{[*dist.args, *dist.kwds.values()]}"
            )
        names = [name.strip() for name in (generator.shapes or "").split(",") if name]
        given = dict(zip([*names, "loc", "scale"], dist.args, strict=False)) | dist.kwds
        loc, scale = real("loc", given.get("loc", 0)), real("scale", given.get("scale", 1))
        shapes = [real(name, given[name]) for name in names if math.isfinite(given[name])]
        genuine = type(generator) is type(getattr(stats, generator.name, None))
        if genuine and len(shapes) == len(names):
            if generator.name in _TWINS:
                return _TWINS[generator.name](*shapes), loc, scale
            if generator.name == "chi2":
                return Gamma(shapes[0] / 2), loc, 2 * scale
        unit = generator(*(given[name] for name in names))
        # Where SciPy's densities have corners, they are at 0, at 1 or at a shape parameter.
        corners = [0, 1, *shapes]
        return _foreign(unit, (unit.sf, unit.ppf, unit.isf, unit.logsf), corners), loc, scale
    if any(base.__name__ == "DiscreteDistribution" for base in type(dist).__mro__) or not all(
        hasattr(dist, name) for name in ("pdf", "ccdf", "icdf", "iccdf")
    ):
        raise TypeError(f"dist must be a name or a continuous SciPy distribution, not {dist!r}")
    if np.ndim(dist.support()) > 1 or np.isnan(dist.support()).any():
        raise ValueError(f"dist must have valid scalar parameters, not {dist}")
    if isinstance(dist, stats.Normal):
        return Normal(), real("mu", float(dist.mu)), real("sigma", float(dist.sigma))
    methods = (dist.ccdf, dist.icdf, dist.iccdf, dist.logccdf)
    return _foreign(dist, methods, [float(dist.median())]), Fraction(0), Fraction(1)


def _foreign(dist: Any, methods: tuple[Callable, ...], corners: list) -> "Foreign":
    low, high = (float(end) for end in dist.support())
    with np.errstate(all="ignore"):
        mean = float(dist.mean())
        variance = float(dist.var() if hasattr(dist, "var") else dist.variance())
    family = Foreign(dist.cdf, dist.logcdf, *methods)
    for name, value in {
        "centre": real("the centre of dist", mean if math.isfinite(mean) else float(dist.median())),
        "variance": Fraction(variance) if math.isfinite(variance) else None,
        "ends": tuple(real("end", end) if math.isfinite(end) else None for end in (low, high)),
        "corners": tuple(sorted({real("corner", x) for x in corners if low < x < high})),
    }.items():
        object.__setattr__(family, name, value)
    return family


@dataclass(frozen=True)
class Foreign(Family):
    """A distribution known only through SciPy's functions, and so only in double precision."""

    cdf: Callable[[Number], Number]
    logcdf: Callable[[Number], Number]
    sf: Callable[[Number], Number]
    ppf: Callable[[Number], Number]
    isf: Callable[[Number], Number]
    logsf: Callable[[Number], Number]
    smooth = False

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        """Measure the index as a slope between logarithms, as far out as SciPy is consistent.

        The slopes at the last depths either agree, and the index is taken as known, or their
        drift, extrapolated generously, is the doubt.
        """
        log_tail, point = (self.logcdf, self.ppf) if side < 0 else (self.logsf, self.isf)
        depths = -600 * 0.6 ** np.arange(9, -1, -1)
        with np.errstate(all="ignore"):
            points = point(np.exp(depths))
            sound = abs(log_tail(points) / depths - 1) < 1e-6
            centre = float(self.centre)
            changed = log_tail(points)
            original = log_tail(centre + shift + float(scale) * (points - centre))
        sound &= np.isfinite(original)
        count = len(sound) if sound.all() else int(sound.argmin())
        if count < 3:
            raise AccuracyError(
                "SciPy cannot evaluate the tails of dist far enough out to decide whether the "
                "moments of the run length are finite"
            )
        before, last = (np.diff(original[:count]) / np.diff(changed[:count]))[-2:]
        drift = abs(last - before)
        if drift < 1e-9 * last:
            return Tail(Fraction(last).limit_denominator(10**4))
        return Tail(Fraction(last), doubt=10 * drift)

    def _tails(self, x: Number) -> tuple[Number, Number]:
        return self.cdf(x), self.sf(x)

    def _quantile(self, p: Number, q: Number) -> Number:
        p, q = np.broadcast_arrays(p, q)
        x, lower = np.empty(p.shape), p < q
        x[lower], x[~lower] = self.ppf(p[lower]), self.isf(q[~lower])
        return x

    def _ball_tails(self, ar: Ball, x: Number) -> tuple[Number, Number]:
        """Doubles held as balls: enough for a double result that would overflow on the way."""
        low, high = self.ends
        p, q = (float(tail) for tail in self._tails(float(x)))
        outside = (low is not None and float(x) <= low) or (high is not None and float(x) >= high)
        if ar.promise > DOUBLE.promise or not (outside or min(p, q) > 1e-300):
            raise AccuracyError(_TOO_SHORT)
        return (ar.number(p), 1 - ar.number(p)) if p < q else (1 - ar.number(q), ar.number(q))

    def _ball_quantile(self, ar: Ball, p: Number, q: Number) -> Number:
        raise AccuracyError(_TOO_SHORT)


_TOO_SHORT = (
    "this result needs more than double precision, which SciPy's dist does not have; normal, t, "
    "gamma, laplace, logistic and uniform do"
)
