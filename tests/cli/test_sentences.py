"""The sentences with which arl, design and monitor close."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from support import ROOT

import exactrl as rl
from exactrl.monitoring._summary import false_alarms, reason, what_signalled
from exactrl.numerics._wording import listed, rounded
from exactrl.reports._sentences import about_run_length

EXAMPLES = ROOT / "examples"
WEIGHTS = "monitor ewma {} --sample batch"


def said(command, line, *paths):
    status, _, errors = command(line, *paths)
    assert status == 0, errors
    lines = [x for x in errors.splitlines() if not x.startswith(("exactrl:", " "))]
    assert errors.endswith("".join(f"{x}\n" for x in lines))
    return " ".join(lines)


@pytest.mark.parametrize(
    ("number", "words"),
    [
        (1.0003, "1"),
        (99.96, "100"),
        (999_700, "1 million"),
        (12_345, "12,300"),
        (4.56e10, "45.6 billion"),
        (1e12, "1e12"),
        (0.00123456, "0.00123"),
        (-2.5e-7, "-2.5e-7"),
        (Fraction(1, 3), "0.333"),
        (sympy.Rational(2, 3), "0.667"),
        (np.float64(43.89), "43.9"),
        (mpmath.mpf("4.626e544"), "4.63e544"),
        (math.inf, "inf"),
    ],
)
def test_rounding(number, words):
    assert rounded(number) == words


def test_lists():
    found = [listed(list("abcd"[:count]), 3) for count in range(5)]
    assert found == ["", "a", "a and b", "a, b and c", "a, b, c and 1 more"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        # 1 / 0.0027 is 370.4, and log(2) times that is 256.7.
        ("shewhart", "In control, expect a false alarm after 370 samples on average (median 257)."),
        ("shewhart --shift 0 --scale 1", "In control, expect a false alarm after 370 samples"),
        ("shewhart --shift 3", "After a shift of 3, expect a signal after 2 samples on average"),
        ("shewhart --shift 20", "expect a signal after 1 sample on average"),
        (
            "shewhart --scale 2",
            "After a change of scale by a factor of 2, expect a signal after 7.48",
        ),
        ("shewhart --after t(4)", "After a change to t(4) data, expect a signal"),
        (
            "shewhart --dist uniform",
            "with uniform data, at least half of the time a false alarm never",
        ),
        ("shewhart --n 5 --reference 25", "with estimates from 25 Phase I samples, expect a false"),
        ("shewhart --L 10 --digits 20", "after 6.56e22 samples"),
        ("ewma --lam 0.1 --L 2.7 --prove", "is proved to lie between 368.99 and 369."),
        ("ewma --lam 0.1 --L 2.7 --start cyclical", "In control, from the cyclical steady state,"),
        ("ewma --lam 0.1 --L 2.7 --shift 1 --start worst", "of 1, from the worst state"),
        ("cusum --k 0.5 --h 4 --tau 10 --shift 1", "following 10 samples without a signal"),
        ("cusum --k 0.5 --h 4 --drift 0.1", "a drift of 0.1 a sample, expect a signal"),
        ("cusum --k 0.5 --h 4 --states 20", "Brook-Evans approximation"),
        ("cusum --k 0.5 --h 4 --states 20", "(give or take 1.1; median 117)"),
        ("precedence --m 20 --n 5 --a 1", "is infinite, but half of the time it comes within 277"),
        ("precedence --m 100 --n 5 --a 7 --levels 0.05,0.95", "In control, given these limits,"),
        ("westgard --shift 0,0", "In control, expect a false alarm after 84.9 runs"),
        ("westgard --shift 0,2", "After a shift of (0, 2), expect a signal"),
        ("adaptive-shewhart --L 3 --warning 1 --intervals 1.4,0.1 --shift 1", "32.9 units of time"),
    ],
)
def test_run_lengths(command, line, words):
    assert words in said(command, f"arl {line}")


@pytest.mark.parametrize(
    ("record", "words"),
    [
        (
            {"arl": 371.2, "stderr": 3.71},
            "371 samples on average (simulated, with a standard error of 3.7).",
        ),
        (
            {"arl": None, "median": 40},
            "could not be computed, but half of the time it comes within 40",
        ),
        ({"arl": math.inf, "median": None}, "the average wait for a false alarm is infinite."),
    ],
)
def test_figures_that_are_simulated_or_blank(record, words):
    assert words in about_run_length(rl.Shewhart(), {}, record)[0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("ewma --lam 0.1", "Use L = 2.701. In control, expect a false alarm after 370 samples"),
        ("cusum --for-shift 1", "Use k = 0.5 and h = 4.774."),
        (
            "cusum --for-shift 1",
            "After a shift of 1, expect a signal after 9.92 samples on average.",
        ),
        ("shewhart --statistic variance --n 5 --limits probability", "Use limits = 0.02646,4.45. "),
        (
            "shewhart --n 5 --reference 25 --guarantee 0.9",
            "For 90% of Phase I data sets, the average is at least 370",
        ),
        (
            "precedence --m 125 --n 5",
            "Use a = 7, b = 119 and j = 3. In control, over all reference",
        ),
    ],
)
def test_designs(command, line, words):
    assert words in said(command, f"design {line}")


@pytest.mark.parametrize("style", ["json", "csv", "markdown", "latex"])
def test_only_plain_text_has_sentences(command, style):
    assert said(command, f"arl shewhart --format {style}") == ""


def test_a_users_chart(command):
    line = "monitor {} {} --sample batch --reference 25 --lam 0.1 --warning 0.5 --h 0.6"
    chart = f"{EXAMPLES / 'warned_ewma.py'}:WarnedEWMA"
    words = said(command, line, chart, EXAMPLES / "fill_weights.csv")
    assert words.startswith("The chart signalled at ")
    assert "In control, expect a false alarm after " in words


def test_the_piston_rings(command, data):
    line = "monitor xbar-r {} --value diameter --sample sample --reference 25"
    assert said(command, line, data / "pistonrings.csv").startswith(
        "The chart signalled at 3 of 15 Phase II samples, first at sample 37, where the sample "
        "mean was above the upper control limit (rule we1). In control, expect a false alarm "
        "after 137 samples on average, if the estimates are right; for 80% of Phase I data sets"
    )


def test_a_resumed_run_speaks_of_its_new_samples(command, tmp_path):
    first, later = EXAMPLES / "fill_weights.csv", EXAMPLES / "fill_weights_next.csv"
    saved = tmp_path / "line.json"
    said(command, WEIGHTS + " --reference 25 --lam 0.1 --save {}", first, saved)
    words = said(command, WEIGHTS + " --resume {} --each", later, saved)
    assert words.startswith("The chart signalled at 5 of 5 new samples, first at sample 46, ")
    assert words.endswith("; it had signalled at 9 earlier samples.")  # and no ARL0 is computed
    assert "given no new sample" in said(command, WEIGHTS + " --resume {}", first, saved)


def test_stages():
    run = rl.monitor("c", [3, 5, 4, 14, 18, 16, 50], stage=["old"] * 3 + ["new one"] * 4)
    assert what_signalled(run) == (
        'The chart signalled at 1 of 7 samples: sample 7 in stage "new one", where the count was '
        "above the upper control limit (rule we1)."
    )
    low, high = sorted(round(stage.arl0) for stage in run.stages)
    assert f"after {low} to {high} samples on average, depending on the stage" in false_alarms(run)


def test_no_signal():
    run = rl.Shewhart().monitor([0.5], center=0, sigma=1)
    assert what_signalled(run) == "The chart gave no signal in 1 sample."
    assert false_alarms(run) == "In control, expect a false alarm after 370 samples on average."


def test_a_warning_about_the_arl0_is_not_contradicted():
    with pytest.warns(rl.DataWarning, match="autocorrelated"):
        run = rl.monitor("i-mr", np.sin(np.arange(60) / 5))
    assert false_alarms(run).endswith("but as warned, that may not hold for these data.")


class Named(rl.RecursiveChart):
    def start(self):
        return 0

    def update(self, s, x):
        return s + x, "upper" if x < -2 else s * x > 3


MEANS = rl.Shewhart(n=2), rl.Shewhart(n=2, statistic="range")


@pytest.mark.parametrize(
    ("chart", "values", "words"),
    [
        (rl.Shewhart(), [-4], "was below the lower control limit (rule we1)"),
        (
            rl.Shewhart("we2", L=1.5),
            [-1.1, 0, -1.1],
            "2 of 3 points in a row were below the lower 1-sigma line",
        ),
        (rl.Shewhart("we2", head_start=[2.5]), [2.5], "(rule we2), counting the head start"),
        (rl.Shewhart("we4"), [0.1] * 8, "8 points in a row were above the centre line"),
        (
            rl.Shewhart("2-of-2-dr"),
            [4, -4],
            "2 points in a row were on or beyond either control limit",
        ),
        (rl.Shewhart("2-of-2-kl"), [-3, -4], "were on or below the lower control limit"),
        (rl.Shewhart("trend-3"), [0, 1, 2], "3 points in a row kept rising or kept falling"),
        (rl.Shewhart("alternate-4"), [0, 1, 0, 1], "4 points in a row went up and down in turn"),
        (rl.Shewhart("nelson7"), [0] * 15, "15 points in a row were between the 1-sigma lines"),
        (rl.Shewhart("nelson8"), [2, -2] * 4, "8 points in a row were outside the 1-sigma lines"),
        (rl.Shewhart("mr@2"), [-1, 1.5], "more than 2 sigmas from the one before"),
        (rl.CUSUM(0.5, 4), [-3, -3], "the lower cumulative sum was beyond its control limit"),
        (rl.EWMA(0.1, 30, shewhart=3), [4], "the sample itself was above the upper Shewhart limit"),
        (rl.Synthetic(2, 3), [2.5], "within 3 samples of the start or of another"),
        (rl.RunSum((0, 1, 2, 4), 4), [2.5, 2.5], "the sum of scores reached 4"),
        (
            rl.Westgard("r-4s"),
            [[2.5, -2.5]],
            "one control was above the upper 2-sigma line and another",
        ),
        (rl.Westgard("range-4s"), [[2.5, -2.5]], "the controls spanned more than 4 sigmas"),
        (
            rl.Westgard("2-2s"),
            [[-2.9, 2.5], [2.1, -2.9]],
            "2 points in a row were beyond the same 2-sigma line",
        ),
        (rl.Joint(*MEANS), [[-3, 3]], "the sample range was above the upper control limit"),
        (Named(), [-3], 'the rule "upper" fired'),
        (Named(), [2, 2], "the chart's own rule fired"),
    ],
)
def test_rules_in_words(chart, values, words):
    run = chart.monitor(values, center=0, sigma=1)
    assert words in reason(run, run.signals[0])


def test_a_count_of_trials():
    words = what_signalled(rl.monitor("g", [20, 900], center=20))
    assert "where the number of trials to an event was above" in words


def test_the_lower_panel_of_a_pair():
    run = rl.monitor("xbar-r", [[0, 0.1], [-3, 3]], center=0, sigma=1)
    assert "sample 2, where the range was above the upper control limit." in what_signalled(run)
