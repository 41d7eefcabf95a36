"""EWMA and CUSUM charts under every SciPy family, against Markov chains on SciPy's cdf."""

import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.stats._distr_params import distcont
from support import close
from test_tail_decay import LAWS

import exactrl as rl

REFUSED = {"ksone", "kstwo", "kstwobign", "levy_stable", "studentized_range"}
STALLED = {"landau", "loguniform", "reciprocal", "skewcauchy"}  # the EWMA may be refused
QUICK = {"gumbel_r", "pearson3", "triang", "fisk", "invgauss", "laplace_asymmetric", "kstwobign"}
ROUGH = {"arcsine", "beta", "fatiguelife"}  # a pole or a spike in the density spoils the cells
SMOOTH = {"gumbel_r", "fisk", "invgauss", "cauchy", "johnsonsu", "nct", "skewnorm", "wald"}


def chain_arl(cdf, centres, edges, start):
    """`edges[i, k]` is the observation that takes state i to the lower edge of state k."""
    points, where = np.unique(edges.round(11), return_inverse=True)
    moves = np.diff(cdf(points)[where.reshape(edges.shape)], axis=1)
    return np.linalg.solve(np.eye(len(centres)) - moves, np.ones(len(centres)))[start]


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        pytest.param(*each, id=each[0], marks=[pytest.mark.long] * (each[0] not in QUICK))
        for each in distcont
    ],
)
@pytest.mark.parametrize("scheme", ["ewma", "cusum"])
def test_every_family_is_right_or_refused(name, shapes, scheme):
    family = getattr(stats, "vonmises_line" if name == "vonmises" else name)
    low, middle, high = family.ppf([0.1, 0.5, 0.9], *shapes)
    place = {"loc": -2.5 * middle / (high - low), "scale": 2.5 / (high - low)}
    chart = rl.EWMA(0.5, 1.5) if scheme == "ewma" else rl.CUSUM(0.25, 1.5, sided="upper")
    try:
        arl = chart.arl(dist=getattr(stats, name)(*shapes, **place))
    except rl.AccuracyError:
        assert name in REFUSED or (name in STALLED and scheme == "ewma")
        return
    assert name not in REFUSED
    if (name, scheme) == ("levy_l", "cusum"):  # its support ends below k
        assert arl == np.inf
        return

    def by_cells(size):
        if scheme == "ewma":
            edges = np.linspace(-1.5, 1.5, size + 1) / 3**0.5
            centres = (edges[1:] + edges[:-1]) / 2
            steps, start = 2 * edges - centres[:, None], size // 2
        else:
            centres = np.arange(size) * (width := 1.5 / (size - 0.5))
            edges = np.append(-np.inf, centres + width / 2)
            steps, start = edges - centres[:, None] + 0.25, 0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return chain_arl(family(*shapes, **place).cdf, centres, steps, start)

    fine = by_cells(801)
    assert close(arl, fine, 3 if name in ROUGH else 5)
    if name in SMOOTH:  # the error goes as the square of a cell's width
        ratio = (801 / 401 if scheme == "ewma" else 800.5 / 400.5) ** 2
        assert close(arl, (ratio * fine - by_cells(401)) / (ratio - 1))


@pytest.mark.parametrize(("name", "dist", "sd"), LAWS, ids=[law[0] for law in LAWS])
def test_a_surveyed_law_gives_ten_digits_of_the_named_one(name, dist, sd):
    standard = dist.dist(*dist.args, loc=-dist.dist.mean(*dist.args) / sd, scale=1 / sd)
    for chart in rl.EWMA(0.3, 2), rl.CUSUM(0.5, 2, sided="upper"):
        assert close(chart.arl(0.25, dist=standard), chart.arl(0.25, dist=name))
