"""The laws of estimates that are sums S: of deviations, of ranges, or of moving ranges.

The density of S is a Bromwich integral of its Laplace transform, by the trapezoidal rule on a
vertical line through the saddle point, where little cancels. Neighbouring points share a line. The
transform decays only as a power, because the density is not smooth at 0, so it is multiplied by a
flat-topped window: this smooths the density with a kernel that does not reach as far as 0 and
whose moments vanish. A second, narrower window checks the result.
"""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic, Ball, Number
from exactrl.numerics._errors import AccuracyError, Imprecise
from exactrl.numerics._special import apply, pi
from exactrl.statistics._constants import d2
from exactrl.statistics._sigma_law import SigmaLaw, depth, floats, panel_rule, refine


def _product(ar: Arithmetic, left: Number, right: Number) -> Number:
    """The product of complex matrices; of balls, its midpoints."""
    if ar is DOUBLE:
        return (left @ right.view(float)).view(complex) if left.dtype == float else left @ right
    from flint import acb_mat

    return np.array((acb_mat(left.tolist()) * acb_mat(right.tolist())).mid().tolist())


def _i(ar: Arithmetic) -> Number:
    if ar is DOUBLE:
        return 1j
    from flint import acb

    return acb(0, 1)


def _middle(ar: Arithmetic, z: Number) -> Number:
    return z if ar is DOUBLE else apply(ar, "mid", z)


def _line(ar: Arithmetic, t: float, step: float, count: int) -> Number:
    return ar.number(t) + ar.array(np.arange(count)) * ar.number(step) * _i(ar)


class _Sum(SigmaLaw):
    """The law of S over its mean."""

    max_digits = 40
    _m: int
    """The number of terms."""

    @abstractmethod
    def _scale(self, ar: Arithmetic) -> Number:
        """The mean of S."""

    @abstractmethod
    def _transform(
        self, ar: Arithmetic, t: float, step: float, count: int, top: float = math.inf
    ) -> Number:
        """log E exp(z (S - its mean)) along a `_line`. The law above `top` may be altered.

        If `top` is below the mean, that is not subtracted, as it would mostly cancel later.
        """

    def _centred(self, top: float) -> bool:
        return bool(top >= self._scale(DOUBLE))

    def _outline(self, ar: Arithmetic, w: Number) -> Number:
        """Made level at 1, or else the rest would be steep enough to show the rounding of w²."""
        slope = self.dimension - 1 - self.rate(ar)
        return super()._outline(ar, w) - slope * (w - 1) * (w + 1) / (w * w + 1)

    def _noise(self, w: Number) -> Number:
        apart = abs(w - 1) / (self.sd * math.sqrt(self._m))
        return super()._noise(w) + 10 * self._m * np.minimum(apart, 1)

    def _rest(self, ar: Arithmetic, w: Number) -> Number:
        scale, logs, done = float(self._scale(DOUBLE)), np.empty_like(w), 0
        s, t, centre, sd = floats(w) * scale, 0.0, scale, self.sd * scale
        while done < len(s):
            with DOUBLE.active():
                t, centre, sd, level = self._saddle(s[done], t, centre, sd)
                end = np.searchsorted(
                    s, np.clip(centre + 2.3 * sd, s[done], 2.5 * s[done]), "right"
                )
                # The rule adds the density at multiples of a period, so bound it there (Chernoff).
                spread = math.sqrt(2 * depth(ar)) * sd
                extra = 1 / (sd * sd / spread + sd * sd / centre)
                rise = self._transform(DOUBLE, t + extra, 0, 1)[0].real - level
                period = scale + (rise + depth(ar)) / extra - s[done]
                period = max(period, 1.1 * spread + s[end - 1] - centre)
                logs[done:end], done = self._invert(ar, w[done:end], t, sd, period), int(end)
        return logs - self._outline(ar, w)

    def _saddle(self, s: float, t: float, centre: float, sd: float) -> tuple[float, ...]:
        """From another tilt with its mean and sd, one whose mean is a little above s.

        The log transform there comes last.
        """
        scale, low, high = float(self._scale(DOUBLE)), -math.inf, math.inf
        least, level = 0.3 / (self.sd * scale), None  # poles cancel on Re z = 0: keep off it
        for _ in range(60):
            goal = max(s + min(s / 5, 2 * sd) - 0.3 * min(sd, s), s / 2)
            close = level is not None and abs(goal - centre) < 0.5 * sd
            if close and abs(t) < least:
                t, least = math.copysign(least, t), -1
            elif level is not None and (close or least < 0):
                return t, centre, sd, level.real
            else:  # Newton's step, bent so as to be exact for a gamma law if the tilt is negative
                bend, old = min(centre, scale) / min(goal, scale), t
                t, sd = t + (goal - centre) / sd**2 * bend, sd / bend
                if level is None:  # no more than a normal tail would need
                    t = min(t, goal * float(self.rate(DOUBLE)) / scale**2)
                else:
                    low, high = (old, high) if goal > centre else (low, old)
                    t = t if low < t < high else (low + high) / 2
            step = 0.03 / max(sd, self.sd * scale * (t > 0))
            level, near = self._transform(DOUBLE, t, step, 2)
            if not level.real > near.real:
                break
            centre, sd = scale + near.imag / step, math.sqrt(2 * (level - near).real) / step
        raise Imprecise("no saddle point was found for the law of the estimate of sigma")

    def _invert(self, ar: Arithmetic, w: Number, t: float, sd: float, period: float) -> Number:
        scale, step, root = self._scale(ar), 2 * math.pi / period, math.sqrt(depth(ar))
        low, high = floats(w[[0, -1]] * scale)
        apart = (int(self._centred(2 * high)) - w) * scale
        blur, k = 2 * root / low, self.dimension
        gamma = 1.1 * math.sqrt(k * math.expm1(2 * depth(ar) / k)) / sd  # where it may have died
        for stretch, end in (1, gamma), (1.5, math.inf), (2.5, math.inf), (4, math.inf):
            flat = root * (blur + 1.5 * stretch / sd)
            count = math.ceil(min(full := 1.1 * flat + root * blur, end) / step) + 1
            logs = self._transform(ar, t, step, count, 2 * high)
            level, y = logs[0].real, ar.array(np.arange(count)) * ar.number(step)
            if end < full and float(logs[-1].real - level) > -depth(ar):
                continue
            windows = apply(ar, "erfc", (y[:, None] - ar.array([1.1 * flat, flat])) / blur)
            windows[0] /= 2
            waves = np.exp(np.outer(apart * _i(ar), y))
            sums = _product(ar, waves, np.exp(logs - level)[:, None] * windows)
            wide, narrow = np.array([[z.real for z in column] for column in sums.T])
            allowed = 10 ** -(ar.aim + 2) + 1e-16 * self._noise(floats(w)) * (ar is DOUBLE)
            if np.all(abs(floats(narrow / wide - 1)) < allowed):
                return np.log(wide * scale * step / (2 * pi(ar))) + level + apart * t
        raise Imprecise("the law of the estimate of sigma does not converge")


class SubgroupAverage(_Sum):
    """The mean of m independent values of a log-concave law, over its expectation."""

    def __init__(self, m: int, term: SigmaLaw, mean: Callable[[Arithmetic], Number]) -> None:
        self._m, self._term, self._mean = m, term, mean
        self.dimension, self.power = m * term.dimension, m * term.power
        self.sd = term.sd / term.mean / math.sqrt(m)

    def rate(self, ar: Arithmetic) -> Number:
        return self._m * self._mean(ar) ** 2 * self._term.rate(ar)

    def _scale(self, ar: Arithmetic) -> Number:
        return self._m * self._mean(ar)

    def _support(self, ar: Arithmetic, t: float, top: float) -> tuple[float, float, float]:
        """Where a tilted term lies, and the size of the terms of its log density."""
        term, deep = self._term, depth(ar) + 6
        rate, k = float(term.rate(DOUBLE)), term.dimension
        radius = math.sqrt(2 * deep / rate) + term.mean
        high = max(t, 0) / rate + radius
        if t < 0:  # it then lies below a gamma variable
            high = min(high, (k + math.sqrt(2 * k * deep) + deep) / -t)
        edges = np.linspace(max(t / rate - radius, 0), min(high, top), 129)
        x = (edges[:-1] + edges[1:]) / 2
        logs = term.log_density(DOUBLE, x) + t * x
        kept = np.flatnonzero(logs > logs.max() - deep)
        noise = term._noise(peak := x[logs.argmax()]) + abs(t * peak)
        return edges[max(kept[0] - 1, 0)], edges[min(kept[-1] + 2, 128)], 4 * noise

    def _transform(
        self, ar: Arithmetic, t: float, step: float, count: int, top: float = math.inf
    ) -> Number:
        if isinstance(ar, Ball):  # m multiplies the errors of one term
            ar = replace(ar, aim=ar.aim + int(math.log10(self._m)))
        low, high, noise = self._support(ar, t, top)
        width = ar.number(high) - ar.number(low)
        # A slight tilt is left to expm1, as m would multiply the rounding of a sum near 1.
        base = t if abs(t) * self._term.sd > 0.2 or high >= top else 0.0
        pivot = ar.number((low + high) / 2) if base else self._mean(ar)

        def rule(panels: int) -> tuple[Number, Number, Number]:
            nodes, weights = panel_rule(ar, panels)
            x = ar.centre(low + width * nodes)
            logs = self._term.log_density(ar, x) + base * (x - pivot)
            level = logs[floats(logs).argmax()]
            masses = np.exp(logs - level) * weights * width
            return x - pivot, masses / masses.sum(), level + np.log(masses.sum())

        first = rule(1)[2]
        panels = refine(ar, lambda size: np.exp(rule(size)[2] - first), noise)[1]
        turns = step * count * (high - low) / (1.7 * len(panel_rule(ar, 1)[0]))
        x, masses, level = rule(math.ceil(panels * (1.5 if self._m > 10 else 1) + turns))
        x = x if base else x - masses @ x
        # exp(a + b) - 1 from exp(a) - 1 and exp(b) - 1 takes far fewer exponentials.
        side = math.isqrt(count - 1) + 1
        offsets = _line(ar, t - base, step, side)
        small = apply(ar, "expm1", np.outer(x, offsets))
        large = apply(ar, "expm1", np.outer((offsets - (t - base)) * side, x)) * masses
        excess = _product(ar, large, small) + large.sum(axis=1)[:, None] + masses @ small
        logs = apply(ar, "log1p", excess.ravel()[:count])
        offset = pivot - self._mean(ar) * int(self._centred(top))
        return self._m * (logs + (level if base else 0) + _line(ar, t, step, count) * offset)


class Blend(_Sum):
    """The mean of the terms of several independent means, each term over its expectation."""

    max_digits = 10  # the parts' tilts are rounded to floats

    def __init__(self, parts: Sequence[SubgroupAverage]) -> None:
        self._parts, self._m = parts, sum(x._m for x in parts)
        self.dimension = sum(x.dimension for x in parts)
        self.power = sum((x.power for x in parts), Fraction())
        self.sd = math.hypot(*(x.sd * x._m for x in parts)) / self._m

    def rate(self, ar: Arithmetic) -> Number:
        return self._m**2 / sum(x._m**2 / x.rate(ar) for x in self._parts)

    def _scale(self, ar: Arithmetic) -> Number:
        return ar.number(self._m)

    def _transform(
        self, ar: Arithmetic, t: float, step: float, count: int, top: float = math.inf
    ) -> Number:
        logs, subtracted = 0, 0
        for part in self._parts:
            unit = float(part._mean(DOUBLE))
            logs += part._transform(ar, t / unit, step / unit, count, top * unit)
            subtracted += part._m * part._centred(top * unit)
        return logs + _line(ar, t, step, count) * (subtracted - self._m * self._centred(top))


class MovingRanges(_Sum):
    """The mean moving range over its expectation, in unbroken stretches of so many values.

    exp(-p |d|) is the characteristic function of a Cauchy law, so the transform for a stretch is
    an integral over a Gaussian random walk, from 0 back to 0, weighted at each step by the Cauchy
    density. The trapezoidal rule serves if the pole at ip is made one more node, and the result
    then holds for every complex p. After some steps each further one multiplies it by a constant.
    """

    power = Fraction(0)

    def __init__(self, stretches: tuple[int, ...]) -> None:
        self._lengths = Counter(size - 1 for size in stretches)
        self._stretches, self.dimension = len(stretches), sum(stretches) - len(stretches)
        self._m = self.dimension
        self._variance = 4 * self.dimension - 2 * len(stretches)  # of S, if its signs alternate
        pairs = (self.dimension - len(stretches)) * (math.sqrt(3) + math.pi / 6 - 2)
        self.sd = math.sqrt(self.dimension * (math.pi / 2 - 1) + pairs) / self.dimension

    def rate(self, ar: Arithmetic) -> Number:
        return self._scale(ar) ** 2 / self._variance

    def _scale(self, ar: Arithmetic) -> Number:
        return self.dimension * d2(2, ar)

    def _rest(self, ar: Arithmetic, w: Number) -> Number:
        """Far out, only the two alternating patterns of signs count, and S is normal on each."""
        rate, tilt = self.rate(ar), floats(w * self._scale(ar)) / self._variance
        near = tilt**2 * (1 if 1 in self._lengths else 2) < depth(ar) + math.log(self.dimension)
        level = self._stretches * np.log(ar.number(2)) + np.log(rate / (2 * pi(ar))) / 2
        rest = level - rate * w * w / 2 - self._outline(ar, w)
        if near.any():
            rest[near] = super()._rest(ar, w[near])
        return rest

    def _transform(
        self, ar: Arithmetic, t: float, step: float, count: int, top: float = math.inf
    ) -> Number:
        deep, longest = depth(ar) + math.log(self.dimension) / 2, max(self._lengths)
        h = math.pi / math.sqrt(4 * deep / 3)
        size = math.ceil(math.sqrt(deep * min((longest + 1) / 2, 3 + max(-t, 0))) / h)
        steps = min(longest, deep * (3 + max(-t, 0)))
        if size * size * count * steps > (2e10 if ar is DOUBLE else 2.5e8):
            raise AccuracyError("the mean moving range would take too long so far into its tail")
        p, nodes = -_line(ar, t, step, count), ar.array(np.arange(size) + 0.5)[:, None] * h

        def bell(a: Number, b: Number) -> Number:
            """A step between a and either of b and -b."""
            return (np.exp(-(a - b) * (a - b) / 2) + np.exp(-(a + b) * (a + b) / 2)) / 2

        weights = 2 * h / pi(ar) * p / (p * p + nodes * nodes)
        counts = -t * h < 0.8 * math.pi  # the pole is left out once it is far from the nodes
        at = p * counts
        grown = apply(ar, "expm1", at * (2 * pi(ar) / h))
        pole, loop = 2 * int(counts) / (grown + 2), apply(ar, "expm1", 2 * at * at) / 2
        matrix, cross = bell(nodes, nodes.T), bell(nodes, at * _i(ar))
        matrix[floats(matrix) < math.exp(-deep - 10)] = 0  # tiny numbers are slow
        values, value = np.exp(-nodes * nodes / 2), np.exp(at * at / 2)
        centring = p * d2(2, ar) * int(self._centred(top))
        slight = (abs(p.astype(complex)) < 0.3) & (ar is DOUBLE)
        allowed = 1e-14 if ar is DOUBLE else math.exp(-deep) / math.sqrt(longest)
        held, ratio, logs, total, stop = 1, 0 * p, 0 * p, 0 * p, math.inf
        for done in range(1, longest + 1):  # walks from the two ends meet, so they move in turn
            if done % 2:
                masses, mass = weights * values, pole * value
            else:
                values = _product(ar, matrix, masses) + cross * mass
                value = (cross * masses).sum(axis=0) + (1 + loop) * mass
            joined = _middle(ar, (masses * values).sum(axis=0) + mass * value)
            before, ratio, held = ratio, _middle(ar, joined / held), joined
            if not done % 2:
                values = values * (1 / ratio)
                value = _middle(ar, value / ratio)
                held = held / ratio**2
            gain = np.log(ratio) + centring
            logs = logs + gain
            total = total + self._lengths[done] * logs
            if done >= stop:
                break
            if stop == math.inf and done % 4 == 0:
                sizes = (logs + (longest - done) * gain).astype(complex).real
                change = abs((before / ratio - 1).astype(complex))
                if (change * np.exp(np.minimum(sizes - sizes[0], 0))).max() < allowed:
                    stop = done * (2.5 if slight.any() else 1.25)
                elif done > 4 * steps:
                    raise Imprecise("the transform of the moving ranges does not settle")
        if slight.any():  # the ratio less 1 is found directly, as m would multiply its rounding
            inflow = (cross * weights * values).sum(axis=0)[slight] / value[slight]
            excess = inflow + (pole * loop - grown / (grown + 2))[slight]
            gain[slight] = apply(ar, "log1p", excess) + centring[slight]
        longer = [(n, n * (length - done)) for length, n in self._lengths.items() if length > done]
        return total + sum(n for n, _ in longer) * logs + sum(n for _, n in longer) * gain
