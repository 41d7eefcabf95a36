"""SciPy's continuous distributions as families."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from exactrl.numerics._checks import real
from exactrl.processes._families import Family, Gamma, Laplace, Logistic, Normal, StudentT, Uniform
from exactrl.processes._foreign import Foreign, Trust
from exactrl.processes._transformed import Lognormal, Weibull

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
    "lognorm": lambda sigma: Lognormal(sigma) if sigma <= 15 else None,
    "gibrat": lambda: Lognormal(Fraction(1)),
    "weibull_min": lambda shape: Weibull(shape) if shape >= 0.02 else None,
}
_TRUST: dict[str, Trust] = {
    "ksone": "tails",  # these densities are slow or have 9 digits
    "kstwobign": "tails",
    "pearson3": "either",  # this density loses digits when the skew is slight
    "levy_stable": "nothing",  # these are found by quadrature, to about 1e-8
    "studentized_range": "nothing",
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
            name = generator.name
            if name in _TWINS and (twin := _TWINS[name](*shapes)):
                return twin, loc, scale
            if name == "chi2":
                return Gamma(shapes[0] / 2), loc, 2 * scale
            if name == "pearson3" and (skew := shapes[0]) >= 0.02:
                return Gamma(4 / skew**2), loc - 2 * scale / skew, scale * skew / 2
        values = [np.asarray(given[name]).item() for name in names]
        if genuine:  # vonmises repeats its density along the whole line
            name = "vonmises_line" if generator.name == "vonmises" else generator.name
            return _foreign(getattr(stats, name), *values), loc, scale
        return _foreign.__wrapped__(generator, *values), loc, scale
    if any(base.__name__ == "DiscreteDistribution" for base in type(dist).__mro__) or not all(
        hasattr(dist, name) for name in ("pdf", "ccdf", "icdf", "iccdf")
    ):
        raise TypeError(f"dist must be a name or a continuous SciPy distribution, not {dist!r}")
    if np.ndim(dist.support()) > 1 or np.isnan(dist.support()).any():
        raise ValueError(f"dist must have valid scalar parameters, not {dist}")
    if isinstance(dist, stats.Normal):
        return Normal(), real("mu", float(dist.mu)), real("sigma", float(dist.sigma))
    return Foreign(dist, "density", []), Fraction(0), Fraction(1)


@lru_cache(maxsize=32)
def _foreign(generator: Any, *shapes: float) -> Foreign:
    from scipy import stats

    kind, base = type(generator), stats.rv_continuous
    trust: Trust = "density"
    if kind._pdf is base._pdf and kind._logpdf is base._logpdf:
        trust = "tails"
    elif kind is stats.rv_histogram:
        trust = "either"
    elif kind is type(stats.kstwo):  # beyond 140, SciPy takes an asymptotic series
        trust = "tails" if shapes[0] <= 140 else "nothing"
    elif kind is type(getattr(stats, generator.name, None)):
        trust = _TRUST.get(generator.name, trust)
    return Foreign(
        generator(*shapes), trust, [real("shape", x) for x in shapes if math.isfinite(x)]
    )
