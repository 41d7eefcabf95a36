"""The law of an estimate of sigma that is a sum S, from its moment generating function M.

A sum of standard deviations, of ranges or of moving ranges has no closed density, but M(z) =
E exp(z S) can be computed for complex z. For any real t the density is then the Bromwich integral

    f(s) = 1 / (2 pi) integral of M(t + iy) exp(-(t + iy) s) dy,

which we take by the trapezoidal rule (Abate and Whitt 1995). There are three sources of error.

Cancellation. The integral gives the density of the exponentially tilted law, exp(t s) f(s) / M(t),
to a small absolute error. So t is chosen to put the tilted law's mean near s, which is the saddle
point of Daniels (1954), and the relative error is then small too. Neighbouring s share one t.

Aliasing. With the step 2 pi / P, the rule adds the tilted density at s + P, s - P and so on. The
period P is made long enough for these to be negligible, by Chernoff's bound on the upper side.

Truncation. M decays only as a power of y, because the density is not smooth at 0. So it is
multiplied by a window that is flat and then falls as erfc. That smooths the density with a kernel
whose moments vanish, and which does not reach from s as far as 0. The result is accepted when a
second, narrower window gives the same.
"""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import Imprecise
from exactrl.numerics._special import apply, pi
from exactrl.numerics._types import Array
from exactrl.statistics._quadrature import SPARE_DIGITS, floats, log_cutoff
from exactrl.statistics._sigma_law import SigmaLaw

_SHARED_SDS = 2.3
"""One tilt serves the s up to so many of its standard deviations above its mean. The tilted density
there is a fourteenth of its peak, so about one digit cancels."""
_SHARED_RATIO = 2.5
"""Nor does it serve an s more than so many times the least, since that sets the window's width."""
_LEAST_TILT = 0.3
"""The least |t|, in reciprocal standard deviations of S. On the line t = 0, the transform of the
moving ranges has poles that cancel each other."""
_MAX_NEWTON_STEPS = 60
_DIFFERENCE_STEP = 0.03
"""The y, in reciprocal standard deviations, at which M(t + iy) gives a tilted law's mean and
variance. Those need only two or three digits."""
_MARGIN = 1.1
"""Lengths that come from an approximation to the tilted law are made so many times as long. It is
also the ratio of the widths of the two windows."""
_WINDOW_STRETCHES = 1, 1.5, 2.5, 4
"""The widths of window to try, as multiples of what a normal law would need."""


def imaginary_unit(ar: Arithmetic) -> Any:
    if ar is DOUBLE:
        return 1j
    from flint import acb

    return acb(0, 1)


def complex_product(ar: Arithmetic, left: Array, right: Array) -> Array:
    """The product of two complex matrices. For balls it gives only the midpoints."""
    if ar is not DOUBLE:
        from flint import acb_mat

        return np.array((acb_mat(left.tolist()) * acb_mat(right.tolist())).mid().tolist())
    if (
        left.dtype == float
    ):  # a real matrix acts on real and imaginary parts alike, at half the cost
        return (left @ right.view(float)).view(complex)
    return left @ right


class VerticalLine(NamedTuple):
    """The complex numbers tilt + i j step, for j from 0 to size - 1."""

    tilt: float
    step: float
    size: int

    def heights(self, ar: Arithmetic) -> Array:
        return ar.array(np.arange(self.size)) * ar.number(self.step)

    def points(self, ar: Arithmetic) -> Array:
        return ar.number(self.tilt) + self.heights(ar) * imaginary_unit(ar)


class _TiltedLaw(NamedTuple):
    """The law whose density is in proportion to exp(tilt s) f(s)."""

    tilt: float
    mean: float
    sd: float
    log_mgf: float = 0.0
    """log E exp(tilt (S - E S))."""


class SumLaw(SigmaLaw):
    """The law of W = S / E S, for a sum S whose moment generating function a subclass supplies."""

    max_digits = 40
    terms: int
    """The number of terms in the sum."""

    @abstractmethod
    def expected_sum(self, ar: Arithmetic) -> Any:
        """E S."""

    @abstractmethod
    def log_mgf(self, ar: Arithmetic, line: VerticalLine, top: float = math.inf) -> Array:
        """log E exp(z (S - E S)) for each z on a line, or log E exp(z S) unless `is_centred(top)`.

        The density is wanted only below `top`, so the law above there may be altered.
        """

    def is_centred(self, top: float) -> bool:
        """Whether E S is subtracted from S. Far below the mean, that would mostly cancel later."""
        return bool(top >= self.expected_sum(DOUBLE))

    def _leading_terms(self, ar: Arithmetic, w: Any) -> Any:
        """A bounded term is added that makes these level at w = 1, as the log density nearly is.

        Otherwise the remainder would be steep enough there to show the rounding of w^2.
        """
        slope = self.dimension - 1 - self.rate(ar)
        return super()._leading_terms(ar, w) - slope * (w - 1) * (w + 1) / (w * w + 1)

    def _noise(self, w: Any) -> Any:
        """Away from the mean, each term of the sum adds about ten roundings."""
        sds_of_one_term = abs(w - 1) / (self.sd * math.sqrt(self.terms))
        return super()._noise(w) + 10 * self.terms * np.minimum(sds_of_one_term, 1)

    def _remainder(self, ar: Arithmetic, w: Array) -> Array:
        """Go up through the points, inverting at once all those that can share a tilt."""
        expected = float(self.expected_sum(DOUBLE))
        s, logs = floats(w) * expected, np.empty_like(w)
        tilted, first = _TiltedLaw(0.0, expected, self.sd * expected), 0
        while first < len(s):
            with DOUBLE.active():
                tilted = self._saddle_point(s[first], tilted)
                served = tilted.mean + _SHARED_SDS * tilted.sd
                served = np.clip(served, s[first], _SHARED_RATIO * s[first])
                end = int(np.searchsorted(s, served, "right"))
                period = self._period(ar, tilted, s[first], s[end - 1])
                logs[first:end] = self._inverted(ar, w[first:end], tilted, period)
            first = end
        return logs - self._leading_terms(ar, w)

    def _saddle_point(self, s: float, start: _TiltedLaw) -> _TiltedLaw:
        """A tilted law whose mean is a little above s, so that it also serves the next points.

        The mean rises with the tilt, at a rate that is the variance. So this is Newton's method,
        with bisection for a step that leaves the bracket. Half a standard deviation is near enough.
        """
        expected = float(self.expected_sum(DOUBLE))

        def goal_for(law: _TiltedLaw) -> float:
            """Up to 1.7 standard deviations above s, but less where the law is wide beside s."""
            return max(s + min(s / 5, 2 * law.sd) - 0.3 * min(law.sd, s), s / 2)

        def newton_step(law: _TiltedLaw, goal: float) -> tuple[float, float]:
            """The next tilt, and a guess at its standard deviation.

            Below E S the step is the exact one for a gamma law, which the tilted law approaches.
            """
            bend = min(law.mean, expected) / min(goal, expected)
            return law.tilt + (goal - law.mean) / law.sd**2 * bend, law.sd / bend

        tilt, sd = newton_step(start, goal_for(start))
        enough_for_normal_tail = goal_for(start) * float(self.rate(DOUBLE)) / expected**2
        law = self._tilted(min(tilt, enough_for_normal_tail), sd)
        low, high = -math.inf, math.inf
        for _ in range(_MAX_NEWTON_STEPS):
            goal = goal_for(law)
            if abs(goal - law.mean) < law.sd / 2:
                least = _LEAST_TILT / (self.sd * expected)
                if abs(law.tilt) < least:
                    return self._tilted(math.copysign(least, law.tilt), law.sd)
                return law
            low, high = (law.tilt, high) if goal > law.mean else (low, law.tilt)
            tilt, sd = newton_step(law, goal)
            law = self._tilted(tilt if low < tilt < high else (low + high) / 2, sd)
        raise Imprecise("no saddle point was found for the law of the estimate of sigma")

    def _tilted(self, tilt: float, rough_sd: float) -> _TiltedLaw:
        """The tilted law's moments, from log M(t + iy) = log M(t) + iy mean - (y sd)^2 / 2 + ..."""
        expected = float(self.expected_sum(DOUBLE))
        if tilt > 0:  # such a tilt does not narrow the law
            rough_sd = max(rough_sd, self.sd * expected)
        y = _DIFFERENCE_STEP / rough_sd
        on_axis, beside = self.log_mgf(DOUBLE, VerticalLine(tilt, y, 2))
        if not on_axis.real > beside.real:
            raise Imprecise("no saddle point was found for the law of the estimate of sigma")
        sd = math.sqrt(2 * (on_axis - beside).real) / y
        return _TiltedLaw(tilt, expected + beside.imag / y, sd, on_axis.real)

    def _period(self, ar: Arithmetic, law: _TiltedLaw, low: float, high: float) -> float:
        """A period for which aliasing is negligible at every s from `low` to `high`.

        The tilted law's lower tail is no heavier than a normal one. Its upper tail at x is at most
        exp(-u x) M(t + u) / M(t) for any u > 0. The u here is near the best both for a normal law,
        where it is reach / sd^2, and for a gamma law, where it must be less than mean / sd^2.
        """
        reach = math.sqrt(2 * log_cutoff(ar)) * law.sd
        variance = law.sd * law.sd
        u = 1 / (variance / reach + variance / law.mean)
        growth = self.log_mgf(DOUBLE, VerticalLine(law.tilt + u, 0, 1))[0].real - law.log_mgf
        upper_end = float(self.expected_sum(DOUBLE)) + (growth + log_cutoff(ar)) / u
        return max(upper_end - low, _MARGIN * reach + high - law.mean)

    def _inverted(self, ar: Arithmetic, w: Array, law: _TiltedLaw, period: float) -> Array:
        """The log density of W at increasing points, by the trapezoidal rule on one line."""
        expected, step, cutoff = self.expected_sum(ar), 2 * math.pi / period, log_cutoff(ar)
        low, high = floats(w[[0, -1]] * expected)
        top = 2 * high  # the smoothing kernel reaches no further
        minus_s = (1 - w) * expected if self.is_centred(top) else -w * expected
        # A window that falls over this width has a kernel that reaches no further than `low`.
        root = math.sqrt(cutoff)
        edge_width = 2 * root / low
        # With many terms M dies away before the window does, at about this y for a gamma law.
        k = self.dimension
        early_end = _MARGIN * math.sqrt(k * math.expm1(2 * cutoff / k)) / law.sd
        tolerance: Any = 10 ** -(ar.aim + SPARE_DIGITS)
        if ar is DOUBLE:
            tolerance = tolerance + 1e-16 * self._noise(floats(w))

        for stretch in _WINDOW_STRETCHES:
            narrow = root * (edge_width + 1.5 * stretch / law.sd)  # 1.5 is a little over sqrt(2)
            wide = _MARGIN * narrow
            end = wide + root * edge_width
            ends_early = stretch == _WINDOW_STRETCHES[0] and early_end < end
            size = math.ceil((early_end if ends_early else end) / step) + 1
            line = VerticalLine(law.tilt, step, size)
            logs = self.log_mgf(ar, line, top)
            log_peak = logs[0].real
            if ends_early and float(logs[-1].real - log_peak) > -cutoff:
                continue
            # These windows are 2 where they are flat, which counts -y along with each y > 0.
            y = line.heights(ar)
            windows = apply(ar, "erfc", (y[:, None] - ar.array([wide, narrow])) / edge_width)
            windows[0] /= 2
            waves = np.exp(np.outer(minus_s * imaginary_unit(ar), y))
            sums = complex_product(ar, waves, np.exp(logs - log_peak)[:, None] * windows)
            by_wide, by_narrow = np.array([[z.real for z in column] for column in sums.T])
            if np.all(abs(floats(by_narrow / by_wide - 1)) < tolerance):
                log_tilted = np.log(by_wide * expected * step / (2 * pi(ar)))
                return log_tilted + log_peak + minus_s * law.tilt
        raise Imprecise("the law of the estimate of sigma does not converge")
