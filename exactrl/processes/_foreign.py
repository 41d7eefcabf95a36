"""A distribution known only through SciPy's functions, and so only in double precision.

SciPy's densities are nearly always accurate, while its tails, quantiles and means may come from
subtraction or from loose quadrature. So all of those are worked out from the density.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, cast

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball
from exactrl.numerics._checks import real
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._silence import silenced
from exactrl.numerics._types import Floats, Number
from exactrl.processes._decay import measured
from exactrl.processes._families import Family, Tail
from exactrl.processes._survey import Half, power_at, simplest
from exactrl.runlength._portable import Portable

if TYPE_CHECKING:
    from flint import arb

Trust: TypeAlias = Literal["density", "tails", "either", "nothing"]
_FILTERS = threading.RLock()  # SciPy's functions may save and restore the filters of warnings
_TOO_SHORT = (
    "this result needs more than double precision, which SciPy's dist does not have; normal, t, "
    "gamma, lognormal, weibull, laplace, logistic and uniform do"
)


@dataclass
class _Told:
    """Stands in for a `Half`, with SciPy's own tail and its inverse."""

    function: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    sign: int
    end: float
    power = None

    def tail(self, x: Floats) -> Floats:
        return _quietly(self.function, self.sign * x)

    def point(self, mass: Floats) -> Floats:
        return self.sign * _quietly(self.inverse, mass)

    def error(self, x: Floats | float) -> Floats:
        """A tail that was subtracted from 1 shows it by being a multiple of 2^-53."""
        x = np.asarray(x)
        return np.where((x > self.end) & (self.tail(x) * 2**53 % 1 == 0), 3e-16, 0.0)


class Foreign(Portable, Family):
    """`trust` says which of SciPy's functions to go by. Corners are apt to lie at `shapes`."""

    smooth = False

    def __init__(self, dist: Any, trust: Trust, shapes: list[Fraction]) -> None:
        """Take the tails from a survey of the density if that is trusted, or else from SciPy."""
        old = hasattr(dist, "sf")
        self._dist, self._trust = dist, trust
        low, high = (float(end) for end in dist.support())
        self._told = (
            _Told(dist.cdf, dist.ppf if old else dist.icdf, 1, low),
            _Told(dist.sf if old else dist.ccdf, dist.isf if old else dist.iccdf, -1, -high),
        )
        self._halves: tuple[Half | _Told, ...] = self._told
        self._powers: dict[Fraction, Fraction | None] = {}
        first, self._top, third = self._told[0].point(np.array([0.25, 0.4713, 0.75])).tolist()
        with DOUBLE.active():
            if not (trust in ("density", "either") and self._survey(third - first, shapes)):
                self._trust = "tails" if trust in ("tails", "either") else "nothing"
                self.corners = tuple(
                    sorted(x for x in {*shapes, *map(Fraction, (0, 1))} if low < x < high)
                )
                self.centre = self._usual_centre()
        low, high = self._halves[0].end, -self._halves[1].end
        self.ends = (
            (real("end", low) if low > -math.inf else None),
            (real("end", high) if high < math.inf else None),
        )

    def _survey(self, spread: float, shapes: list[Fraction]) -> bool:
        """Take everything from the density, unless it is too rough or does not integrate to 1."""
        if not 0 < spread < math.inf:
            return False
        peaks = _narrow_peaks(self._dist, self._top, spread)
        lower = Half(self._pdf, self._told[0].end, self._top, spread, peaks)
        upper = Half(lambda x: self._pdf(-x), self._told[1].end, -self._top, spread, -peaks)
        miss = abs(lower.masses[-1] + upper.masses[-1] - 1) + lower.errors[-1] + upper.errors[-1]
        if not miss < 5e-12:
            return False
        self._halves, places = (lower, upper), [lower.end, -upper.end]
        for width, x in sorted([*lower.narrow.tolist(), *(upper.narrow * [1, -1]).tolist()]):
            if all(abs(x - place) > 50 * width + 1e-13 * spread for place in places):
                places.append(x)
                low, high = x - 5 * width, x + 5 * width
                corner = next((c for c in shapes if low < c < high), simplest(low, high))
                self.corners = tuple(sorted({*self.corners, corner}))
        for corner in self.corners:
            room = min(spread, sorted(abs(place - corner) for place in places)[1])
            left, right = (power_at(self._pdf, float(corner), way * room) for way in (-1, 1))
            self._powers[corner] = left[0] if left and right and left[0] == right[0] else None
        mean, slack = lower.moment(1, 0) - upper.moment(1, 0), 4e-16 * (abs(self._top) + spread)
        known = math.isfinite(mean)
        self.centre = simplest(mean - slack, mean + slack, 1000) if known else self._usual_centre()
        variance = lower.moment(2, mean) + upper.moment(2, -mean)
        self.variance = Fraction(variance) if math.isfinite(variance) else None
        return True

    def _usual_centre(self) -> Fraction:
        mean = float(_quietly(lambda _: self._dist.mean(), np.zeros(())))
        return real(
            "the centre of dist", mean if math.isfinite(mean) else float(self._point(0.5, 0.5))
        )

    def log_density(self, x: Floats) -> Floats:
        """SciPy's own, with NaN where it fails."""
        return _quietly(self._dist.logpdf, x)

    def _pdf(self, x: Floats) -> Floats:
        return _quietly(self._dist.pdf, x)

    def _sound(self, *, density: bool = False) -> tuple[Half | _Told, ...]:
        if self._trust == "nothing" or (density and self._trust == "tails"):
            raise AccuracyError(
                "SciPy's density for dist is not accurate to 1e-10, or does not integrate to 1 "
                "that closely: use simulate"
            )
        return self._halves

    def power(self, point: Fraction) -> Fraction | None:
        if point in self.ends:
            return self._halves[self.ends.index(point)].power
        return self._powers.get(point)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        p = (rng.integers(2**52, size=shape) + 0.5) / 2**52
        x, below = np.empty(shape), p < 0.5
        x[below], x[~below] = self._told[0].inverse(p[below]), self._told[1].inverse(1 - p[~below])
        return x

    def tail(self, side: int, shift: float, scale: Fraction) -> Tail:
        return self._measure(side, float(self.centre), side, side * shift, scale)

    def fixed_end(self, side: int, scale: Fraction) -> Tail:
        if self._sound()[side > 0].power is not None:
            return Tail(Fraction(1))
        return self._measure(side, self.support()[side > 0], -side, 0, scale)

    def _measure(self, side: int, origin: float, way: int, shift: float, scale: Fraction) -> Tail:
        """The tail at the points origin + way d."""
        half = self._sound()[side > 0]

        def log_density(d: Floats) -> Floats:
            x = origin + way * d
            if isinstance(half, Half):
                return _quietly(self._dist.logpdf, x)
            tails = half.tail(-side * x)
            return np.where(half.error(-side * x) < 1e-9 * tails, np.log(tails / d), np.nan)

        with DOUBLE.active():
            start = -side * half.point(np.array([1e-3 if isinstance(half, Half) else 0.05]))[0]
            far = 1e300 if way == side else max(1e-9 * abs(origin), 1e-300)
            near = max(way * (start - origin), 1e-290)
            tail = measured(log_density, near, far, shift, float(scale))
            if tail.doubt > 0.4 and isinstance(half, Half):  # stop short of where it is noise
                sound = half.masses[half.masses > 1e9 * half.errors][:1]
                far = way * (-side * half.point(np.append(sound, 1e-3))[0] - origin)
                second = measured(log_density, near, max(far, 1e-300), shift, float(scale))
                tail = min(tail, second, key=lambda each: each.doubt or math.inf)
        return tail if isinstance(half, Half) else tail._replace(doubt=tail.doubt + 1e-4)

    def _density(self, ar: Arithmetic, x: Number) -> Number:
        self._sound(density=True)
        if ar is not DOUBLE:
            raise AccuracyError(_TOO_SHORT)
        return np.nan_to_num(self._pdf(cast(Floats, x)), posinf=0)

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        (lower, upper), x = self._sound(), np.asarray(x, dtype=float)
        below, small = x < self._top, np.empty(x.shape)
        small[below], small[~below] = lower.tail(x[below]), upper.tail(-x[~below])
        error = 0.0 if x.ndim else self._error(float(x))
        if not x.ndim and 2e-11 * small < error and small + error > 1e-290:
            raise Imprecise(f"SciPy's dist does not give a tail of {small:.0e} to 1e-10")
        return np.where(below, small, 1 - small)[()], np.where(below, 1 - small, small)[()]

    def _error(self, x: float) -> float:
        """That of the smaller tail, with what the rounding of x adds."""
        half, x = (self._halves[0], x) if x < self._top else (self._halves[1], -x)
        step = np.diff(half.tail(np.array([x, np.nextafter(x, math.inf)])))[0]
        return float(half.error(x) + abs(step) / 2) if x > half.end else 0.0

    def _quantile(self, p: Floats, q: Floats) -> Floats:
        self._sound()
        with DOUBLE.active():
            return self._point(p, q)

    def _point(self, p: Floats | float, q: Floats | float) -> Floats:
        (p, q), halves = np.broadcast_arrays(p, q), self._halves
        x, below = np.empty(p.shape), p < halves[0].tail(np.array(self._top))
        x[below], x[~below] = halves[0].point(p[below]), -halves[1].point(q[~below])
        return x

    def _ball_tails(self, ar: Ball, x: "arb") -> tuple["arb", "arb"]:
        """Doubles held as balls: enough for a double result that would overflow on the way, or to
        which a tail that is only known to be small makes no difference."""
        if ar.promise > DOUBLE.promise:
            raise AccuracyError(_TOO_SHORT)
        below, above = (float(part[0]) for part in self._tails(np.array([float(x)])))
        tail, error = min(below, above), self._error(float(x))
        small = ar.number(tail)
        if error > 2e-11 * tail:
            small = (small + error).union(small - error if tail > 2 * error else error / 100)
        return (small, 1 - small) if below <= 0.5 else (1 - small, small)

    def _ball_quantile(self, ar: Ball, p: "arb", q: "arb") -> "arb":
        raise AccuracyError(_TOO_SHORT)


def _narrow_peaks(dist: Any, middle: float, spread: float) -> Floats:
    """The medians of a mixture's components that could fall between the nodes of the survey.

    Its first panels are about as long as their distance from the middle, and have 21 nodes.
    """
    peaks = []
    for component in getattr(dist, "components", ()):
        first, median, third = _quietly(component.icdf, np.array([0.25, 0.5, 0.75]))
        if third - first < (abs(median - middle) + spread) / 20:
            peaks.append(median)
    return np.array(peaks)


def _quietly(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    """One of SciPy's functions, with NaN where it fails, as some do far out."""
    with _FILTERS, DOUBLE.active(), silenced():
        try:
            return np.asarray(function(x), dtype=float)
        except (ArithmeticError, ValueError):
            if np.size(x) == 1:
                return np.full(np.shape(x), np.nan)
    parts = [_quietly(function, part) for part in np.array_split(np.ravel(x), 2)]
    return np.concatenate(parts).reshape(np.shape(x))
