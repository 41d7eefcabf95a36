"""EWMA and CUSUM charts under every SciPy family, to ten digits, against plain collocation.

The ARL from the state x is L(x) = 1 + the integral of L(next state) over the observation's density.
The reference takes that density from SciPy and its breaks from the table below, so it shares
nothing with the library, which finds the breaks itself and takes chances from its own tails.
"""

import itertools
import math
import warnings

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy import special, stats
from scipy.stats._distr_params import distcont
from support import close
from test_tail_decay import LAWS

import exactrl as rl

REFUSED = {"ksone", "kstwo", "kstwobign", "levy_stable", "studentized_range"}
QUICK = {"gumbel_r", "pearson3", "triang", "fisk", "invgauss", "laplace_asymmetric", "kstwobign"}
CORNERS = {
    "crystalball": lambda beta, m: [-beta],
    "dgamma": lambda a: [0],
    "dweibull": lambda c: [0],
    "gennorm": lambda beta: [0],
    "laplace": lambda: [0],
    "laplace_asymmetric": lambda kappa: [0],
    "loglaplace": lambda c: [1],
    "pearson3": lambda skew: [-2 / skew],
    "skewcauchy": lambda a: [0],
    "trapezoid": lambda c, d: [c, d],
    "triang": lambda c: [c],
}
POLES = {"arcsine", "beta", "rdist"}  # away from 0, where rounding hides some of their mass
STEEP = {"fatiguelife", "levy", "levy_l"}  # near their end they vary on many scales

# The tanh-sinh rule on (0, 1), which converges quickly whatever the power at an end.
STEPS = np.arange(-48, 49) / 12
FROM_LOW, FROM_HIGH = (special.expit(side * np.pi * np.sinh(STEPS)) for side in (1, -1))
WEIGHTS = np.pi * np.cosh(STEPS) * FROM_LOW * FROM_HIGH / 12


def crowd(t):
    """A map of (0, 1) onto itself that goes as t^4 at the ends, and so smooths a power there."""
    return np.sin(np.pi / 2 * np.sin(np.pi / 2 * t) ** 2) ** 2


def uncrowd(s):
    for _ in range(2):
        s = 2 / np.pi * np.arcsin(np.sqrt(np.clip(s, 0, 1)))
    return s


def kinks(low, high, carry, jumps, most=20):
    """The limits, the states from which a jump reaches one, those that reach these, and so on."""
    found = [low, high]
    for target in found:
        for x in (target - np.array(jumps)) / carry:
            if low < x < high and len(found) < most and np.abs(x - np.array(found)).min() > 1e-12:
                found.append(x)
    return np.sort(found)


def collocated_arl(
    dist, breaks, limits, carry, offset, gain, *, held=False, poles=False, steep=False, size=40
):
    """The ARL from 0 of x' = carry x + offset + gain Z, which is `held` at its lower limit or not.

    Between kinks, L is a polynomial in the uncrowded variable, with `size` terms. With `poles`,
    the mass that the rule misses goes where the density is highest. For a `steep` density, the
    pieces shrink towards each kink, and the integrals are cut at its quantiles too.
    """
    jumps = [offset + gain * z for z in breaks]
    edges = kinks(*limits, carry, jumps)
    cuts = [-np.inf, *sorted(breaks), np.inf]
    if steep:
        edges = np.union1d(edges, edges[1:-1, None] - 16.0 ** -np.arange(1, 6))
        cuts = np.union1d(cuts, dist.ppf([1e-3, 0.1, 0.4, 0.6, 0.9, 0.999]))
    parts = [np.linspace(a, b, math.ceil((b - a) / 0.5) + 1) for a, b in itertools.pairwise(edges)]
    edges = np.unique(np.concatenate(parts))
    states = (edges[:-1, None] + np.diff(edges)[:, None] * crowd((chebpts1(size) + 1) / 2)).ravel()
    centres = carry * np.append(states, 0)[:, None] + offset
    blocks = []
    for start, stop in itertools.pairwise(edges):
        block = np.zeros((len(centres), size))
        for left, right in itertools.pairwise(cuts):
            low, high = (np.clip((x - centres) / gain, left, right) for x in (start, stop))
            rows = (high > low)[:, 0] & (left < dist.support()[1]) & (right > dist.support()[0])
            low, high = low[rows], high[rows]
            z = np.where(STEPS < 0, low + (high - low) * FROM_LOW, high - (high - low) * FROM_HIGH)
            density = np.nan_to_num(dist.pdf(z), posinf=0)
            masses = density * (high - low) * WEIGHTS
            if poles:
                missed = (dist.cdf(high) - dist.cdf(low))[:, 0] - masses.sum(axis=1)
                masses[np.arange(len(z)), density.argmax(axis=1)] += missed
            t = uncrowd((centres[rows] + gain * z - start) / (stop - start))
            block[rows] += np.einsum("ij,ijk->ik", masses, chebvander(2 * t - 1, size - 1))
        blocks.append(block @ np.linalg.inv(chebvander(chebpts1(size), size - 1)))
    moves = np.hstack([*blocks, held * dist.cdf((limits[0] - centres) / gain)])
    return np.linalg.solve(np.eye(len(moves)) - moves, np.ones(len(moves)))[-1]


@pytest.mark.parametrize("scheme", ["ewma", "cusum"])
@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        pytest.param(*each, id=each[0], marks=[pytest.mark.long] * (each[0] not in QUICK))
        for each in distcont
    ],
)
def test_every_family_is_right_or_refused(name, shapes, scheme):
    chart = rl.EWMA(0.5, 1.5) if scheme == "ewma" else rl.CUSUM(0.25, 1.5, sided="upper")
    if name in REFUSED:
        with pytest.raises(rl.AccuracyError, match="simulate"):
            chart.arl(dist=getattr(stats, name)(*shapes))
        return
    dist = getattr(stats, "vonmises_line" if name == "vonmises" else name)(*shapes)
    low, middle, high = dist.ppf([0.1, 0.5, 0.9])
    loc, scale = -2.5 * middle / (high - low), 2.5 / (high - low)
    arl = chart.arl(dist=getattr(stats, name)(*shapes, loc=loc, scale=scale))
    if (name, scheme) == ("levy_l", "cusum"):  # its support ends below k
        assert arl == np.inf
        return
    breaks = [end for end in dist.support() if math.isfinite(end)]
    breaks += CORNERS[name](*shapes) if name in CORNERS else []
    if scheme == "ewma":
        recursion = (-(0.75**0.5), 0.75**0.5), 0.5, loc / 2, scale / 2
    else:
        recursion = (0, 1.5), 1, loc - 0.25, scale
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = collocated_arl(
            dist,
            breaks,
            *recursion,
            held=scheme == "cusum",
            poles=name in POLES,
            steep=name in STEEP,
        )
    assert close(arl, expected)


@pytest.mark.parametrize(("name", "dist", "sd"), LAWS, ids=[law[0] for law in LAWS])
def test_a_surveyed_law_gives_ten_digits_of_the_named_one(name, dist, sd):
    standard = dist.dist(*dist.args, loc=-dist.dist.mean(*dist.args) / sd, scale=1 / sd)
    for chart in rl.EWMA(0.3, 2), rl.CUSUM(0.5, 2, sided="upper"):
        assert close(chart.arl(0.25, dist=standard), chart.arl(0.25, dist=name))
