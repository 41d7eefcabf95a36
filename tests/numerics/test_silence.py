"""Ignoring warnings in one thread leaves the others, and the process, as they were."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA
from support import ROOT

import exactrl as rl
from exactrl.numerics._silence import recorded, silenced, this_process

SERIES = rl.as_process("arma(0.6;0.2)").sample(60, rng=1)


@pytest.mark.filterwarnings("error")
def test_blocks_that_overlap_in_two_threads():
    before = list(warnings.filters)
    entered, may_leave = threading.Event(), threading.Event()

    def other():
        with silenced():
            entered.set()
            may_leave.wait(60)
            warnings.warn("ignored, though the first block has ended", stacklevel=1)

    with ThreadPoolExecutor() as threads:
        try:
            with silenced(rl.DataWarning):
                pending = threads.submit(other)
                entered.wait(60)
                warnings.warn("ignored", rl.DataWarning, stacklevel=1)
                with pytest.raises(rl.TiesWarning):
                    warnings.warn("of another category", rl.TiesWarning, stacklevel=1)
            with pytest.raises(rl.DataWarning):
                warnings.warn("only the other thread ignores it", rl.DataWarning, stacklevel=1)
        finally:
            may_leave.set()
        pending.result()
    assert warnings.filters == before


def test_calls_from_threads_leave_warnings_on(tmp_path):
    chart, path = rl.CUSUM(0.5, 1), tmp_path / "run.json"
    rl.monitor(chart, SERIES, center=0, sigma=1, reset=True).save(path)
    calls = [
        lambda: rl.ARMA.fit(SERIES, (1, 0)),
        lambda: rl.load(path),
        lambda: rl.monitor(chart, SERIES, center=0, sigma=1, reset=True),
    ]
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda call: call(), calls * 6))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


def test_only_a_worker_process_swaps_the_filters():
    sources = (ROOT / "exactrl").rglob("*.py")
    assert [x.name for x in sources if "catch_warnings" in x.read_text()] == ["_silence.py"]
    filters = warnings.filters
    with recorded(this_process()):
        assert warnings.filters is filters
    with recorded(("elsewhere", 1)) as caught:
        warnings.warn("noted", stacklevel=1)
    assert [str(each.message) for each in caught] == ["noted"]
    assert warnings.filters is filters


@pytest.mark.filterwarnings("ignore")
def test_our_search_finds_the_fit_of_statsmodels():
    series = (SERIES - SERIES.mean()) / SERIES.std()
    theirs = ARIMA(series, order=(1, 0, 1), trend="c").fit().params
    ours = rl.ARMA.fit(series, (1, 1))
    found = [ours.mean, *ours.phi, -ours.theta[0], ours.sigma2]
    assert np.allclose(np.array(found, dtype=float), theirs, rtol=0, atol=1e-6)
