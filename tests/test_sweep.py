"""Quick calls of the sweep still give their kept values, and the sweep notices when they do not."""

import importlib
import sys

import pytest
from support import ROOT


@pytest.fixture
def sweep(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("sweep")


def test_quick_calls_give_their_kept_values(sweep):
    kept, compared = sweep.read(sweep.KEPT), 0
    for call in sweep.calls()[:90]:
        record = kept[call.text]
        if record.outcome == "answered" and record.seconds < 0.05:
            result = sweep.evaluate(call.text)
            assert sweep.difference(call, result, record) is None, (result, record.value)
            compared += 1
    assert compared > 40


@pytest.mark.parametrize(
    ("value", "kept", "accuracy", "same"),
    [
        ("370.00000001", "370.0", 1e-10, True),
        ("370.0000001", "370.0", 1e-10, False),
        ("1.00000000000000000001", "1", 1e-29, False),
        ("inf", "inf", 1e-10, True),
        ("1e300", "inf", 1e-10, False),
        ("0.1 2.7", "0.1", 1e-10, False),
    ],
)
def test_values_are_compared_to_their_promised_accuracy(sweep, value, kept, accuracy, same):
    assert sweep.agree(value, kept, accuracy) == same


@pytest.mark.skipif(sys.platform != "linux", reason="the workers need Linux's limits")
@pytest.mark.parametrize(
    ("text", "limit", "outcome"),
    [
        ("rl.Shewhart().arl()", 60, "answered"),
        ("rl.EWMA(lam=7, L=3)", 60, "refused"),
        ("int('not a refusal of ours')", 60, "crashed"),
        ("float('nan')", 60, "crashed"),
        ("sum(iter(int, 1))", 0.1, "stopped"),
    ],
)
def test_each_outcome_is_told_from_the_others(sweep, text, limit, outcome):
    assert sweep.run(text, limit).outcome == outcome
