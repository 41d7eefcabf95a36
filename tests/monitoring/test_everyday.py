"""The charts that go by everyday names, against textbook formulas and independent run lengths."""

import json
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, close, effort

import exactrl as rl
from exactrl.charts._base import PRESETS
from exactrl.monitoring._input import rows_for

pytestmark = pytest.mark.filterwarnings("ignore::exactrl.DataWarning")
RNG = np.random.default_rng(17)
X = RNG.normal(10, 2, (40, 8))
SIZES = RNG.integers(80, 120, 40)
COUNTS = RNG.binomial(SIZES, 0.2)
# Montgomery's table of factors: A2, D3, D4, A3, B3, B4.
FACTORS = {5: (0.577, 0, 2.114, 1.427, 0, 2.089), 8: (0.373, 0.136, 1.864, 1.099, 0.185, 1.815)}


def report(command, line, *paths):
    status, out, errors = command(f"monitor {line} --format json", *paths)
    assert status == 0, errors
    return json.loads(out)


def test_the_piston_rings(command, data):
    line = "xbar-r {} --value diameter --sample sample --reference 25"
    found = report(command, line, data / "pistonrings.csv")
    assert [round(found[x], 3) for x in ("lcl", "ucl", "spread_ucl")] == [73.988, 74.014, 0.048]
    assert (found["signal_labels"], found["reference_signals"]) == (["37", "38", "39"], [])


@pytest.mark.parametrize("n", FACTORS)
def test_means_and_spreads_have_the_textbook_limits(n):
    x = X[:25, :n]
    for name, spread, (a, low, high) in (
        ("xbar-r", np.ptp(x, axis=1).mean(), FACTORS[n][:3]),
        ("xbar-s", x.std(axis=1, ddof=1).mean(), FACTORS[n][3:]),
    ):
        run = rl.monitor(name, X[:, :n], 25)
        assert (np.array(run.limits) - x.mean()) / spread == pytest.approx([-a, a], abs=6e-4)
        assert [(y or 0) / spread for y in run.spread.limits] == pytest.approx(
            [low, high], abs=6e-4
        )
        assert len(run.index) == 15


def test_single_values_have_the_textbook_limits():
    run, moves = rl.monitor("i-mr", X[:, 0]), abs(np.diff(X[:, 0]))
    assert (run.limits[1] - X[:, 0].mean()) / moves.mean() == pytest.approx(2.659, abs=5e-4)
    assert run.spread.limits == (None, pytest.approx(3.267 * moves.mean(), rel=2e-4))
    assert np.array_equal(run.spread.statistic, [np.nan, *moves], equal_nan=True)


def test_counts_have_the_textbook_limits():
    c, p, sides = COUNTS.mean(), COUNTS.sum() / SIZES.sum(), np.array([[-3], [3]])
    for run, expected in (
        (rl.monitor("c", COUNTS), c + sides[:, 0] * c**0.5),
        (rl.monitor("np", COUNTS, size=100), c + sides[:, 0] * (c * (1 - c / 100)) ** 0.5),
        (rl.monitor("u", COUNTS, size=SIZES / 8), 8 * p + sides * np.sqrt(64 * p / SIZES)),
        (rl.monitor("p", COUNTS, size=SIZES), p + sides * np.sqrt(p * (1 - p) / SIZES)),
    ):
        np.testing.assert_allclose(run.limits, expected, rtol=1e-13)


def test_limits_are_qccs():
    quiet = {"capture_output": True, "text": True}
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(qcc)"], **quiet).returncode
    ):
        pytest.skip("R with the package qcc is not installed")
    x, counts, sizes = (f"c{tuple(each.tolist())}" for each in (X.ravel(), COUNTS, SIZES))
    cases = {
        f"matrix({x}, ncol=8, byrow=TRUE), 'xbar'": rl.monitor("xbar-r", X),
        f"matrix({x}, ncol=8, byrow=TRUE), 'S'": rl.monitor("xbar-s", X).spread,
        f"{x}, 'xbar.one'": rl.monitor("i-mr", X.ravel()),
        f"{counts}, 'p', sizes={sizes}": rl.monitor("p", COUNTS, size=SIZES),
        f"{counts}, 'u', sizes={sizes}": rl.monitor("u", COUNTS, size=SIZES),
    }
    for call, run in cases.items():
        program = f"library(qcc); cat(qcc({call}, plot=FALSE)$limits)".replace(", ", ",\n")
        theirs = subprocess.run(["Rscript", "-"], input=program, **quiet).stdout.split()
        np.testing.assert_allclose(np.ravel(run.limits), np.array(theirs, float), rtol=1e-3)


def test_unequal_samples_have_stepped_limits(command, tmp_path):
    samples = [row[:n].tolist() for row, n in zip(X, [5, 3, 5, 8, 1] * 8, strict=True)]
    sizes, earlier = np.array([*map(len, samples)]), [x for x in samples[:25] if len(x) > 1]
    sigma = np.mean([np.std(x, ddof=1) / rl.c4(len(x)) for x in earlier])
    run = rl.monitor("xbar-s", samples, 25)
    center = np.concatenate(samples[:25]).mean()
    np.testing.assert_allclose(run.limits[1], center + 3 * sigma / np.sqrt(sizes[25:]))
    c4 = np.array([rl.c4(n) if n > 1 else np.nan for n in sizes[25:]])
    np.testing.assert_allclose(run.spread.limits[1], sigma * (c4 + 3 * np.sqrt(1 - c4**2)))
    long, wide = tmp_path / "long.csv", tmp_path / "wide.csv"
    long.write_text("lot,x\n" + "".join(f"L{i},{y}\n" for i, x in enumerate(samples) for y in x))
    pd.DataFrame([dict(zip("abcdefgh", x, strict=False)) for x in samples]).to_csv(
        wide, index=False
    )
    for line, path in (("--sample lot", long), ("", wide)):
        found = report(command, f"xbar-s {{}} {line} --reference 25", path)
        assert found["ucl"] == pytest.approx(run.limits[1])
        assert found["arl0_covers"] == "both panels, the data's sizes, from 1 to 8"
    long.write_text(long.read_text().replace(str(samples[1][2]), "broken"))
    assert "row 9" in command("monitor xbar-s {} --sample lot", long)[2]
    assert report(command, "xbar-s {} --sample lot --missing skip", long)["samples"] == 39


def test_the_joint_arl0_of_one_rule_is_a_closed_form():
    inside = 1 - 2 * stats.norm.sf(3)
    top = rl.c4(5) + 3 * (1 - rl.c4(5) ** 2) ** 0.5
    assert close(
        rl.monitor("xbar-s", X[:, :5]).arl0, 1 / (1 - inside * stats.chi2.cdf(4 * top**2, 4))
    )
    quiet = stats.studentized_range.cdf(rl.d2(5) + 3 * rl.d3(5), 5, np.inf)
    assert close(rl.monitor("xbar-r", X[:, :5]).arl0, 1 / (1 - inside * quiet), 7)
    top = rl.c4(5) + 7 * (1 - rl.c4(5) ** 2) ** 0.5
    rare = 2 * stats.norm.sf(7), stats.chi2.sf(4 * top**2, 4)
    assert close(rl.monitor("xbar-s", X[:, :5], L=7).arl0, 1 / (sum(rare) - rare[0] * rare[1]))


def test_the_arl0_of_counts_is_that_of_their_own_law():
    assert close(rl.monitor("c", [1, 2], center=4).arl0, 1 / stats.poisson.sf(10, 4))
    assert rl.monitor("c", [10, 11], center=4).first_signal == 2
    run = rl.monitor("p", [8, 7, 32, 33], size=100, center=0.2)  # whose limits are 8 and 32
    assert [signal.sample for signal in run.signals] == [2, 4]
    assert close(run.arl0, 1 / (stats.binom.cdf(7, 100, 0.2) + stats.binom.sf(32, 100, 0.2)))
    run = rl.monitor("u", [1, 2, 3], size=[2.5, 2.5, 9], center=1.6)
    in_9_units = stats.poisson.cdf(3, 14.4) + stats.poisson.sf(25, 14.4)
    assert close(run.arl0, 3 / (2 * stats.poisson.sf(10, 4) + in_9_units))


@pytest.mark.parametrize(
    ("name", "rules", "n"),
    [("i-mr", "we1", 1), ("i-mr", "we1,we2", 1), ("xbar-r", "we", 4), ("xbar-s", "we1,trend-5", 4)],
)
def test_the_joint_arl0_is_the_mean_gap_between_resets(name, rules, n):
    x = np.random.default_rng(n).normal(size=(effort(200_000, 1_000_000), n))
    run = rl.monitor(name, x, center=0, sigma=1, rules=rules, L=2.5, reset=True)
    gaps = np.diff(np.unique([0, *(signal.sample for signal in run.signals)]))
    assert abs(gaps.mean() - run.arl0) < 3.5 * stats.sem(gaps)
    assert run.chart._arl0_covers().startswith("both")


def test_runs_rules_leave_the_lower_panel_alone():
    run = rl.monitor("i-mr", [0.1, -0.1] * 10 + [2, -2], center=0, sigma=1, rules="we4")
    assert [(x.sample, x.rule) for x in run.signals] == [(22, "moving range upper")]


@pytest.mark.parametrize(
    ("name", "values", "options", "cause"),
    [
        ("c", [1, 2.5], {}, "sample 2 has 2.5, but a count must be a whole"),
        ("c", [0, 0], {}, "give center"),
        ("c", [1, 2], {"size": 3}, "size goes with"),
        ("p", [1, 9], {"size": 8}, "cannot exceed"),
        ("p", [1, 2], {}, "its size"),
        ("u", [1, 2], {"size": [1, 0]}, "above 0"),
        ("u", [1, 2], {"size": [1]}, "for each of the 2 rows"),
        ("np", [1, 2], {"size": [8, 9]}, "use p"),
        ("i-mr", X, {}, "use xbar-r"),
        ("i-mr", [1, 1, 1], {}, "give sigma"),
        ("i-mr", [1, 2], {"rules": "mr@3"}, "its own limit"),
        ("xbar-r", [1, 2, 3], {}, "use i-mr"),
        ("xbar-r", [[1, 2], [3, "x"]], {}, "row 2, column 2"),
        ("xbar", X, {}, "one of"),
    ],
)
def test_bad_input(name, values, options, cause):
    with pytest.raises(ValueError, match=cause):
        rl.monitor(name, values, **options)


def doubts(name, values, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rl.monitor(name, values, **options)
    return " ".join(str(each.message) for each in caught)


CLEAN = {
    "i-mr": lambda rng, m: (rng.normal(size=m), {}),
    "xbar-r": lambda rng, m: (rng.normal(size=(m, 5)), {}),
    "c": lambda rng, m: (rng.poisson(rng.choice([1, 4, 30]), m), {}),
    "p": lambda rng, m: (rng.binomial(n := rng.integers(30, 90, m), 0.08), {"size": n}),
}


@pytest.mark.parametrize("name", CLEAN)
def test_clean_data_are_seldom_doubted(name):
    rng, reps = np.random.default_rng(1), effort(400, 10_000)
    sets = (CLEAN[name](rng, rng.choice([20, 30, 50, 100, 300])) for _ in range(reps))
    chart, doubted = PRESETS[name](), 0
    for values, options in sets:  # all of monitor that warns, without the running of the chart
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            samples = chart._as_samples(rows_for(chart, "data", values, options, {}), "error")
            chart._check_phase1(samples, samples)
        doubted += bool(caught)
    assert doubted <= stats.binom.ppf(0.9, reps, 0.02)


def test_clear_faults_are_named_with_a_remedy():
    rng = np.random.default_rng(2)
    wandering = rl.as_process(rl.ARMA([0.7])).sample(100, rng=2).ravel()
    assert "residual-ewma" in doubts("i-mr", wandering)
    assert "residual-ewma" in doubts(rl.EWMA(0.1, 2.7), wandering, reference=90)
    assert "skewed to the right" in doubts("i-mr", rng.exponential(size=100))
    assert "precedence" in doubts("xbar-s", -rng.exponential(size=(40, 5)))
    spread = rng.negative_binomial(4, 0.2, 40)
    assert "overdispersed" in doubts("c", spread)
    assert "i-mr" in doubts(rl.Shewhart(statistic="poisson"), spread, reference=35)
    assert not doubts("i-mr", [*X[:, 0], 40])  # an outlier is the chart's to find


def test_help_puts_the_everyday_first(command):
    for line in ("--help", "monitor --help"):
        text = command(line)[1]
        assert text.index("i-mr") < text.index("shewhart") < text.index("mewma")
    text = command("monitor p --help")[1]
    assert text.index("exactrl monitor p data.csv") < text.index("--stage") < text.index("--sheet")
    assert "goes with monitor" in command("arl xbar-r")[2]


def test_a_table_in_python_is_the_file(command):
    path = ROOT / "examples" / "rejects.csv"
    frame = pd.read_csv(path, index_col="day", parse_dates=True)
    run = rl.monitor("p", frame, size="inspected", stage="supplier", exclude=4)
    line = "p {} --size inspected --stage supplier --exclude 2026-03-05 --each"
    rows = pd.DataFrame(report(command, line, path)).set_index("sample")
    pd.testing.assert_frame_equal(rows.drop(columns="label"), run.to_frame().drop(columns="label"))
    assert (run.excluded, rows.label[4]) == ((4,), "2026-03-05")
