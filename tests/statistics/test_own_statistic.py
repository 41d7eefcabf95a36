"""A statistic that the package does not know is served by every scheme and verb that takes one."""

import json

import numpy as np
import pytest
from scipy.stats import norm, powernorm, sem
from support import close

import exactrl as rl
from exactrl.statistics._mean import Mean
from exactrl.statistics._statistic import STATISTICS, Statistic, statistic_of

OWN = {"statistic": "least", "n": 4}
SCHEMES = {
    "shewhart": {"rules": "we1,we2", "L": 2.7},
    "ewma": {"lam": 0.2, "L": 2.5},
    "cusum": {"k": -1.3, "h": 2, "sided": "lower"},
}
KINDS = {"shewhart": rl.Shewhart, "ewma": rl.EWMA, "cusum": rl.CUSUM}
each_scheme = pytest.mark.parametrize("name", SCHEMES)


@pytest.fixture(autouse=True, scope="module")
def least():
    class Least(Statistic, name="least"):
        label = "least value"

        def law(self, shift=0, scale=1, dist="normal"):
            return Mean(1).law(dist=powernorm(self.n, shift, scale))

        def plotted(self, samples, center):
            return samples.min(axis=-1)

        def units(self, center, sigma):
            return center, sigma

    yield
    del STATISTICS["least"]
    statistic_of.cache_clear()


def chart_of(name):
    return KINDS[name](**SCHEMES[name], **OWN)


def plain_lengths(name, limit, reference=None, reps=20_000):
    """Run lengths after a shift of -1, each from its own Phase I if there is one."""
    rng, mean, sd = np.random.default_rng(0), -1.029375373004, 0.491715236875**0.5
    center, sigma = np.zeros(reps), np.ones(reps)
    if reference:
        center, df = rng.normal(0, (4 * reference) ** -0.5, reps), 3 * reference
        sigma = np.sqrt(rng.chisquare(df, reps) / df) / rl.c4(df + 1)
    lengths, going, last = np.zeros(reps), np.arange(reps), np.zeros((3, reps))
    while len(going):
        x = (rng.normal(-1, size=(4, len(going))).min(axis=0) - center[going]) / sigma[going]
        if name == "shewhart":
            last = np.vstack([(x - mean) / sd / limit, last[:2]])
            out = (abs(last[0]) > 1) | ((last > 2 / 3).sum(0) > 1) | ((last < -2 / 3).sum(0) > 1)
        elif name == "ewma":
            last[0] = 0.8 * last[0] + 0.2 * (x - mean) / sd
            out = abs(last[0]) > limit / 3
        else:
            last[0] = np.maximum(last[0] - 1.3 - x, 0)
            out = last[0] > limit
        lengths[going] += 1
        going, last = going[~out], last[:, ~out]
    return lengths


def test_each_scheme_at_its_simplest_has_the_arl_of_the_formula():
    arl = 1 / (1 - norm.sf(-3, loc=-0.5) ** 4)
    assert close(rl.Shewhart(limits=(-3, None), **OWN).arl(-0.5), arl)
    assert close(rl.EWMA(1, limits=(-3, None), **OWN).arl(-0.5), arl)
    assert close(rl.CUSUM(-3, 1e-9, sided="lower", **OWN).arl(-0.5), arl, 8)


@each_scheme
def test_run_length_agrees_with_simulated_samples(name):
    assert rl.cross_validate(chart_of(name), -0.5, scale=1.1, reps=5000, rng=1)


@each_scheme
def test_table_designs_it(name):
    given = {key: value for key, value in SCHEMES[name].items() if key not in ("L", "h")}
    table = rl.table(name, **given, **OWN, arl0=100, shift=[0, -1])
    assert set(table.statistic) == {"least"}
    assert close(table.arl[0], 100)
    lengths = plain_lengths(name, table["h" if name == "cusum" else "L"][1])
    assert abs(table.arl[1] - lengths.mean()) < 4 * sem(lengths)


@each_scheme
def test_phase1_is_simulated(name):
    with pytest.raises(ValueError, match="least value .* use simulate"):
        chart_of(name).arl(reference=20)
    length = rl.simulate(chart_of(name), shift=-1, reference=10, reps=20_000, rng=1)
    lengths = plain_lengths(name, SCHEMES[name]["h" if name == "cusum" else "L"], 10)
    error = 4 * np.hypot(length.stderr, sem(lengths))
    assert abs(length.mean() - lengths.mean()) < error < lengths.mean() - chart_of(name).arl(-1)


@each_scheme
def test_monitor_and_resume(name, tmp_path, command):
    samples = np.array([[10, 9, 11, 8], [12, 8, 10, 11], [10, 11, -4, 12]])
    chart_of(name).monitor(samples[:2], center=10, sigma=2).save(tmp_path / "run.json")
    run, mean = rl.load(tmp_path / "run.json").resume(samples[2:]), 10 + 2 * -1.029375373004
    plotted = {"shewhart": -4, "ewma": 0.512 * mean + 0.288 * 8 - 0.2 * 4, "cusum": -5.7}
    assert run.first_signal == 3
    assert close(run.statistic[-1], plotted[name])

    np.savetxt(tmp_path / "x.csv", samples, "%d", ",")
    options = " ".join(f"--{key} {value}" for key, value in (SCHEMES[name] | OWN).items())
    line = f"monitor {name} {{}} {options} --center 10 --sigma 2 --format json"
    assert json.loads(command(line, tmp_path / "x.csv")[1])["first_signal"] == 3
