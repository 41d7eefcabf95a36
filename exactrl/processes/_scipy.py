"""SciPy's continuous distributions as families.

One that is a shifted and rescaled member of a named family is computed as that family, and so has
any number of digits. Any other is `Foreign`. SciPy has two kinds of distribution: the classic
ones, such as `norm(0, 1)`, and random variables, such as `2 * Normal() + 1`.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from exactrl.numerics._checks import real
from exactrl.numerics._ranges import MAX_GAMMA_SHAPE
from exactrl.processes._families import (
    Family,
    Gamma,
    Laplace,
    Logistic,
    Mirrored,
    Normal,
    StudentT,
    Uniform,
)
from exactrl.processes._foreign import Foreign, Trust
from exactrl.processes._large_gamma import LargeGamma
from exactrl.processes._transformed import Lognormal, Weibull, exponential

_MAX_SIGMA, _MIN_WEIBULL_SHAPE = 15, Fraction(1, 50)
"""A little beyond these, the variance of a lognormal or a Weibull law overflows a float."""
_MAX_LOG_MEDIAN = 200
"""So does that of exp(X), if the mean of X is much further from 0 than this."""


class Placed(NamedTuple):
    """The law of loc + scale X, for X of a family and a positive scale."""

    family: Family
    loc: Fraction = Fraction(0)
    scale: Fraction = Fraction(1)

    def mapped(self, loc: Fraction | int, scale: Fraction | int) -> "Placed":
        """The law of loc + scale times this one, for a scale of either sign."""
        family, loc, scale = self.family, loc + scale * self.loc, scale * self.scale
        if scale > 0:
            return Placed(family, loc, scale)
        if isinstance(family, (Normal, StudentT, Laplace, Logistic, Uniform)):  # symmetric
            return Placed(family, loc + 2 * scale * family.centre, -scale)
        return Placed(Mirrored(family), loc, -scale)


def _gamma(shape: Fraction) -> Placed:
    if shape > 1e305:
        raise ValueError("dist is a gamma law whose shape is beyond floats: use the normal instead")
    return Placed(LargeGamma(shape), shape) if shape > MAX_GAMMA_SHAPE else Placed(Gamma(shape))


def _pearson3(skew: Fraction) -> Placed:
    return _gamma(4 / skew**2).mapped(-2 / skew, skew / 2) if skew else Placed(Normal())


def _lognormal(sigma: Fraction) -> Placed | None:
    if sigma > _MAX_SIGMA:
        return None
    family = Lognormal(sigma)
    return Placed(family, Fraction(family.origin))


def _weibull(shape: Fraction, sign: int = 1) -> Placed | None:
    if shape < _MIN_WEIBULL_SHAPE:
        return None
    family = Weibull(shape)
    return Placed(family, Fraction(family.origin)).mapped(0, sign)


_NAMED: dict[str, Callable[..., Placed | None]] = {
    "norm": lambda: Placed(Normal()),
    "t": lambda df: Placed(StudentT(df)),
    "cauchy": lambda: Placed(StudentT(Fraction(1))),
    "gamma": _gamma,
    "erlang": _gamma,
    "expon": lambda: _gamma(Fraction(1)),
    "chi2": lambda df: _gamma(df / 2).mapped(0, 2),
    "pearson3": _pearson3,
    "laplace": lambda: Placed(Laplace()),
    "logistic": lambda: Placed(Logistic()),
    "uniform": lambda: Placed(Uniform()),
    "lognorm": _lognormal,
    "gibrat": lambda: _lognormal(Fraction(1)),
    "weibull_min": _weibull,
    "weibull_max": lambda shape: _weibull(shape, -1),
}
"""From the shape parameters of SciPy's generators to our own families."""
_TRUST: dict[str, Trust] = {
    "ksone": "tails",  # these densities are slow or have 9 digits
    "kstwobign": "tails",
    "levy_stable": "nothing",  # these are found by quadrature, to about 1e-8
    "studentized_range": "nothing",
}


def from_scipy(dist: Any) -> Placed:
    """The family, location and scale of a SciPy distribution of either kind."""
    from scipy import stats

    if isinstance(dist, stats.rv_continuous):
        if dist.numargs:
            raise TypeError(f"dist needs its parameters ({dist.shapes}): call it with them first")
        dist = dist()
    if isinstance(getattr(dist, "dist", None), stats.rv_continuous):
        return _classic(dist)
    if any(base.__name__ == "DiscreteDistribution" for base in type(dist).__mro__) or not all(
        hasattr(dist, name) for name in ("pdf", "ccdf", "icdf", "iccdf")
    ):
        raise TypeError(f"dist must be a name or a continuous SciPy distribution, not {dist!r}")
    if np.ndim(dist.support()) > 1 or np.isnan(dist.support()).any():
        raise ValueError(f"dist must have valid scalar parameters, not {dist}")
    return _named_variable(dist) or Placed(Foreign(dist, "density", []))


def _classic(dist: Any) -> Placed:
    """A generator that has been given its parameters."""
    from scipy import stats

    generator = dist.dist
    if np.ndim(dist.support()) > 1 or np.isnan(dist.support()).any():
        raise ValueError(
            f"dist must have valid scalar parameters, not {generator.name} with "
            f"{[*dist.args, *dist.kwds.values()]}"
        )
    names = _shape_names(generator)
    given = dict(zip([*names, "loc", "scale"], dist.args, strict=False)) | dist.kwds
    loc, scale = real("loc", given.get("loc", 0)), real("scale", given.get("scale", 1))
    named = _named(generator, given)
    if named:
        return named.mapped(loc, scale)
    shapes = [np.asarray(given[name]).item() for name in names]
    if not _is_scipys_own(generator):  # a user's class may change, so it is not remembered
        return Placed(_foreign.__wrapped__(generator, *shapes), loc, scale)
    # vonmises repeats its density along the whole line.
    name = "vonmises_line" if generator.name == "vonmises" else generator.name
    return Placed(_foreign(getattr(stats, name), *shapes), loc, scale)


def _named(generator: Any, given: dict[str, Any]) -> Placed | None:
    """The named family that a generator is, with these shape parameters, if it is one."""
    if not _is_scipys_own(generator) or generator.name not in _NAMED:
        return None
    names = _shape_names(generator)
    if generator.name == "t" and given["df"] == math.inf:
        return Placed(Normal())
    if not all(math.isfinite(given[name]) for name in names):
        return None
    return _NAMED[generator.name](*(real(name, given[name]) for name in names))


def _named_variable(variable: Any) -> Placed | None:
    """The named family that a random variable belongs to, if any.

    SciPy has no public way to ask what a variable was made from. If the private attributes that
    are read here should move, the variable is not recognised, and still works in double precision.
    """
    from scipy import stats

    def parameter(name: str) -> Fraction:
        return real(name, float(getattr(variable, name)))

    kind, inner = type(variable), getattr(variable, "_dist", None)
    if isinstance(variable, stats.Normal):
        return Placed(Normal(), parameter("mu"), parameter("sigma"))
    if kind is getattr(stats, "Logistic", None):
        return Placed(Logistic())
    if kind is stats.Uniform:
        return Placed(Uniform(), parameter("a"), parameter("b") - parameter("a"))
    if inner is None:  # make_distribution borrows the methods of a classic generator
        generator = getattr(getattr(kind, "_pdf_formula", None), "__self__", None)
        if not isinstance(generator, stats.rv_continuous):
            return None
        return _named(
            generator, {name: float(getattr(variable, name)) for name in _shape_names(generator)}
        )
    placed = _named_variable(inner)
    if placed is None:
        return None
    if kind.__name__ == "ShiftedScaledDistribution" and parameter("scale"):
        return placed.mapped(parameter("loc"), parameter("scale"))
    if getattr(variable, "_g", None) is np.exp and isinstance(placed.family, Normal):
        lognormal = _lognormal(placed.scale) if abs(placed.loc) < _MAX_LOG_MEDIAN else None
        return lognormal and lognormal.mapped(0, exponential(placed.loc))
    return None


def _shape_names(generator: Any) -> list[str]:
    return [name.strip() for name in (generator.shapes or "").split(",") if name]


def _is_scipys_own(generator: Any) -> bool:
    from scipy import stats

    return type(generator) is type(getattr(stats, generator.name, None))


@lru_cache(maxsize=32)
def _foreign(generator: Any, *shapes: float) -> Foreign:
    """The family of one of SciPy's generators, with the choice of which functions to go by."""
    from scipy import stats

    kind, base = type(generator), stats.rv_continuous
    trust: Trust = "density"
    if kind._pdf is base._pdf and kind._logpdf is base._logpdf:
        trust = "tails"
    elif kind is stats.rv_histogram:
        trust = "either"
    elif kind is type(stats.kstwo):  # beyond 140, SciPy takes an asymptotic series
        trust = "tails" if shapes[0] <= 140 else "nothing"
    elif _is_scipys_own(generator):
        trust = _TRUST.get(generator.name, trust)
    return Foreign(
        generator(*shapes), trust, [real("shape", x) for x in shapes if math.isfinite(x)]
    )
