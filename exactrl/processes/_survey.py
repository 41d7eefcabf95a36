"""The tails, ends and corners of a law, from nothing but its density in doubles.

The line is cut at a point near the median, and each half is covered, from the outside in, by
panels on which the density is a polynomial: times a power, if the panel touches an end. A tail is
a sum of positive masses, and so keeps its relative accuracy. Panels shrink towards a corner, which
is how it is found. Their errors are summed too, and say how small a tail can still be trusted.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebpts2, chebval, chebvander
from scipy.special import roots_jacobi

from exactrl.numerics._types import Floats

Density: TypeAlias = Callable[[Floats], Floats]

_DEGREE = 20
_NODES = (chebpts2(_DEGREE + 1) + 1) / 2
_TO_SERIES = np.linalg.inv(chebvander(2 * _NODES - 1, _DEGREE))
_FLOOR = 1e-305
_MAX_PANELS = 20_000


class Half:
    """The part of a law below `top`. `end` is the declared end of its support, or minus infinity.

    `spread` is the law's interquartile range, and `peaks` are places that must not be overlooked.

    Attributes
    ----------
    end, power
        Where the support really begins, and the power of the density there, if it has one.
    narrow
        The width and the lower edge of each panel that is narrow enough to be near a corner.
    masses, errors
        The mass below each edge of a panel, and an estimate of its error.
    """

    def __init__(
        self, density: Density, end: float, top: float, spread: float, peaks: Floats
    ) -> None:
        """Cut the range from `end` to `top` into panels, and fit and integrate the density on each.

        The panels double in width towards an infinite end, and halve towards a finite one.
        """
        self.end = end = max(end, _hidden_end(density, end, top, spread))
        fit = power_at(density, end, top - end) if end > -math.inf else None
        self.power = fit[0] if fit else None
        if end == -math.inf:
            cuts = top - spread * (2.0 ** np.arange(int(990 - max(math.log2(spread), 0))) - 1)
        else:
            nearest = fit[1] if fit else max(2 * np.spacing(abs(end)), 1e-300)
            count = math.ceil(math.log2(top - end) - math.log2(nearest))
            cuts = np.append(top, end + np.geomspace(top - end, nearest, count + 1)[1:])
        peaks = peaks[(cuts[-1] < peaks) & (peaks < top)]
        if not fit:
            past_peaks = int((cuts >= peaks.min(initial=top)).sum())
            cuts = cuts[: max(_reach(density, cuts), past_peaks) + 1]
        cuts = np.append(cuts, peaks)
        lows, widths, values, errors = _refine(density, np.unique(cuts), end, spread)
        self._exponents, self._weights = np.ones(len(lows)), np.tile(_means(0)[-1], (len(lows), 1))
        means = values @ _means(0).T
        if fit:
            power, width, first = float(fit[0]), lows[0] - end, fit[2]
            lows, widths = np.append(end, lows), np.append(width, widths)
            values, means = np.vstack([first, values]), np.vstack([_means(power) @ first, means])
            self._exponents = np.append(power + 1, self._exponents)
            self._weights = np.vstack([_means(power)[-1], self._weights])
            errors, beyond = np.append(0, errors), 0.0
        else:  # what lies further out is taken to fall off at least as a small power
            last = int((values[:, 0] > 0).argmax())
            room = top - lows[last] if end == -math.inf else lows[last] - end
            beyond = max(values[last, 0], _FLOOR) * room * (2 if end and end > -math.inf else 100)
        self._lows, self._widths, self._values = lows, widths, values * widths[:, None]
        self._means, self._slopes = _TO_SERIES @ (means.T * widths), _TO_SERIES @ self._values.T
        self.masses = np.cumsum(np.append(0, means[:, -1] * widths))
        self.errors = np.cumsum(np.append(beyond, errors))
        clear = self.masses[1:] > np.maximum(1e11 * self.errors[1:], 1e-13)
        self.narrow = np.column_stack([widths, lows])[clear & (widths < 3e-3 * spread)]

    def tail(self, x: Floats) -> Floats:
        """The mass below x."""
        i = np.maximum(np.searchsorted(self._lows, x, "right") - 1, 0)
        t = np.clip((x - self._lows[i]) / self._widths[i], 0, 1)
        part = t ** self._exponents[i] * chebval(2 * t - 1, self._means[:, i], tensor=False)
        return self.masses[i] + np.maximum(part, 0)

    def error(self, x: float) -> float:
        """An estimate of the error in `tail`."""
        return self.errors[np.searchsorted(self._lows, x, "right")] if x > self.end else 0.0

    def point(self, mass: Floats) -> Floats:
        """The inverse of `tail`, by Newton's method on logarithms."""
        i = np.clip(np.searchsorted(self.masses, mass) - 1, 0, len(self._lows) - 1)
        rest, exponents = mass - self.masses[i], self._exponents[i]
        means, slopes = self._means[:, i], self._slopes[:, i]
        t = (rest / (self.masses[i + 1] - self.masses[i])) ** (1 / exponents)
        for _ in range(30):
            mean, slope = (chebval(2 * t - 1, part, tensor=False) for part in (means, slopes))
            step = np.log(rest / (t**exponents * mean)) * mean / slope
            step = np.clip(np.nan_to_num(step, posinf=0, neginf=0), -1, 1)
            t = np.minimum(t * np.exp(step), 1)
            if not (abs(step) > 1e-8).any():
                break
        return np.where(mass > self.errors[0], self._lows[i] + t * self._widths[i], self.end)

    def moment(self, order: int, about: float) -> float:
        """The integral of (x - about)^order times the density; NaN if it has not converged."""
        points = self._lows[:, None] + self._widths[:, None] * _NODES - about
        terms = (self._weights * self._values * points * points ** (order - 1)).sum(axis=1)
        missed = self.errors[0] * abs(points[0, 0]) ** order
        missed += np.diff(self.errors) @ abs(points[:, 0]) ** order
        return terms.sum() if missed < 1e-11 * abs(terms).sum() < math.inf else math.nan


def power_at(density: Density, place: float, room: float) -> tuple[Fraction, float, Floats] | None:
    """If density(place + w t) is t^p times an analytic function on (0, 1]: p, w and its values."""
    for width in room / 2.0 ** np.arange(1, 9):
        points = place + width * np.append((chebpts1(40) + 1) / 2, [1e-5, 1e-7, 1e-9, 1e-12])
        t, logs = (points - place) / width, np.log(density(points))
        usable = (logs > math.log(_FLOOR)) & (t > 0)
        if not usable[4:40].all() or np.isinf(logs[usable]).any():
            continue
        t, logs = t[usable], logs[usable]
        noise = 1e-14 + 4e-16 * abs(logs) + np.spacing(abs(place)) / abs(width * t)
        basis = np.column_stack([np.log(t), chebvander(2 * t - 1, 12)]) / noise[:, None]
        found = np.linalg.lstsq(basis, logs / noise)[0][0]
        power = simplest(found - 1e-11, found + 1e-11, 1000)
        target = logs / noise - float(power) * basis[:, 0]
        series = np.linalg.lstsq(basis[:, 1:], target)[0]
        miss = abs(basis[:, 1:] @ series - target).max()
        if miss < 4 + 2 * abs(found) and found > -1 and abs(series[1:]).sum() < 1:
            return power, width, np.exp(chebval(2 * _NODES - 1, series))
    return None


def simplest(low: float, high: float, largest: int = 10**6) -> Fraction:
    """A fraction with a small denominator in an interval, or failing that its middle."""
    middle = Fraction(low / 2 + high / 2)
    near = (middle.limit_denominator(10**k) for k in range(len(str(largest))))
    return next((x for x in near if low <= x <= high), Fraction(repr(float(middle))))


@lru_cache(maxsize=64)
def _means(power: float) -> Floats:
    """From g at the nodes to the integral of u^power g(t u) over 0 < u < 1, for each node t."""
    nodes, weights = roots_jacobi(_DEGREE // 2 + 1, 0, power)
    series = chebvander(np.outer(_NODES, nodes + 1) - 1, _DEGREE)
    return weights / (weights.sum() * (power + 1)) @ series @ _TO_SERIES


def _reach(density: Density, cuts: Floats) -> int:
    """The index of the first cut past the last that has any density."""
    reach = 1
    for start in range(0, len(cuts), 32):
        alive = np.flatnonzero(density(cuts[start : start + 32]) > _FLOOR)
        if not len(alive):
            break
        reach = start + int(alive[-1]) + 1
    return reach


def _hidden_end(density: Density, end: float, top: float, spread: float) -> float:
    """Where the density stops, if it does so as a power or at 0, and not by underflow."""
    points = top - spread * (2.0 ** np.arange(32) - 1)
    points = np.append(points[points > end], [end + 1e-9 * (top - end)] * (end > -math.inf))
    reach = _reach(density, points)
    if reach == len(points):
        return end
    low, high = points[reach], points[reach - 1]
    for _ in range(11):
        points = np.linspace(low, high, 65)
        i = max(int((density(points) > 0).argmax()), 1)
        low, high = points[i - 1], points[i]
    slack = 1e-15 * (abs(low) + spread)
    place = float(simplest(low - slack, high + slack))
    if place == 0 and density(np.array([1e-3 * top]))[0] > 1e-100:
        return place
    return place if power_at(density, place, top - place) else end


def _refine(density: Density, cuts: Floats, end: float, spread: float) -> list[Floats]:
    """Panels in order: their lower edges, widths, densities at the nodes and errors of mass."""
    lows, highs, done, count = cuts[:-1], cuts[1:], [], 0
    before = np.full(len(lows), math.inf)
    while len(lows):
        widths = highs - lows
        values = np.nan_to_num(density(lows[:, None] + widths[:, None] * _NODES), posinf=0)
        largest, smallest = values.max(axis=1), values.min(axis=1)
        misses = abs(values @ _TO_SERIES[-3:].T).max(axis=1)
        relative, errors = misses / np.maximum(largest, _FLOOR), misses * widths
        rough = relative > 1e-14 + 2e-16 * abs(np.log(np.maximum(largest, _FLOOR)))
        if count:  # noise, unlike a corner, is in both parts of a panel and does not shrink
            twin = np.roll(relative, len(lows) // 2)
            rough &= (relative > 1e-7) | (twin < relative / 30) | (relative < before / 4)
        tiny = (widths < 1e-14 * np.minimum(lows - end, spread)) & (errors < 1e-17)
        tiny |= widths < np.maximum(16 * np.spacing(abs(lows)), 1e-300)
        count += len(lows)
        split = (rough | (largest > 20 * smallest)) & ~tiny & (largest > _FLOOR)
        split &= (count < _MAX_PANELS) & (errors >= np.sort(errors * split)[-300:][0])
        done.append([part[~split] for part in (lows, widths, values, errors)])
        middles = (lows + 0.4871 * widths)[split]  # off centre, so as not to fall on a corner
        lows, highs = np.append(lows[split], middles), np.append(middles, highs[split])
        before = np.tile(relative[split], 2)
    parts = [np.concatenate(part) for part in zip(*done, strict=True)]
    order = np.argsort(parts[0])
    return [part[order] for part in parts]
