"""Simulating, calibrating and monitoring a chart that is only an update rule."""

import json
import math
import pickle

import joblib
import numpy as np
import pytest
from scipy.special import ndtr

import exactrl as rl
from exactrl.cli._main import main


class Page(rl.RecursiveChart):
    k: float
    h: float

    def start(self):
        return 0

    def update(self, s, x):
        s = max(0, s + x - self.k)
        return s, s > self.h


class OpaquePage(Page):
    """The same, in Python that cannot be traced."""

    def update(self, s, x):
        s = max(0, math.fsum([s, x, -self.k]))
        return s, s > self.h


class DerivedLimit(rl.RecursiveChart):
    """Only one of its two limits would follow an L that is left open."""

    L: float

    def __post_init__(self):
        object.__setattr__(self, "lower", -self.L)

    def start(self):
        return 0

    def update(self, state, x):
        return x, x > self.L or x < self.lower


class Chance(rl.RecursiveChart):
    """Its ARL falls as its constant rises."""

    limit: float

    def start(self):
        return 0

    def update(self, state, x):
        return x, abs(x) < self.limit


class SecondPoint(rl.RecursiveChart):
    """Its first point signals under no limit."""

    h: float

    def start(self):
        return False, 0

    def update(self, state, x):
        return (True, x), state[0] and x > self.h


class Logarithm(rl.RecursiveChart):
    """Half of its points give NaN, which passes no limit."""

    h: float

    def start(self):
        return 0

    def update(self, state, x):
        return 0, np.log(x) > self.h


class Timer(rl.RecursiveChart):
    h: int

    def start(self):
        return 0

    def update(self, count, x):
        return count + 1, count + 1 >= 10 * self.h


class OpaqueSizes(rl.AdaptiveShewhart):
    def update(self, state, x):
        return (math.fabs(x) > self.warning, x), abs(x) > self.L


SIZED = rl.AdaptiveShewhart(L=2.5, warning=1, sizes=(2, 5))
OPAQUE_SIZED = OpaqueSizes(L=2.5, warning=1, sizes=(2, 5))
# Under a centre of 0 and a sigma of 1 these plot 0.71, 1.41, 1.12, 0.45 and 2.83.
RAGGED = [[0, 1], [1.5, 0.5], [0, 1, 0.5, 0.5, 0.5], [0, 0, 1, 0, 0], [2, 2]]
QUIETLY = {"reps": 2000, "rng": 1, "workers": 1}


class TestSimulation:
    @pytest.mark.parametrize(
        ("k", "h", "options", "conditions"),
        [
            (0.5, 1.5, {}, {"shift": 0.3, "drift": 0.01, "tau": 3}),
            (0.5, 1.5, {"n": 3}, {"reference": 20, "estimator": "mean-range", "cap": 300}),
            (1.3, 1, {"statistic": "variance", "n": 4}, {"scale": 1.2}),
            (4.5, 3, {"statistic": "poisson(4)"}, {}),
            (3, 1, {"statistic": "sign", "n": 5}, {"process": "exponential"}),
        ],
    )
    @pytest.mark.filterwarnings("ignore::exactrl.CensoringWarning")
    def test_runs_are_those_of_our_own_cusum(self, k, h, options, conditions):
        ours = rl.simulate(rl.CUSUM(k, h, sided="upper", **options), **conditions, **QUIETLY)
        for kind in Page, OpaquePage:
            users = rl.simulate(kind(k, h, **options), **conditions, **QUIETLY)
            assert np.array_equal(users.lengths, ours.lengths)

    @pytest.mark.parametrize(
        ("chart", "conditions"),
        [
            (rl.Crosier(0.5, 2), {"shift": 0.5, "dist": "t(5)"}),
            (rl.Crosier(0.5, 2, n=4), {"shift": 0.2, "dist": "laplace", "tau": 4}),
            (rl.AdaptiveEWMA(0.2, 2, 0.7), {"shift": 0.5}),
            (rl.Synthetic(1.8, 3, True), {"scale": 1.3}),
            (rl.RunSum((0, 1, 2, 4), 4), {"shift": 0.5}),
            (SIZED, {"shift": 0.5}),
            (rl.AdaptiveShewhart(2, 1.3, sizes=(3, 6), statistic="sd", n=3), {"scale": 1.4}),
        ],
        ids=str,
    )
    @pytest.mark.filterwarnings("ignore::exactrl.DistWarning")
    def test_agrees_with_the_computed_run_length(self, chart, conditions):
        assert rl.cross_validate(chart, reps=20_000, rng=0, workers=1, **conditions)

    def test_sizes_of_an_update_that_cannot_be_traced(self):
        runs = [rl.simulate(x, shift=0.7, reference=30, **QUIETLY) for x in (SIZED, OPAQUE_SIZED)]
        assert np.array_equal(runs[0].lengths, runs[1].lengths)

    @pytest.mark.filterwarnings("ignore::exactrl.DistWarning")
    def test_varying_sizes_have_no_process_for_a_law_of_the_mean(self):
        with pytest.raises(ValueError, match="for a chart that varies its size, give process"):
            rl.cross_validate(SIZED, dist="t(5)")

    def test_runs_do_not_share_a_state_that_is_changed_in_place(self):
        class Remembering(Timer):
            def start(self):
                return []

            def update(self, points, x):
                points.append(x)
                return points, len(points) >= self.h

        assert set(rl.simulate(Remembering(5), **QUIETLY).lengths) == {5}

    def test_a_random_number_in_a_comparison_is_drawn_anew_at_each_point(self):
        noise = np.random.default_rng(0)

        class Jittered(Logarithm):
            def update(self, state, x):
                return 0, x > 100 * self.h + noise.uniform(0, 1e-6)

        with pytest.raises(rl.AccuracyError, match="may not draw random numbers"):
            Jittered(1).arl()
        assert Jittered(1)._runner()._compiled is None

    def test_in_other_processes(self):
        class Local(OpaquePage):  # which a worker cannot import
            pass

        charts = Local(0.5, 1), SIZED
        here = [rl.simulate(chart, shift=1, reps=200, rng=1).lengths for chart in charts]
        with joblib.parallel_config(backend="loky"):
            for chart, lengths in zip(charts, here, strict=True):
                there = rl.simulate(chart, shift=1, reps=200, rng=1, workers=2)
                assert np.array_equal(there.lengths, lengths)


class TestCalibration:
    def test_a_score_is_derived_where_the_state_ignores_the_limit(self):
        found = rl.calibrate(Page(0.5, 1), arl0=50, **QUIETLY)
        assert (
            found.limit == rl.calibrate(rl.CUSUM(0.5, 9, sided="upper"), arl0=50, **QUIETLY).limit
        )
        assert found.arl(found.limit) == found.arl0

    @pytest.mark.parametrize(
        ("chart", "arl_at"),
        [
            (rl.Crosier(0.5, 9), lambda h: rl.Crosier(0.5, h).arl()),
            (rl.Synthetic(3, 3), lambda L: rl.Synthetic(L, 3).arl()),
            (rl.AdaptiveShewhart(1, 1, sizes=(1, 3)), lambda L: 0.5 / ndtr(-L)),
            (OpaquePage(0.5, 0.5), lambda h: Page(0.5, h).arl()),
            (DerivedLimit(3), lambda L: 0.5 / ndtr(-L)),
            (Chance(0.5), lambda limit: 1 / (2 * ndtr(limit) - 1)),
            (Logarithm(0), lambda h: 1 / ndtr(-math.exp(h))),
            (SecondPoint(0), lambda h: 1 + 1 / ndtr(-h)),
        ],
        ids=lambda x: type(x).__name__,
    )
    def test_the_limit_has_the_arl_that_was_asked_for(self, chart, arl_at):
        found = rl.calibrate(chart, arl0=20, **QUIETLY)
        assert found.reached
        assert found.stderr < 0.7
        assert abs(arl_at(found.limit) - 20) < 4 * found.stderr

    def test_a_search_repeats_with_its_seed(self):
        limits = {rl.calibrate(rl.Synthetic(2, 3), arl0=20, **QUIETLY).limit for _ in range(2)}
        assert len(limits) == 1

    def test_a_whole_limit_jumps(self):
        with pytest.warns(rl.DesignWarning, match="jumps to 40"):
            found = rl.calibrate(Timer(9), arl0=35, **QUIETLY)
        assert (found.limit, found.arl0, found.reached) == (4, 40, False)

    def test_a_target_beyond_the_chart_is_refused(self):
        with pytest.raises(rl.AccuracyError, match="no limit"):
            rl.calibrate(OpaqueSizes(2.5, 2.5), arl0=3, reps=128, rng=1, workers=1)


class TestMonitoring:
    DATA = np.random.default_rng(3).normal(10.8, 2, (60, 2)).round(1)
    PHASE1 = np.random.default_rng(4).normal(10, 2, (25, 2)).round(1)
    OURS = rl.CUSUM(0.5, 2, sided="upper", n=2)

    @pytest.mark.parametrize("kind", [Page, OpaquePage])
    @pytest.mark.parametrize(
        "steps", [{}, {"reset": True}, {"reset": True, "stage": [1] * 30 + [2] * 30}]
    )
    @pytest.mark.filterwarnings("ignore::exactrl.DataWarning")
    def test_runs_are_those_of_our_own_cusum(self, kind, steps):
        reference = 12 if "stage" in steps else self.PHASE1
        ours = rl.monitor(self.OURS, self.DATA, reference, **steps)
        users = rl.monitor(kind(0.5, 2, n=2), self.DATA, reference, **steps)
        assert [x.sample for x in users.signals] == [x.sample for x in ours.signals] != []
        np.testing.assert_allclose(users.statistic, ours.statistic, atol=1e-12)
        assert users.limits == ((None, 2) if kind is Page else (None, None))

    @pytest.mark.parametrize(
        ("chart", "limits", "lines"),
        [
            (rl.Crosier(0.5, 4), (-4, 4), []),
            (rl.AdaptiveEWMA(0.1, 3, 0.7), (-0.7, 0.7), []),
            (rl.RunSum((0, 1, 2, 4), 4), (-4, 4), []),
            (rl.Synthetic(2, 3), (None, None), [-2, 0, 2]),
            (rl.AdaptiveShewhart(3, 1), (-3, 3), [-1, 0, 1]),
        ],
        ids=str,
    )
    def test_lines_are_read_off_the_update_and_drawn(self, chart, limits, lines):
        run = chart.monitor([0.5, -1, 2.5])
        assert run.limits == limits
        flat = [x.get_ydata()[0] for x in run.plot().lines if len(set(x.get_ydata())) == 1]
        assert set(flat) >= {*lines, *filter(None, limits)}
        assert sorted(run._lines.values()) == lines

    def test_plotted_pairs_and_named_signals(self):
        class Both(rl.RecursiveChart):
            h: float

            def start(self):
                return 0, 0

            def update(self, state, x):
                up, down = max(0, state[0] + x - 0.5), max(0, state[1] - x - 0.5)
                return (up, down), "rise" if up > self.h else "fall" if down > self.h else False

            def plotted(self, state):
                return state[0], -state[1]

        run = Both(2).monitor([1, 3, -4])
        assert run.statistic.tolist() == [0.5, 3, -3.5]
        assert [signal[:2] for signal in run.signals] == [(2, "rise"), (3, "fall")]
        assert run.limits == (-2, 2)

    def test_resuming_saving_and_pickling(self, tmp_path):
        chart = rl.Crosier(0.5, 2, n=2)
        whole, first = (chart.monitor(x, self.PHASE1) for x in (self.DATA, self.DATA[:25]))
        first.save(tmp_path / "run.json")
        for run in first, rl.load(tmp_path / "run.json"), pickle.loads(pickle.dumps(first)):
            resumed = run.resume(self.DATA[25:])
            assert resumed.signals == whole.signals != ()
            assert np.array_equal(resumed.statistic, whole.statistic)


@pytest.mark.parametrize("chart", [SIZED, OPAQUE_SIZED], ids=["traced", "untraced"])
class TestSamplesOfUnequalSize:
    def test_each_is_standardised_at_its_own_size(self, chart):
        padded = np.array([row + [np.nan] * (5 - len(row)) for row in RAGGED])
        for data in RAGGED, padded, padded[:, ::-1]:
            run = chart.monitor(data, center=0, sigma=1)
            assert run.statistic == pytest.approx([sum(x) / len(x) ** 0.5 for x in RAGGED])
            assert run.first_signal == 5

    def test_a_size_that_was_not_asked_for_is_refused(self, chart):
        with pytest.raises(ValueError, match=r"sample 3 has 2 value\(s\), but .* asks for 5"):
            chart.monitor([[0, 1], [1.5, 0.5], [0, 1]])
        with pytest.raises(ValueError, match="sample 2 of data has 6 values"):
            chart.monitor([[0, 1], [0] * 6])

    def test_a_reset_asks_for_the_first_size_again(self, chart):
        known = {"center": 0, "sigma": 1, "reset": True}
        run = rl.monitor(chart, RAGGED + RAGGED, **known)
        assert [signal.sample for signal in run.signals] == [5, 10]
        with pytest.raises(ValueError, match="sample 6 has 5"):
            rl.monitor(chart, [*RAGGED, [0, 0, 0, 0, 0]], **known)

    def test_phase1_of_equal_or_unequal_sizes(self, chart):
        equal = np.random.default_rng(0).normal(size=(20, 8))
        alike = rl.Shewhart(n=2).monitor(RAGGED[:1], equal)
        sd = (alike.limits[1] - alike.limits[0]) / 6
        expected = (0.5 - equal.mean()) / sd
        assert rl.monitor(chart, RAGGED[:1], equal).statistic[0] == pytest.approx(expected)
        unequal = [[1, 3], [0, 1, 2, 5, 2]]  # with the mean 2, and squares of 16 on 5 degrees
        run = rl.monitor(chart, [[3, 4]], unequal, estimator="pooled")
        assert run.statistic[0] == pytest.approx(1.5 * math.sqrt(2 / 3.2))

    def test_stages(self, chart):
        phase1 = [[-1, 0, 1], [1, 0, -1]]  # with the mean 0 and the pooled sigma 1
        data = phase1 + RAGGED + [[x + 10 for x in row] for row in phase1 + RAGGED]
        run = rl.monitor(chart, data, 2, stage=[1] * 7 + [2] * 7, estimator="pooled")
        assert [signal.sample for signal in run.signals] == [7, 14]

    def test_resuming(self, chart):
        for first in chart.monitor(RAGGED[:2]), rl.monitor(chart, RAGGED[:2], reset=True):
            assert first.resume(RAGGED[2:]).first_signal == 5

    def test_a_stream_says_the_next_size(self, chart):
        stream, sizes = chart.stream(), []
        for sample in RAGGED:
            sizes.append(stream.size)
            stream.update(sample)
        assert (sizes, stream.first_signal) == ([2, 2, 5, 5, 2], 5)
        with pytest.raises(ValueError, match="x must be 5 finite"):
            stream.update([1, 2])


def test_a_run_of_unequal_samples_is_saved(tmp_path):
    SIZED.monitor(RAGGED[:3], [[-1, 1], [1, 0, -1]], sigma=1).save(tmp_path / "run.json")
    assert rl.load(tmp_path / "run.json").resume(RAGGED[3:]).first_signal == 5


class TestStream:
    @pytest.mark.parametrize("kind", [Page, OpaquePage])
    @pytest.mark.parametrize(
        "known", [{"reference": TestMonitoring.PHASE1}, {"center": 10, "sigma": 2}]
    )
    def test_it_does_what_monitor_does(self, kind, known):
        chart = kind(0.5, 2, n=2)
        run, stream = (
            rl.monitor(chart, TestMonitoring.DATA, reset=True, **known),
            chart.stream(**known),
        )
        statistics, signals = [], []
        for sample in TestMonitoring.DATA:
            if stream.update(sample):
                signals.append(stream.count)
                stream.reset()
            statistics.append(stream.statistic)
        assert statistics == pytest.approx(run.statistic)
        assert signals == [signal.sample for signal in run.signals]
        assert (stream.first_signal, stream.limit) == (signals[0], run.limits[1])

    @pytest.mark.parametrize(
        ("chart", "known"),
        [
            (rl.Crosier(0.5, 3), {"center": 2, "sigma": 0.7}),
            (rl.Crosier(3, 3, statistic="poisson"), {"reference": [1, 2, 4, 3]}),
        ],
    )
    def test_saving_and_pickling(self, chart, known, tmp_path):
        stream = chart.stream(**known)
        stream.update(9)
        stream.reset()
        stream.update(4)
        stream.save(tmp_path / "stream.json")
        copies = rl.load(tmp_path / "stream.json"), pickle.loads(pickle.dumps(stream))
        expected = stream.update(5), stream.statistic, 1, 3
        for copy in copies:
            assert (copy.update(5), copy.statistic, copy.first_signal, copy.count) == expected

    @pytest.mark.parametrize("x", [math.nan, "a", [1, 2], 1.5])
    def test_a_bad_value_changes_nothing(self, x):
        stream = Page(3, 3, statistic="poisson(2)").stream()
        stream.update(5)
        with pytest.raises(ValueError, match="x must be"):
            stream.update(x)
        stream.update(4)
        assert (stream.count, stream.statistic) == (2, 3)


def test_the_command_reads_samples_of_unequal_size(tmp_path, capsys):
    rows = [f"{lot},{x}" for lot, sample in enumerate(RAGGED, 1) for x in sample]
    (tmp_path / "lots.csv").write_text("\n".join(["lot,x", *rows]))
    options = "--sample lot --L 2.5 --warning 1 --sizes 2,5 --center 0 --sigma 1 --format json"
    assert not main(["monitor", "adaptive-shewhart", str(tmp_path / "lots.csv"), *options.split()])
    assert json.loads(capsys.readouterr().out)["first_signal"] == 5
