"""Zi, Zou, Zhou and Wang (2013)."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import effort

import exactrl as rl
from exactrl.processes import _normals
from exactrl.processes._multivariate import banded

X = rl.as_process("zi-gamma(4,2)").sample(300, rng=0)


def signs(x, center, transform):
    y = (x - center) @ transform.T
    lengths = np.linalg.norm(y, axis=-1, keepdims=True)
    return y / np.where(lengths > 0, lengths, 1)


class TestMedian:
    @pytest.mark.parametrize(
        "x",
        [
            X,
            np.repeat(X[:40], 3, axis=0),
            X * [1e-9, 1, 1e9, 5] + [0, 1e3, 0, 7],
            stats.cauchy.rvs(size=(500, 10), random_state=0),
        ],
    )
    def test_equation_8(self, x):
        center, transform = rl.hr_median(x)
        u, p = signs(x, center, transform), x.shape[1]
        assert abs(u.mean(axis=0)).max() < 1e-10
        assert abs(u.T @ u / len(x) - np.eye(p) / p).max() < 1e-10
        assert transform[0, 0] == 1
        assert (np.tril(transform, -1) == 0).all()

    @settings(max_examples=30)
    @given(st.integers(0, 10**6), st.sampled_from([11, 12, 80]), st.integers(2, 4))
    def test_affine_equivariance(self, seed, m, p):
        rng = np.random.default_rng(seed)
        x, A, b = (
            rng.standard_t(3, (m, p)),
            rng.normal(size=(p, p)) + 3 * np.eye(p),
            rng.normal(size=p),
        )
        before, after = rl.hr_median(x, tol=1e-12), rl.hr_median(x @ A.T + b, tol=1e-12)
        np.testing.assert_allclose(after.center, A @ before.center + b, atol=1e-8)
        shapes = [M.T @ M for M in (before.transform, after.transform @ A)]
        np.testing.assert_allclose(*(shape / np.trace(shape) for shape in shapes), atol=1e-8)

    def test_an_observation_at_the_median(self):
        x = np.vstack([X - 2, 2 - X, np.zeros((1, 4))]) + 7
        center, transform = rl.hr_median(x)
        u = signs(x, center, transform)
        assert list(center) == [7] * 4
        assert abs(u.T @ u / 600 - np.eye(4) / 4).max() < 1e-10
        assert rl.MDSE(0.1, 9).monitor([[7] * 4], x).statistic[0] == 0

    def test_a_repeated_observation_holds_the_median(self):
        x = np.vstack([X, np.tile(np.median(X, axis=0), (90, 1))])
        center, transform = rl.hr_median(x)
        assert (center == x[-1]).all()
        assert np.linalg.norm(signs(x, center, transform).sum(axis=0)) <= 90

    @pytest.mark.parametrize(
        ("x", "message"),
        [
            (X[:8], "at least 10 observations"),
            (np.column_stack([X, X[:, 0] - X[:, 2]]), "columns 1, 3, 5 .* collinear"),
            (X * [1, 1, 0, 1], "column 3 .* constant"),
            (X[:, 0], "at least 2 columns"),
            (np.column_stack([X[:, 0], X[:, 1] * (np.arange(300) < 30)]), "one line or plane"),
        ],
    )
    def test_errors(self, x, message):
        with pytest.raises(ValueError, match=message):
            rl.hr_median(x)


def plain(family, groups, center, transform, directions, lam):
    """The statistic and its largest direction, from the paper's formulas."""
    w, W, (_, g, p) = 0, transform.T @ transform, groups.shape
    for group in groups:
        points = (
            (group - center) @ transform.T
            if family is rl.REWMA
            else signs(group, center, transform)
        )
        w = (1 - lam) * w + lam * points.mean(axis=0)
        parts = (
            [w @ w]
            if family is rl.MSEWMA
            else [(d @ transform.T @ w) ** 2 / (d @ W @ d) for d in directions]
        )
        yield g * (2 - lam) / lam * (1 if family is rl.REWMA else p) * max(parts), np.argmax(parts)


@pytest.mark.parametrize("n", [1, 3])
@pytest.mark.parametrize(
    ("family", "directions"),
    [
        (rl.MDSE, None),
        (rl.MDSE, [[1, 1, 0, 0], [0, 2, -1, 5]]),
        (rl.REWMA, None),
        (rl.MSEWMA, None),
    ],
)
def test_the_kernel_equals_a_plain_loop(family, directions, n):
    reference, data = X[:210], X[210:] + np.array([0, 1, 0, 0])
    center, transform = rl.hr_median(reference)
    if family is rl.REWMA:
        center, transform = (
            reference.mean(axis=0),
            np.linalg.inv(np.linalg.cholesky(np.cov(reference.T))),
        )
    groups, rows = data.reshape(-1, n, 4), np.eye(4) if directions is None else np.array(directions)
    expected, blamed = np.array(list(plain(family, groups, center, transform, rows, 0.2))).T
    chart = family(0.2, 6, directions, n=n)
    run, stream = chart.monitor(data, reference), chart.stream(reference)
    np.testing.assert_allclose(run.statistic, expected)
    assert [stream.update(group) for group in groups] == list(expected > 6)
    assert list(chart.monitor(groups, reference).statistic) == list(run.statistic)
    if family is not rl.MSEWMA:
        assert [int(s.rule.split()[1]) - 1 for s in run.signals] == list(blamed[expected > 6])


def test_the_kernel_that_draws_its_data_equals_the_plain_loop():
    process, shift = rl.MultivariateNormal(banded(3), [1, 2, 3]), np.array([0.5, 0, 0])
    runner = rl.MDSE(0.2, 1, center=[1, 2, 2], cov=banded(3) + 1)._runner()
    state = runner.start(np.empty((1, 0, 3)))
    scores = runner.draw_and_advance(
        state, process, np.random.default_rng(0), shift, 1.5, np.full(150, 1e9)
    )
    z = (
        _normals.normals(np.random.default_rng(0), 576)
        .reshape(3, 3, 64)
        .swapaxes(1, 2)
        .reshape(-1, 1, 3)
    )
    x = 1.5 * z[:150] @ np.linalg.cholesky(banded(3)).T + process.mean + shift
    transform = np.linalg.inv(np.linalg.cholesky(banded(3) + 1))
    np.testing.assert_allclose(
        scores[0], [s for s, _ in plain(rl.MDSE, x, [1, 2, 2], transform, np.eye(3), 0.2)]
    )


def test_the_compiled_normal_generator():
    x = _normals.normals(np.random.default_rng(0), 20_000_000)
    edges = np.concatenate([[-np.inf], np.linspace(-4.5, 4.5, 901), [np.inf]])
    counts = np.bincount(np.clip(np.floor((x + 4.5) * 100) + 1, 0, 901).astype(int))
    assert stats.chisquare(counts, len(x) * np.diff(stats.norm.cdf(edges))).pvalue > 1e-4
    assert abs(x[1:] @ x[:-1]) < 4 * math.sqrt(len(x))
    theirs = np.random.SFC64(1)
    state, ours = theirs.state["state"]["state"], []
    for _ in range(5):
        bits, *state = map(np.uint64, _normals._next(*state))
        ours.append(bits)
    assert ours == list(theirs.random_raw(5))


@pytest.mark.parametrize(
    ("lam", "tau", "limit"),
    [(0.1, 0, 10.25), (0.025, 0, 8.11), (0.1, 50, 10.35), (0.025, 50, 8.45)],
)
def test_limits_from_an_independent_prototype(lam, tau, limit):
    chart = rl.MDSE.design(lam=lam, cov=banded(10), arl0=200, tau=tau, reps=10_000)
    found = chart.calibration
    assert abs(found.arl(limit) - 200) < 4 * found.stderr
    heavy = rl.simulate(chart, "zi-t(10,3)", tau=tau, reps=10_000, rng=1)
    assert abs(heavy.mean() - 200) < 4 * math.hypot(heavy.stderr, found.stderr)


def test_subgroups_are_scaled():
    chart = rl.REWMA(0.2, 6.25, [[1, 0]], n=4, cov=np.eye(2))  # in one direction it is an EWMA
    runs = rl.simulate(chart, "normal", [0.3, 0], rng=0)
    assert abs(runs.mean() - rl.EWMA(0.2, 2.5, n=4).arl(0.3)) < 4 * runs.stderr


def test_the_correction_for_a_finite_phase_1():
    x, reps = rl.as_process("zi-normal(4)").sample(100, rng=0), effort(1000, 6000)
    with pytest.warns(rl.FallbackWarning, match="below nominal"):
        usual = rl.MDSE.design(x, 0.05, arl0=100, reps=5000)
    corrected = rl.MDSE.design(x, 0.05, arl0=100, correct=True, reps=reps)
    low = rl.simulate(usual, "zi-t(4,5)", reference=100, reps=1000, rng=0)
    right = rl.simulate(corrected, "zi-t(4,5)", reference=100, reps=reps, rng=0)
    assert low.mean() + 4 * low.stderr < 100
    assert abs(right.mean() - 100) < 4 * math.hypot(right.stderr, corrected.calibration.stderr)


@pytest.mark.parametrize(("p", "lam"), [(2, 0.1), (3, 0.4), (10, 0.05)])
def test_the_msewma_chain(p, lam):
    chart = rl.MSEWMA.design(lam=lam, p=p, arl0=100)
    length = chart.run_length()
    assert length.mean() == pytest.approx(100)
    assert abs(length.mean() - chart.run_length(states=1200).mean()) < length.error < 0.5
    assert rl.cross_validate(chart, reps=30_000, rng=0)
    assert rl.MSEWMA(0.5, 100, p=p).run_length().mean() == math.inf


def test_diagnoses_name_the_column_or_stage():
    frame = pd.DataFrame(X, columns=["a", "b", "c $x$", "d"])
    run = rl.MDSE(0.1, 12).monitor(frame[200:] + np.array([0, 0, 3, 0]), frame[:200])
    assert run.diagnosis == "c $x$"
    assert "c $x$" in run.plot().get_title()
    stages = rl.Multistage(5, 1.2, 0.8, "t(5)")
    x = stages.sample(1040, rng=0)
    for options in {"directions": stages.directions}, {"multistage": (1.2, 0.8)}:
        run = rl.MDSE(0.1, 14, **options).monitor(
            x[1000:] + 6 * stages.directions["stage 3"], x[:1000]
        )
        assert run.diagnosis == "stage 3"
    runs = rl.simulate(rl.MDSE(0.1, 12, cov=banded(4)), "zi-t(4,5)", [0, 0, 2, 0], reps=500, rng=0)
    assert np.mean(runs.diagnoses == 2) > 0.9


def test_simulated_diagnoses_have_the_shares_of_a_plain_loop():
    shift, reps = np.array([0, 0, 0.5, 0]), 1500
    rows = stats.multivariate_t(shift, banded(4), 5).rvs(60 * reps, random_state=0)
    transform, blamed, start = np.linalg.inv(np.linalg.cholesky(banded(4))), [], 0
    for _ in range(reps):
        points = enumerate(plain(rl.MDSE, rows[start:, None], 0, transform, np.eye(4), 0.2), start)
        start, direction = next((t + 1, i) for t, (score, i) in points if score > 4)
        blamed.append(direction)
    runs = rl.simulate(rl.MDSE(0.2, 4, cov=banded(4)), "zi-t(4,5)", shift, reps=20_000, rng=0)
    shares = np.bincount(runs.diagnoses) / runs.reps
    errors = np.sqrt(shares * (1 - shares) * (1 / reps + 1 / runs.reps))
    assert (abs(np.bincount(blamed) / reps - shares) < 4 * errors).all()


def test_processes():
    rng, a, c = np.random.default_rng(0), [0.5, 1.2, -0.7], [1, 0.8, 2]
    state, y = rng.normal(size=400_000), []
    for k in range(3):
        state = a[k] * state + rng.normal(size=len(state)) + (k == 1)
        y.append(c[k] * state + rng.normal(size=len(state)))
    stages = rl.Multistage(3, a, c)
    np.testing.assert_allclose(np.mean(y, axis=1), stages.directions["stage 2"], atol=0.02)
    for sample in y, stages.sample(400_000, rng=1).T:
        np.testing.assert_allclose(np.cov(sample), stages.cov, rtol=0.02)
    gamma = rl.as_process("zi-gamma(3,1.5)").sample(100_000, rng=0)
    np.testing.assert_allclose(np.corrcoef(gamma.T), banded(3) ** 2, atol=0.02)
    t, mixed = (
        rl.as_process(name).sample(20_000, rng=0) for name in ("zi-t(3,4)", "zi-mixed(5,7)")
    )
    lengths = (t @ np.linalg.inv(banded(3)) * t).sum(axis=1) / 3
    for x, law in (
        (gamma[:, 1], stats.gamma(1.5)),
        (lengths, stats.f(3, 4)),
        (mixed[:, 1], stats.t(7)),
        (mixed[:, 2], stats.chi2(4)),
    ):
        assert stats.kstest(x, law.cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rl.MDSE(0.1, 9, [[1, 0], [0, 0]]), "none all 0"),
        (lambda: rl.MDSE(0.1, 9, [[1, 0, 0]], cov=np.eye(2)), "agree in size"),
        (lambda: rl.MDSE(0.1, 9, cov=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: rl.MSEWMA(0.1, 9, [[1, 0]]), "neither to the MSEWMA"),
        (lambda: rl.MDSE(0.1, 9).monitor(X), "reference must be given"),
        (lambda: rl.MDSE(0.1, 9).monitor(X[:, :3], X), "4 variables, not 3"),
        (lambda: rl.MDSE(0.1, 9, n=7).monitor(X, X), "sample 43 has 24 values, not 28"),
        (lambda: rl.MDSE.design(), "or else cov"),
        (lambda: rl.MSEWMA(0.1, 9, p=3).run_length(1), "use simulate"),
        (lambda: rl.as_process("zi-t(3)"), "p,df"),
    ],
)
def test_errors(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_secom(command, data, tmp_path):
    sensors = "F001,F002,F013,F015,F016,F017,F019,F022,F023,F024"
    line = (
        f"monitor mdse {{}} --value {sensors} --reference 400 --reps 2000 --plot {{}} --format json"
    )
    status, out, err = command(line, data / "secom_10_sensors.csv", tmp_path / "chart.png")
    result, x = json.loads(out), pd.read_csv(data / "secom_10_sensors.csv")[sensors.split(",")]
    assert (status, result["samples"]) == (0, 1167)
    points = plain(rl.MDSE, x.to_numpy()[400:, None], *rl.hr_median(x[:400]), np.eye(10), 0.1)
    signals = {t: x.columns[i] for t, (score, i) in enumerate(points, 1) if score > result["L"]}
    assert result["signals"] == list(signals)
    assert result["diagnosis"] == signals[result["first_signal"]] == "F016"
    assert "--correct" in err


def test_subgroups_in_a_file(command, tmp_path):
    path = tmp_path / "x.csv"
    pd.DataFrame(X, columns=list("abcd")).assign(lot=np.arange(300) // 5).to_csv(path, index=False)
    expected = rl.MDSE(0.2, 5, n=5).monitor(X[200:], X[:200]).statistic
    for layout in "--sample lot --reference 40", "--value a,b,c,d --n 5 --reference 200":
        out = command(f"monitor mdse {{}} {layout} --lam 0.2 --L 5 --each --format json", path)[1]
        assert [row["statistic"] for row in json.loads(out)] == pytest.approx(expected)
