"""The convolution of two functions that are analytic between known points, in floats.

    h(x) = integral of f(y) g(x - y) dy

The line of y is cut wherever f(y) or g(x - y) has an end, a corner or its bulk. Each piece is
mapped to the whole line by a double-exponential substitution (Takahasi and Mori 1974), which
crowds the nodes at both its ends. The trapezoidal rule then converges quickly, whatever power the
integrand has there and however heavy its tails are. The step is halved until two results agree.
Every term is positive, so a very small h keeps its digits.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit

from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Array, Bools, Floats, Ints

# The logarithm of a node's distance from an end is 8 sinh(t / 8). With the usual 1.6 in place of 8,
# too few nodes would lie in the bulk of f when x is 1e15 times as far out.
_STRETCH = 8
_REACH = 40  # of t, at which that distance is 1e-257
_FEWEST_HALVINGS, _MOST_HALVINGS = 2, 9  # of the step, which begins as 1
_NEGLIGIBLE = 1e-19  # a term's share of the integral
_AT_ONCE = 48  # values of x, whose nodes then fit in the processor's cache

TOO_ROUGH = (
    "the law of the sample's statistic cannot be derived to 1e-10 from that of one observation, "
    "whose density is too rough or too heavy in its tails: use simulate"
)


class Factor(NamedTuple):
    """One of the two functions, with the points at which the integral is to be cut for it."""

    function: Callable[[Floats], Floats]
    cuts: Sequence[float]
    support: tuple[float, float]
    spread: float
    """About the width of its bulk."""


class _Segments(NamedTuple):
    """Intervals of y. Their ends have both y and z = x - y, so that a small one keeps its digits.

    An interval with no other end runs from its first, upwards or downwards as `way` says.
    """

    row: Ints
    """The x to which each belongs."""
    first: Floats
    last: Floats
    length: Floats
    way: Floats

    def only(self, kept: Bools) -> "_Segments":
        return _Segments(*(cast(Array, part)[kept] for part in self))


def convolve(f: Factor, g: Factor, x: Floats, rtol: Floats, atol: Floats, ordered: bool) -> Floats:
    """h at each x, within the sum of its tolerances. If `ordered`, y stays below x - y."""
    blocks = (slice(first, first + _AT_ONCE) for first in range(0, len(x), _AT_ONCE))
    return np.concatenate(
        [_integrate(f, g, _pieces(f, g, x[at], ordered), rtol[at], atol[at]) for at in blocks]
    )


def _pieces(f: Factor, g: Factor, x: Floats, ordered: bool) -> _Segments:
    """The intervals between the cuts, except for those on which the integrand is 0."""
    cuts = [(0 * x + y, x - y) for y in f.cuts] + [(x - z, 0 * x + z) for z in g.cuts]
    if ordered:
        cuts.append((x / 2, x / 2))
    points = np.transpose(cuts, (2, 0, 1))  # by x, by cut, and then y and z
    order = np.lexsort((-points[..., 1], points[..., 0]))
    points = np.take_along_axis(points, order[..., None], axis=1)
    first = np.concatenate([points[:, :1], points], axis=1)
    last = np.concatenate([points, points[:, -1:]], axis=1)

    sizes = abs(first) + abs(last)
    gaps = abs(last - first)
    length = np.where(sizes[..., 0] < sizes[..., 1], gaps[..., 0], gaps[..., 1])
    length[:, [0, -1]] = np.inf
    way = np.ones(length.shape)
    way[:, 0] = -1

    inward = way * np.where(length < np.inf, length / 2, abs(x[:, None]) + f.spread)
    y, z = first[..., 0] + inward, first[..., 1] - inward
    kept = (length > 0) & _within(y, f.support) & _within(z, g.support)
    if ordered:
        kept &= y < z
    return _Segments(np.nonzero(kept)[0], first[kept], last[kept], length[kept], way[kept])


def _within(x: Floats, support: tuple[float, float]) -> Bools:
    return (support[0] < x) & (x < support[1])


def _integrate(f: Factor, g: Factor, pieces: _Segments, rtol: Floats, atol: Floats) -> Floats:
    """The trapezoidal rule, with its step halved on those pieces that have not yet settled."""

    def by_row(values: Floats, rows: Ints) -> Floats:
        return np.bincount(rows, values, len(rtol)).astype(float)

    t = np.arange(-_REACH, _REACH + 1.0)
    terms = _terms(f, g, pieces, t)
    values, settled = terms.sum(axis=1), np.zeros(len(rtol))
    matters = terms > _NEGLIGIBLE * by_row(values, pieces.row)[pieces.row, None]
    span = t[matters.any(axis=0)] if matters.any() else np.zeros(1)
    low, high = max(span[0] - 1, -_REACH), min(span[-1] + 1, _REACH)

    for halving in range(1, _MOST_HALVINGS + 1):
        step = 0.5**halving
        added = _terms(f, g, pieces, np.arange(low + step, high, 2 * step)).sum(axis=1)
        earlier, values = values, values / 2 + step * added
        if halving < _FEWEST_HALVINGS:
            continue
        total = settled + by_row(values, pieces.row)
        agrees = abs(values - earlier) <= (rtol * total + atol)[pieces.row]
        if agrees.all():
            return total
        settled += by_row(values[agrees], pieces.row[agrees])
        pieces, values = pieces.only(~agrees), values[~agrees]
    raise AccuracyError(TOO_ROUGH)


def _terms(f: Factor, g: Factor, pieces: _Segments, t: Floats) -> Floats:
    """The integrand times dy/dt, with a row for each piece."""
    v, slope = _STRETCH * np.sinh(t / _STRETCH), np.cosh(t / _STRETCH)
    length, is_finite = pieces.length[:, None], pieces.length[:, None] < np.inf
    from_last = is_finite & (v > 0)  # each node is placed from the nearer end
    distance = np.where(is_finite, length * expit(-abs(v)), f.spread * np.exp(v))
    weight = slope * distance * np.where(is_finite, expit(abs(v)), 1)
    move = np.where(from_last, -distance, pieces.way[:, None] * distance)
    y = np.where(from_last, pieces.last[:, :1], pieces.first[:, :1]) + move
    z = np.where(from_last, pieces.last[:, 1:], pieces.first[:, 1:]) - move
    return np.nan_to_num(f.function(y) * weight * g.function(z), posinf=0)
