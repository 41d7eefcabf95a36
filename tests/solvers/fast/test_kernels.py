"""Each tuned kernel against the general solver, which answers when the kernels are switched off."""

import numpy as np
import pytest

import exactrl as rl
from exactrl.numerics._arithmetic import DOUBLE, Ball
from exactrl.solvers.fast._hook import fast_path, general_route
from exactrl.solvers.fast._many_normals import many_normals
from exactrl.solvers.fast._many_normals_in_balls import many_normals_in_balls
from tests.support import close

ARLS = {
    "EWMA, folded": (rl.EWMA(0.1, 2.7), {}),
    "EWMA, shifted": (rl.EWMA(0.3, 2.5, n=4), {"shift": 0.4, "scale": 1.2}),
    "EWMA, two matrices": (rl.EWMA(0.02, 2.3), {"shift": -0.3}),
    "EWMA, folded in two matrices": (rl.EWMA(0.001, 2), {}),
    "EWMA, head start": (rl.EWMA(0.1, 2.7, head_start=-1), {}),
    "EWMA, varying limits": (rl.EWMA(0.1, 2.7, varying=True), {"shift": 0.5}),
    "CUSUM, upper": (rl.CUSUM(0.5, 4, sided="upper"), {}),
    "CUSUM, lower": (rl.CUSUM(0.25, 8, sided="lower"), {"shift": -0.5, "scale": 0.9}),
    "CUSUM, two sums": (rl.CUSUM(0.5, 5), {}),
    "CUSUM, two sums, shifted": (rl.CUSUM(0.5, 4), {"shift": 0.7}),
    "precedence": (rl.Precedence(125, 5, 19, rule="2-of-2-dr"), {"shift": 0.5}),
}


@pytest.mark.parametrize("case", ARLS)
def test_an_arl_is_within_its_error_of_the_general_one(case):
    chart, change = ARLS[case]
    arl, error = chart.run_length(**change)._law.quick_mean()
    with general_route():
        general = chart.run_length(**change)
        assert general._law.quick_mean() is None
        assert abs(arl - general.mean()) <= error + general.error
    assert error < 1e-10 * arl
    assert chart.arl(**change) == arl


@pytest.mark.parametrize("chart", [rl.EWMA(0.1, 7), rl.CUSUM(0.5, 40), rl.EWMA(0.1, 2.7, n=1000)])
def test_a_kernel_declines_what_it_cannot_vouch_for(chart):
    assert chart.run_length(0.5 if chart.n > 1 else 0)._law.quick_mean() is None


@pytest.mark.parametrize(
    "chart",
    [
        rl.EWMA(0.2, 2.7),
        rl.EWMA(0.4, 2.7, varying=True),
        rl.EWMA(0.2, 2.5, sided="lower", barrier=None),
        rl.CUSUM(0.5, 4, sided="upper"),
        rl.CUSUM(0.5, 4, head_start=1),
    ],
    ids=str,
)
def test_many_normal_laws_at_once(chart):
    def measure(run):
        return [*run.moments(2), *run.probabilities(DOUBLE, "cdf", [1, 30])]

    scheme, points = chart._scheme(), chart._timeline()
    offsets, factors = np.linspace(-0.4, 0.4, 7), np.linspace(1.3, 0.8, 7)
    with DOUBLE.active():
        groups = many_normals(scheme, points, offsets, factors, measure, DOUBLE.aim)
        together = scheme.measured(DOUBLE, points, offsets, factors, measure)
        with general_route():
            assert many_normals(scheme, points, offsets, factors, measure, DOUBLE.aim) is None
            one_by_one = scheme.measured(DOUBLE, points, offsets, factors, measure)
    assert sum(len(numbers) for numbers, _ in groups) == len(offsets)
    assert all(map(close, together.ravel(), one_by_one.ravel()))


def test_kernels_come_back_after_an_error():
    kernel = fast_path(lambda: 1)
    with pytest.raises(ZeroDivisionError), general_route():
        assert kernel() is None
        raise ZeroDivisionError
    assert kernel() == 1


@pytest.mark.parametrize(
    "chart",
    [
        rl.EWMA(0.2, 2.7, head_start=0.5),
        rl.EWMA(0.5, 2, sided="lower", barrier=None),
        rl.EWMA(0.3, 2.5, sided="upper", barrier=-1),
        rl.CUSUM(0.5, 4, sided="upper"),
        rl.CUSUM(0.5, 4, head_start=1),
    ],
    ids=str,
)
def test_many_normal_laws_in_balls(chart):
    def measure(run):
        return [*run.moments(2), *run.moments(1, 1)]

    ar, scheme, points = Ball(30, 28, 170), chart._scheme(), chart._timeline(0.1, 1.1)
    with ar.active():
        offsets, factors = ar.array(np.linspace(-0.6, 0.6, 4)), ar.array([1.25, 1.25, 0.75, 1.25])
        digits = np.full(4, ar.aim)
        groups = many_normals_in_balls(ar, scheme, points, offsets, factors, measure, digits)
        with general_route():
            one_by_one = scheme.measured(ar, points, offsets, factors, measure)
        assert sorted(len(laws) for laws, _ in groups) == [1, 3]
        for laws, values in groups:
            assert ar.magnitude(values / one_by_one[:, laws] - 1).max() < -ar.aim


def test_balls_leave_probabilities_and_very_long_runs_to_the_general_solver():
    ar, chart = Ball(20, 18, 130), rl.EWMA(0.5, 2.7)
    with ar.active():
        laws = chart._scheme(), chart._timeline(), ar.zeros(2), ar.array([1, 0.25])

        def served(measure):
            groups = many_normals_in_balls(ar, *laws, measure, np.full(2, ar.aim))
            return [numbers.tolist() for numbers, _ in groups]

        assert served(lambda run: run.moments(1)) == [[0]]
        assert served(lambda run: run.probabilities(ar, "sf", [3])) == []
