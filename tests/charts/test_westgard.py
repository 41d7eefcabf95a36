"""Westgard's rules."""

import itertools
import json
import math
import pickle
import re
from collections import Counter
from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy
from matplotlib.figure import Figure
from scipy.special import ndtr, stdtr
from support import agrees, close

import exactrl as rl

CLASSIC = "1-3s,2-2s,r-4s,4-1s,10x"
EVERY = "1-2s,1-2.5s,1-3s,2-2s,2of3-2s,r-4s,3-1s,4-1s,6x,7x,8x,9x,10x,12x,7t"


def violated(rules, z, n):
    """The rules that reject the last run of n among the values z, straight from their words."""

    def holds(rule, seen):
        if rule == "r-4s":
            return max(z[-n:]) > 2 and min(z[-n:]) < -2
        k, w, c = re.match(r"(\d+)(?:of(\d+))?(?:-(.*)s)?", rule).groups()
        last = seen[-int(w or k) :]
        if rule.endswith("t"):
            return len(set(last)) == int(k) and sorted(last) in (last, last[::-1])
        sides = ([side * x > float(c or 0) for x in last] for side in (1, -1))
        return any(marks[-1] and sum(marks) >= int(k) for marks in sides)

    ends = range(len(z) - n + 1, len(z) + 1)
    return tuple(r for r in rules.split(",") if any(holds(r, list(z[:end])) for end in ends))


def test_known_values():
    assert agrees(rl.Westgard(CLASSIC, 2).arl(), "84.9499637601")
    assert agrees(rl.Westgard(CLASSIC, 2).arl(1, digits=20), "6.72152674304")
    for n in (1, 2, 3, 4):
        assert close(rl.Westgard("1-2s", n).false_rejection(), 1 - math.erf(math.sqrt(2)) ** n)


@pytest.mark.parametrize("n", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("rules", "same"),
    [
        ("1-2.5s,2of3-2s,3-1s,9x", "1-of-1@2.5,2-of-3@2,3-of-3@1,9-of-9@0"),
        ("1-3s,2-2s,7t", "1-of-1@3,2-of-2@2,trend-7"),
    ],
)
def test_runs_are_points_n_at_a_time(rules, same, n):
    runs = rl.Westgard(rules, n).run_length(0.5, scale=1.2)
    tail = rl.Shewhart(same).run_length(0.5, scale=1.2).sf(n * np.arange(1500 // n))
    assert runs.sf(np.arange(40)) == pytest.approx(tail[:40], rel=1e-10)
    assert close(runs.mean(), tail.sum())
    assert close(runs.moment(2), (2 * np.arange(len(tail)) + 1) @ tail)


@pytest.mark.parametrize(("n", "runs"), [(1, 4), (2, 2), (4, 1)])
def test_first_runs_by_enumeration(n, runs):
    rules, edges = "1-3s,2-2s,r-4s,3-1s,4x", np.array([-np.inf, *range(-3, 4), np.inf])
    chances = dict(zip(np.arange(-3.5, 4), np.diff(ndtr((edges - 0.5) / 1.5)), strict=True))
    rejected = sum(
        math.prod(chances[x] for x in z)
        for z in itertools.product(chances, repeat=n * runs)
        if any(violated(rules, z[: n * run], n) for run in range(1, runs + 1))
    )
    assert close(rl.Westgard(rules, n).error_detection(0.5, scale=1.5, runs=runs), rejected)


def test_causes_count_the_whole_run():
    """Without memory between runs, they are the shares among the first run's rejections."""
    rules, edges = "1-2.5s,1-3s,r-4s", np.array([-np.inf, -3, -2.5, -2, 2, 2.5, 3, np.inf])
    chances = dict(zip([-4, -2.7, -2.2, 0, 2.2, 2.7, 4], np.diff(ndtr(edges / 2)), strict=True))
    found = Counter()
    for z in itertools.product(chances, repeat=3):
        found[violated(rules, z, 3)] += math.prod(chances[x] for x in z)
    rejected = 1 - found.pop(())
    causes = rl.Westgard(rules, 3).run_length(scale=2).causes(joint=True)
    assert causes == pytest.approx({key: p / rejected for key, p in found.items()}, rel=1e-10)


@pytest.mark.parametrize("rules", ["2-2s,r-4s,3-1s,6x", "2-2s,r-4s,3-1s,4t"])
def test_causes_across_runs(rules):
    rng, found, reps = np.random.default_rng(1), Counter(), 4000
    for _ in range(reps):
        z, fired = [], ()
        while not fired:
            z += rng.normal(0.5, 1.5, 3).tolist()
            fired = violated(rules, z, 3)
        found.update(fired)
    causes = rl.Westgard(rules, 3).run_length(0.5, scale=1.5).causes()
    assert set(causes) == set(rules.split(","))
    for rule, p in causes.items():
        assert abs(found[rule] / reps - p) < 4 * math.sqrt(p * (1 - p) / reps)


def test_arithmetics():
    chart = rl.Westgard("1-3s,2-2s,r-4s", 2)
    assert close(mpmath.mpf(1) * chart.arl(1), chart.arl(1, digits=30))
    assert close(str(chart.arl(1, exact=True).evalf(40)), chart.arl(1, digits=30), 30)
    shift = sympy.Symbol("d")
    assert close(float(chart.error_detection(shift).subs(shift, 2)), chart.error_detection(2))
    assert rl.Westgard("2x", 2).arl(exact=True) == sympy.Rational(5, 3)  # 1 + (1/2) / (3/4)
    trends = sum(bool(violated("4t", z, 6)) for z in itertools.permutations(range(6)))
    assert rl.Westgard("4t", 3).false_rejection(runs=2, exact=True) == Fraction(trends, 720)
    chart = rl.Westgard("1-3s,r-4s,4-1s,7t", 3)
    assert close(chart.arl(1, digits=15), chart.arl(1))
    chain = rl.Westgard("6x", 4).run_length(exact=True).chain()
    assert chain.run_length().mean() == rl.Westgard("6x", 4).arl(exact=True)


@pytest.mark.parametrize("rules", [CLASSIC, "1-3s,r-4s,4-1s,7t"])
def test_steady_states_are_between_runs(rules):
    chart = rl.Westgard(rules, 3)
    assert close(chart.false_rejection(start="cyclical"), 1 / chart.arl())
    before, after = chart.run_length().sf([100, 101])
    assert close(chart.false_rejection(start="conditional"), 1 - after / before)
    assert close(chart.arl(start="conditional"), 1 / (1 - after / before))


@pytest.mark.parametrize(
    ("chart", "conditions"),
    [
        (rl.Westgard(), {}),
        (rl.Westgard(n=4, L=3.3), {"shift": 0.5, "scale": 1.4}),
        (rl.Westgard(n=3), {"shift": 1, "tau": 15}),
        (rl.Westgard("r-4s", 3), {"scale": 2}),
        (rl.Westgard("1-3s,2of3-2s,12x,7t", 1), {"shift": 1}),
        (rl.Westgard("1-3s,r-4s,4-1s,7t", 4), {"shift": 0.5, "tau": 10}),
    ],
    ids=str,
)
def test_simulation_agrees(chart, conditions):
    assert rl.cross_validate(chart, reps=20_000, rng=1, **conditions)


def test_simulation_estimates_each_control():
    chart, reference = rl.Westgard("1-2s", 2), np.array([[-1, 0], [0, 2], [1, 4.0]])
    runs = rl.simulate(chart, reference=reference, rng=1)
    accepted = (ndtr(2) - ndtr(-2)) * (ndtr(6) - ndtr(-2))
    assert abs(runs.mean() - 1 / (1 - accepted)) < 4 * runs.stderr
    with pytest.warns(rl.CensoringWarning):
        runs = rl.simulate(chart, reference=5, reps=100_000, cap=2, rng=1)
    accepted = (2 * stdtr(4, 2 / math.sqrt(1 + 1 / 5)) - 1) ** 2  # each is a multiple of a t
    assert abs(runs.sf(1) - accepted) < 4 * runs.cdf_stderr(1)


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_monitoring_follows_the_words(n):
    z = np.random.default_rng(n).normal(0, 1.4, 360).round(1)  # with ties, and on the lines
    z[100:124] = np.arange(1, 25) / 10
    center, sigma = 100 * np.arange(1, n + 1), 0.3 * np.arange(1, n + 1)
    run = rl.Westgard(EVERY, n).monitor(
        center + sigma * z.reshape(-1, n), center=center, sigma=sigma
    )
    expected = {(t, r) for t in run.index for r in violated(EVERY, z[: n * t], n)}
    assert sorted(signal[:2] for signal in run.signals) == sorted(expected)
    assert {rule for _, rule in expected} == set(EVERY.split(",")) - ({"r-4s"} if n == 1 else set())


def test_r4s_stays_within_a_run_and_2_2s_does_not():
    run = rl.Westgard().monitor([[0, 2.1], [-2.1, 0], [0, 2.1], [2.1, -2.2]])
    assert run.signals == ((4, "2-2s", (3, 4)), (4, "r-4s", (4,)))
    assert run.statistic.tolist() == [2.1, -2.1, 2.1, -2.2]


def series():
    x = np.random.default_rng(2).normal([10, 50, 200], [1, 2, 9], (60, 3))
    x[50:] += [2, 4, 18]
    return x[:30], x[30:]


def test_estimates_saving_and_pickling(tmp_path):
    chart, path, (reference, data) = rl.Westgard(n=3), tmp_path / "kept.json", series()
    whole = chart.monitor(data, reference)
    z = (data - reference.mean(axis=0)) / reference.std(axis=0, ddof=1)
    assert whole.to_frame()[[f"control {i}" for i in (1, 2, 3)]].to_numpy() == pytest.approx(z)
    assert whole.signals
    chart.save(path)
    assert rl.load(path) == chart == pickle.loads(pickle.dumps(chart))
    first = chart.monitor(data[:22], reference, center=pd.DataFrame(reference).mean().to_numpy())
    first.save(path)
    for kept in (rl.load(path), pickle.loads(pickle.dumps(first))):
        pd.testing.assert_frame_equal(kept.resume(data[22:]).to_frame(), whole.to_frame())


def test_plots():
    chart, (reference, data) = rl.Westgard(n=3), series()
    ax = chart.monitor(data, reference).plot(Figure().subplots())
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[:4] == ["control 1", "control 2", "control 3", "upper limit: 3"]
    ax = rl.Westgard("1-3s", 2).plot_power(kind="random", runs=2, ax=Figure().subplots())
    scales, chances = ax.lines[0].get_data()
    assert chances == pytest.approx(1 - (2 * ndtr(3 / scales) - 1) ** 4)
    ax = chart.plot_power([2, 0], ax=Figure().subplots())
    assert ax.lines[0].get_ydata().tolist() == chart.error_detection([0, 2]).tolist()


def test_the_command_draws_the_power_curve(command, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.extend(figure.axes))
    line = "table westgard --rules 1-3s --n 2 --shift 0,2,1 --power --plot {}"
    assert command(line, tmp_path / "power.png")[0] == 0
    shifts, chances = drawn[0].lines[0].get_data()
    assert list(shifts) == [0, 1, 2]
    np.testing.assert_allclose(chances, 1 - (ndtr(3 - shifts) - ndtr(-3 - shifts)) ** 2)


def test_design_and_spelling():
    assert close(rl.Westgard.design(CLASSIC, 2, arl0=200).arl(), 200)
    L = rl.Westgard.design("1-2s", 3, quantile=(0.01, 1)).L
    assert close((2 * ndtr(2 * L / 3) - 1) ** 3, 0.99)
    assert rl.Westgard("1_3s / 2:2S / R4s/4-1s,10-x,10x") == rl.Westgard(CLASSIC.split(","))


def test_the_command_table_and_verify(command, tmp_path):
    def record(line, *paths):
        status, out, err = command(f"{line} --format json", *paths)
        assert status == 0 and err.count("warning") == err.count("(--per-level)")
        return json.loads(out)

    found = record("arl westgard --rules 1-3s --n 2 --shift 2")
    assert close(found["arl"], 1 / (1 - (ndtr(1) - ndtr(-5)) ** 2))
    assert close(found["ped"], 1 - (ndtr(1) - ndtr(-5)) ** 2)
    assert close(found["pfr"], 1 - (2 * ndtr(3) - 1) ** 2)
    assert close(record("design westgard --arl0 200")["arl"], 200)
    runs = record("simulate westgard --shift 1 --rng 1")
    assert abs(runs["arl"] - 6.7215) < 4 * runs["stderr"]
    path, (reference, data) = tmp_path / "x.csv", series()
    pd.DataFrame(np.vstack([reference, data]), columns=list("abc")).to_csv(path, index=False)
    run = rl.Westgard(n=3).monitor(data, reference)
    found = record("monitor westgard {} --value a,b,c --reference 30", path)
    assert found["signals"] == sorted({signal.sample for signal in run.signals})
    designs = rl.table("westgard", rules=["1-3s", CLASSIC], n=[1, 2])
    assert agrees(designs.arl[3], "84.94996")
    claims = pd.DataFrame({"rules": [CLASSIC], "n": 2, "arl": "84.95", "pfr": "0.0172"})
    assert rl.verify(claims, "westgard").verdict.tolist() == ["agrees", "wrong"]
    claims = pd.DataFrame({"rules": ["1-3s"], "n": 1, "shift": 3, "ped": "0.500"})
    assert rl.verify(claims, "westgard").verdict.tolist() == ["agrees"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rl.Westgard("we1"), "unknown rule 'we1'"),
        (lambda: rl.Westgard([]), "unknown rule ''"),
        (lambda: rl.Westgard("3of2-2s"), "must be from 1 to 2"),
        (lambda: rl.Westgard(n=7), "n must be from 1 to 6"),
        (lambda: rl.Westgard("r-4s", 1), "needs n >= 2"),
        (lambda: rl.Westgard.design("10x,7t"), "no limits to scale"),
        (lambda: rl.Westgard.design(arl0=1000), "cap it at"),
        (lambda: rl.Westgard("7t", 4).false_rejection(runs=99, exact=True), "use digits"),
        (lambda: rl.Westgard().arl(exact=True), "formula is too large"),
        (lambda: rl.Westgard().monitor(np.eye(3)), "run of n = 2"),
        (lambda: rl.Westgard().monitor(np.eye(2), np.eye(3)), "whole runs"),
        (lambda: rl.Westgard().monitor(np.eye(2), [[1, 2], [3, 2]]), "control 2 of reference"),
        (lambda: rl.Westgard().monitor(np.eye(2), sigma=[1, 0]), "sigma must be above 0"),
        (lambda: rl.Westgard().monitor(np.eye(2), center=[1, 2, 3]), "each of the 2 controls"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()
