"""Panels in the square root of the distance from a branch point, against panels that shrink."""

import pytest

import exactrl as rl
from exactrl.solvers.integral.nystrom import _panel_layout, _panels
from tests.support import agrees, close

VARIANCE = {"statistic": "variance"}
CASES = {
    "a pole": (rl.EWMA(0.3, limits=(0.3, 2.2), n=2, **VARIANCE), {}),
    "a root beyond the limit": (rl.EWMA(0.5, limits=(0.251, 2), n=4, **VARIANCE), {"scale": 0.8}),
    "crowded roots": (rl.CUSUM(0.3, 1, n=4, sided="lower", **VARIANCE), {"scale": 0.5}),
    "a Shewhart limit": (rl.EWMA(0.4, 1.5, n=4, shewhart=2.5, **VARIANCE), {}),
    "a steady state": (
        rl.CUSUM(1.5, 3, n=6, sided="upper", **VARIANCE),
        {"scale": 1.2, "start": "conditional"},
    ),
    "two sums": (rl.CUSUM(0.5, 3), {"dist": "gamma(1.5)"}),
    "two sums from a large head start": (rl.CUSUM(0.5, 3, head_start=2.4), {"dist": "gamma(2.5)"}),
    "a curved carry": (rl.ShiryaevRoberts(0.5, 30), {"dist": "gamma(1.5)", "shift": 0.3}),
}


@pytest.mark.parametrize("case", CASES)
def test_both_kinds_of_panel_give_one_run_length(case, monkeypatch):
    chart, conditions = CASES[case]

    def figures():
        length = chart.run_length(**conditions)
        return length.mean(), length.std(), length.cdf(12)

    in_roots = figures()
    for module in (_panel_layout, _panels):
        monkeypatch.setattr(module, "removable_branch_points", lambda *arguments: [])
    assert all(map(close, in_roots, figures()))


def test_twenty_digits_need_few_nodes(monkeypatch):
    # The value is from panels that shrink towards every breakpoint, with 868 nodes and more.
    monkeypatch.setattr("exactrl.solvers.integral._refinement.MAX_LONG_NODES", 300)
    chart = rl.EWMA(0.1, limits=(0.6, 1.55), n=4, **VARIANCE)
    assert agrees(chart.arl(digits=20), "251.82049078917917278927")
