"""What goes to a worker arrives as the same law, or is refused."""

import copy
import pickle
import threading

import joblib
import numpy as np
import pytest
from scipy import stats

import exactrl as rl
from exactrl.montecarlo._batch import Job
from exactrl.montecarlo._runner import runner_of
from exactrl.montecarlo._shipping import Shipment

MIXTURE = stats.Mixture([stats.Normal(), stats.Normal(sigma=3)], weights=[0.95, 0.05])
ARL = 1 / (0.95 * 2 * stats.norm.sf(3) + 0.05 * 2 * stats.norm.sf(1))  # 54.26
COPIES = [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]


class Sampler:
    def __init__(self, dist):
        self.dist = dist

    def __call__(self, rng, size):
        return self.dist.icdf(rng.random(size))


class Forgetful:
    """A process and a chart in one, whose constant does not survive pickling."""

    constant = 1

    def __init__(self):
        self.constant = 3

    def __getstate__(self):
        return {}

    def __call__(self, rng, size):
        return self.constant * rng.standard_normal(size)

    def stream(self, reference):
        return self

    def update(self, x):
        return abs(x) > self.constant


def sent(chart, process, reference=None):
    job = Job.of(runner_of(chart), process, reference, 1, 50)
    return job, pickle.loads(pickle.dumps(Shipment.of(job)))


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_joblibs_processes_draw_from_the_right_law(backend):
    options = {"reps": 400, "rng": 1, "workers": 2}
    here = rl.simulate(rl.Shewhart(), MIXTURE, **options)
    with joblib.parallel_config(backend=backend):
        there = rl.simulate(rl.Shewhart(), MIXTURE, **options)
        with pytest.raises(ValueError, match="process is not the same on a worker"):
            rl.simulate(rl.Shewhart(), Forgetful(), **options)
    assert np.array_equal(there.lengths, here.lengths)
    assert abs(there.mean() - ARL) < 4 * there.stderr


def test_multiprocessing_goes_on_for_many_batches():
    def results():
        runs = rl.simulate(rl.EWMA(0.5, 1), reps=20_000, rng=1, workers=2)
        return runs.lengths.tolist(), rl.calibrate(rl.EWMA(0.5, 1), arl0=9, reps=200, rng=1).limit

    with joblib.parallel_config(backend="multiprocessing"):
        there = results()
    assert there == results()


@pytest.mark.parametrize("copied", COPIES)
def test_copies_keep_a_scipy_normal(copied):
    assert copied(rl.Shewhart().run_length(dist=MIXTURE)).mean() == pytest.approx(ARL, rel=1e-10)
    normal = stats.Normal(mu=2, sigma=3)
    for process in (
        rl.IID(MIXTURE),
        rl.IID(stats.truncate(normal, 0, 9)),
        rl.ARMAProcess(rl.ARMA([0.5]), MIXTURE),
        rl.as_process(Sampler(normal)),
    ):
        assert np.array_equal(copied(process).sample(50, rng=1), process.sample(50, rng=1))


@pytest.mark.parametrize(
    ("chart", "process", "reference"),
    [
        (rl.Shewhart("we", n=3), Sampler(stats.Normal(sigma=2)), 20),
        (rl.CUSUM(5, 3, statistic="poisson(4)"), "normal", None),
        (rl.EWMA(0.2, 2, statistic="poisson(4)"), stats.nbinom(4, 0.5), None),
        (rl.Precedence(50, 3, 9), "t(4)", None),
        (rl.ResidualEWMA(rl.ARMA([0.5], nobs=80), 0.2, 2), "arma(0.5)", None),
        (rl.GCUSUM(0.1, 5), "li-qiu-3", 100),
        (rl.MDSE(0.1, 2), "xue-qiu-4", 100),
        (rl.MEWMA(0.1, 5, p=2), "zi-normal(2)", None),
        (rl.Westgard("1-3s,2-2s", 2), "normal", None),
    ],
)
def test_sound_jobs_pass_the_check(chart, process, reference):
    job, arrived = sent(chart, process, reference)
    assert arrived.scores is not None
    assert np.array_equal(arrived(0, 8).lengths, job(0, 8).lengths)


def test_a_chart_that_pickling_changes_is_refused():
    with pytest.raises(ValueError, match="chart is not the same on a worker"):
        sent(Forgetful(), "normal")[1](0, 8)


def test_a_process_that_cannot_be_checked_or_sent_is_refused():
    own, lock = np.random.default_rng(0), threading.Lock()

    def unseeded(rng):
        while True:
            yield own.normal()

    def locked(rng, size):
        with lock:
            return rng.normal(size=size)

    with pytest.raises(ValueError, match="draw only from the rng"):
        sent(rl.Shewhart(), unseeded)
    with pytest.raises(ValueError, match="cannot be sent to a worker"):
        sent(rl.Shewhart(), locked)
