"""What a notebook shows. A slow case is judged by the calls that its display makes."""

import html
import itertools
import re
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import sympy

import exactrl as rl
from exactrl.charts._base import CHARTS, PRESETS
from exactrl.numerics._allowance import if_quick, spend

ARL, SDRL = "average run length (ARL)", "standard deviation of the run length (SDRL)"
MEDIAN = "median run length"
MOST_CALLS = 1_500_000  # of functions, which take under a second
EVIL = "<script>$x$</script>&"
p = sympy.Symbol("p")
X = np.random.default_rng(0).normal(size=(60, 5)) + 1.5 * (np.arange(60) >= 45)[:, None]
COUNTS = np.random.default_rng(0).poisson(5, 60)


def shown(thing):
    """The display, which must give no warning and make few calls."""
    calls = itertools.count()

    def count(frame, event, argument):
        if event in ("call", "c_call") and next(calls) > MOST_CALLS:
            pytest.fail("a display started a long computation")

    with warnings.catch_warnings(record=True, action="always") as issued:
        sys.setprofile(count)
        try:
            page = thing._repr_html_()
        finally:
            sys.setprofile(None)
    assert issued == []
    return page


def rows(thing):
    """The two-column rows of the display, as a dict."""
    found = {}
    for row in re.findall("<tr>(.*?)</tr>", shown(thing)):
        cells = [
            html.unescape(re.sub("<.*?>", "", x)) for x in re.findall("<td.*?>(.*?)</td>", row)
        ]
        if len(cells) == 2:
            found[cells[0].removeprefix("in-control ")] = cells[1]
    return found


def number(words):
    return float(re.match(r"[-\d.,e]*\d", words)[0].replace(",", ""))


class Counter(rl.RecursiveChart):
    """Signals after `most` positive points in a row."""

    most: int
    note: str = ""

    def start(self):
        return 0

    def update(self, count, x):
        count = count + 1 if x > 0 else 0
        return count, count >= self.most


class Broken(rl.RecursiveChart):
    """Its update raises."""

    def start(self):
        return 0

    def update(self, state, x):
        raise KeyError(EVIL)


@pytest.mark.parametrize(
    "chart",
    [
        rl.Shewhart("we"),
        rl.Shewhart(statistic="poisson(4)"),
        rl.EWMA(0.1, 2.7, varying=True),
        rl.EWMA(0.1, 3, n=5, statistic="variance"),
        rl.CUSUM(0.5, 4, head_start=2),
        rl.CUSUM(5, 10, sided="upper", statistic="poisson(4)"),
        rl.ShiryaevRoberts(0.5, 500),
        rl.Crosier(0.5, 3.73),
        rl.Synthetic(2.164, 3),
        Counter(5),
        rl.Precedence(125, 5, 19, rule="2-of-2-dr"),
        rl.Westgard("1-3s,2-2s,r-4s,4-1s,10x", n=2),
        rl.Hotelling(10.6, 2),
        rl.MEWMA(0.1, 8.64, 2),
        rl.ResidualEWMA(rl.ARMA(phi=[0.5], nobs=75), 0.05, 2.616),
    ],
    ids=lambda chart: type(chart).__name__,
)
def test_a_usual_chart_and_its_run_length_show_the_three_figures(chart):
    for figures in rows(chart), rows(chart.run_length()):
        T = chart.run_length()
        assert number(figures[ARL]) == pytest.approx(T.mean(), rel=5e-4)
        assert number(figures[SDRL]) == pytest.approx(T.std(), rel=5e-4)
        assert number(figures[MEDIAN]) == T.median()


def test_the_figures_of_the_usual_shewhart_chart():
    figures = rows(rl.Shewhart())
    assert [figures[x] for x in ("L", ARL, SDRL, MEDIAN)] == ["3", "370.4", "369.9", "257"]


@pytest.mark.parametrize(
    ("chart", "data"),
    [
        (rl.Shewhart(n=5, statistic="range"), X),
        (rl.Shewhart(statistic="poisson(16)"), COUNTS),
        (rl.EWMA(0.1, 2.7), X[:, 0]),
        (rl.EWMA(0.1, 2.7, sided="lower"), X[:, 0]),
        (rl.EWMA(0.1, 3, n=5, statistic="variance"), X),
        (rl.EWMA(0.2, 3, statistic="poisson(5)"), COUNTS),
    ],
)
@pytest.mark.filterwarnings("ignore::exactrl.ExactrlWarning")
def test_a_chart_shows_the_limits_with_which_it_monitors(chart, data):
    figures = rows(chart)
    used = zip(("lower limit", "upper limit"), chart.monitor(data).limits, strict=True)
    limits = {name: number(words) for name, words in figures.items() if name.endswith("limit")}
    assert limits == pytest.approx({name: x for name, x in used if x is not None}, rel=1e-6)


SLOW_CHARTS = {
    "nelson": lambda: rl.Shewhart("nelson"),
    "a wide window": lambda: rl.Shewhart("6-of-40@1"),
    "a long run": lambda: rl.Shewhart("1000-of-1000@0"),
    "beyond floats": lambda: rl.Shewhart("we", L=45),
    "ranks": lambda: rl.Shewhart(n=200, statistic="signed-rank"),
    "a fine lattice": lambda: rl.CUSUM(5.001, 100, sided="upper", statistic="poisson(4)"),
    "many nodes": lambda: rl.CUSUM(0.001, 1000),
    "a large head start": lambda: rl.CUSUM(0.001, 10, head_start=9.9),
    "slow limits": lambda: rl.EWMA(0.001, 2, varying=True),
    "an EWMA of counts": lambda: rl.EWMA(0.05, 3, statistic="poisson(4)"),
    "a user's many states": lambda: Counter(1900),
    "a long average": lambda: rl.MovingAverage(200, 3),
    "two real states": lambda: rl.DoubleEWMA(0.2, 2.5),
    "outer limits": lambda: rl.Precedence(125, 5, 20, rule="3-of-5-kl", outer=5),
    "each level": lambda: rl.Westgard("1-3s,2-2s,r-4s,4-1s,10x", n=2, per_level=True),
    "many variables": lambda: rl.MEWMA(0.001, 100, 100),
}


@pytest.mark.parametrize("name", SLOW_CHARTS)
def test_a_slow_chart_names_the_call(name):
    assert rows(SLOW_CHARTS[name]())[ARL] == "call run_length().mean()"


SLOW_RUN_LENGTHS = {
    "nelson over Phase I": lambda: rl.Shewhart("nelson", n=5).run_length(reference=25),
    "an EWMA over Phase I": lambda: rl.EWMA(0.1, 2.7).run_length(reference=50, digits=200),
    "a huge chain": lambda: rl.waiting_time(rl.Scan(5, 30, "E"), {"E": 0.01, "-": 0.99}),
    "a huge formula": lambda: rl.waiting_time("we"),
    "a late change": lambda: rl.Precedence(125, 5, 19).run_length(1, tau=10**6),
    "a slow drift": lambda: rl.EWMA(0.1, 2.7).run_length(drift=1e-7),
    "dependent data": lambda: rl.EWMA(0.1, 3).run_length(process="arma(0.9;0.5)"),
    "a half disc": lambda: rl.MEWMA(0.02, 20, 10).run_length(1),
}


@pytest.mark.parametrize("name", SLOW_RUN_LENGTHS)
def test_a_slow_run_length_names_the_call(name):
    T = SLOW_RUN_LENGTHS[name]()
    assert rows(T)[ARL] == "call mean()"
    assert repr(T) == f"<RunLength: {T.method}>"


def test_many_digits_are_not_computed_for_a_display():
    T = rl.EWMA(0.1, 2.7).run_length(digits=200)
    assert rows(T)[ARL] == "369" and not T._known
    T = rl.Shewhart("we").run_length(exact=True)
    assert rows(T)[ARL] == "91.75" and not T._known


def test_what_has_been_computed_is_shown():
    T = rl.waiting_time("HH", {"H": p, "T": 1 - p})
    T.mean()
    assert "(1 + p)/p<sup>2</sup>" in shown(T) and rows(T)[SDRL] == "call std()"
    T = rl.Shewhart("trend-4").run_length()
    assert rows(T)[MEDIAN] == "call median()"
    assert (T.median(), T.mean()) == (
        number(rows(T)[MEDIAN]),
        pytest.approx(number(rows(T)[ARL]), rel=5e-4),
    )
    T = rl.Precedence(20, 3, 2, rule="2-of-2-kl").run_length(dist="laplace")
    assert T.mean() == np.inf and rows(T)[ARL] == "infinite"
    T = rl.EWMA(0.5, 2, statistic="poisson(2)").run_length()
    assert T.mean() == pytest.approx(number(rows(T)[ARL]), rel=5e-4)


@pytest.mark.parametrize(
    "make",
    [
        lambda: rl.CUSUM(0.01, 300).run_length(),
        lambda: rl.CUSUM(4.03, 50, sided="upper", statistic="poisson(4)").run_length(),
        lambda: rl.Crosier(0.05, 40).run_length(),
        lambda: rl.Precedence(300, 5, 50, rule="3-of-5-kl").run_length(),
    ],
)
def test_a_computation_that_was_stopped_leaves_the_run_length_sound(make):
    T = make()
    assert rows(T)[SDRL] == "call std()"
    assert T.std() == make().std()


def test_an_allowance_ends_with_its_block():
    assert if_quick(lambda: spend(np.inf) or 1) is None
    with pytest.raises(ZeroDivisionError):
        if_quick(lambda: 1 / 0)
    assert spend(np.inf) is None


@pytest.mark.parametrize(
    "chart",
    [rl.GCUSUM(0.1, 20), rl.GMCUSUM(0.1, 20), rl.MDSE(0.1, 10, p=3)],
    ids=lambda chart: type(chart).__name__,
)
def test_a_simulated_chart_points_to_simulate(chart):
    assert rows(chart)[ARL] == "call simulate(chart, ...)"


def test_a_calibrated_chart_shows_what_its_design_found():
    chart = rl.GCUSUM(0.1, (20.0,) * 500 + (21.0,))
    chart._set(calibration=rl.calibrate(rl.CUSUM(0.5, 4), "normal", 50, reps=400, rng=1))
    figures = rows(chart)
    assert number(figures[ARL]) == pytest.approx(chart.calibration.arl0, rel=5e-4)
    assert "standard error" in figures[ARL] and figures["h"].endswith("(501 in all)")


def test_every_kind_of_chart_has_a_display():
    for family in [*CHARTS.values(), *PRESETS.values(), rl.Joint]:
        assert family._repr_html_ is rl.Chart._repr_html_


def test_a_failure_is_told_and_not_raised():
    assert rows(Broken())[ARL].startswith("not available") and "<script" not in shown(Broken())
    assert "needs a model" in rows(rl.ResidualEWMA())[ARL]


def test_a_simulation_shows_its_error_and_its_censoring_without_a_warning():
    S = rl.SimulatedRunLength(np.array([1, 2, 3, 10]), 0, 100, discarded=7)
    figures = rows(S)
    assert figures[ARL] == "4, with a standard error of 2" and S.stderr == pytest.approx(
        2, abs=0.05
    )
    assert [figures[x] for x in (SDRL, MEDIAN, "runs")] == ["3.536", "2", "4"]
    capped = rl.SimulatedRunLength(np.array([1, 9, 9, 9]), 3, 9)
    assert rows(capped)[MEDIAN] == "beyond the cap" and "3 runs reached the cap" in shown(capped)


RUNS = {
    "xbar-r": lambda: rl.monitor("xbar-r", X, 25),
    "xbar-s": lambda: rl.monitor("xbar-s", X, 25, rules="we"),
    "i-mr": lambda: rl.monitor("i-mr", X[:, 0], 25),
    "c": lambda: rl.monitor("c", COUNTS, 25),
    "p": lambda: rl.monitor("p", COUNTS, 25, size=np.arange(50, 110)),
    "t": lambda: rl.monitor("t", abs(X[:, 0]), 25),
    "g": lambda: rl.monitor("g", COUNTS + 1, 25),
    "cusum": lambda: rl.CUSUM(0.5, 4, n=5).monitor(X),
    "westgard": lambda: rl.Westgard("1-3s,2-2s", n=5).monitor(X),
    "precedence": lambda: rl.Precedence(125, 5, 19).monitor(X[25:], X[:25].ravel()),
}


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.filterwarnings("ignore::exactrl.ExactrlWarning")
def test_a_run_shows_its_signals_its_limit_and_its_arl0(name):
    run = RUNS[name]()
    figures = rows(run)
    arl0 = next(value for key, value in figures.items() if key.startswith(ARL))
    assert number(arl0) == pytest.approx(run.arl0, rel=5e-4)
    upper = next(value for key, value in figures.items() if key.endswith("upper limit"))
    assert number(upper) == pytest.approx(np.min(run.limits[1]), rel=1e-6)
    count = len({signal.sample for signal in run.signals})
    assert (f"signalled at {count} of" if count else "gave no signal") in shown(run)
    assert repr(run) == f"<Run of {len(run.index)} samples: first signal {run.first_signal}>"
    assert rows(run.chart)


@pytest.mark.filterwarnings("ignore::exactrl.ExactrlWarning")
def test_a_run_with_a_slow_arl0_names_the_call_until_it_is_made():
    key = f"{ARL}, with known parameters"
    assert rows(rl.monitor("i-mr", X[:, 0], 25, rules="nelson"))[key] == "call run.arl0"
    run = rl.Shewhart("trend-4").monitor(X[:, 0])
    assert rows(run)[key] == "call run.arl0"
    assert run.arl0 == pytest.approx(number(rows(run)[key]), rel=5e-4)


@pytest.mark.filterwarnings("ignore::exactrl.ExactrlWarning")
def test_users_text_stays_text():
    frame = pd.DataFrame({EVIL: X[:, 0] + 9 * (np.arange(60) % 29 == 28)})
    frame.index = [f"{EVIL}{i}" for i in range(60)]
    things = [
        Counter(3, EVIL),
        rl.monitor("i-mr", frame, 25),
        rl.monitor("xbar-r", X, "all", stage=["a"] * 30 + [EVIL] * 30),
        rl.compare({EVIL: rl.Shewhart(), "b": rl.Shewhart(L=2)}, shifts=[0, 1]),
    ]
    for thing in things:
        page = shown(thing)
        assert html.escape(EVIL) in page and "<script" not in page and "mathjax_ignore" in page


def test_displays_add_nothing_to_start_up_and_load_no_heavy_library():
    code = """
import sys, exactrl as rl
assert not [x for x in sys.modules if x.endswith(("._display", "._markup", "._derivation"))]
T = rl.Shewhart("we").run_length()
for thing in rl.EWMA(0.1, 2.7), T, T.explain():
    assert "ARL" in thing._repr_html_()
assert not {"sympy", "numba", "pandas", "matplotlib", "IPython"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", code], check=True)
