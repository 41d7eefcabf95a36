"""The checks of notebook 10, which run.py runs on the notebook's own variables."""

# %% after c-chart
above = stats.poisson.sf(np.floor(means + 3 * np.sqrt(means)), means)
below = stats.poisson.cdf(np.ceil(means - 3 * np.sqrt(means)) - 1, means)
assert np.allclose(arl0s, 1 / (above + below), rtol=1e-10)

# %% after attainable
assert attainable[10] < 370 < attainable[11] == rl.Shewhart.design(statistic=counts, arl0=370).arl()

# %% after reference-value
assert round(float(k.subs({mu0: 4, mu1: 6})), 2) == 4.93

# %% after small-arl
small = rl.CUSUM(k=5, h=2, sided="upper", statistic=counts)
assert sp.cancel(formula - small.arl(exact=True)) == 0

# %% after design
assert (cusum.k, cusum.h) == (5, 9)
assert abs(np.mean(lengths) - cusum.arl()) < 4 * stats.sem(lengths)

# %% after comparison
assert cusum.arl(scale=1.5) < rivals["a count above 10"].arl(scale=1.5) / 2

# %% after false-rejection
assert sp.expand(pfr - rl.Westgard("1-3s,2-2s,r-4s", n=2).false_rejection(exact=True)) == 0

# %% after westgard
for name, lab in zip(names, labs, strict=True):
    assert np.isclose(lab.arl() * lab.false_rejection(), 1) == ("2-2s" not in name)

# %% after coin
assert np.isclose(p / attainable[10] + (1 - p) / attainable[11], 1 / 370, rtol=1e-10)

# %% after reaching
data = [3, 9, 9, 6, 6]  # the sums are 0, 4, 8, 9 and 10
assert (reaching.monitor(data).first_signal, cusum.monitor(data).first_signal) == (4, 5)
assert reaching.arl() < cusum.arl() * 2 / 3

# %% after fall
mu = sp.Symbol("mu", positive=True)
assert sp.solve(mu - 3 * sp.sqrt(mu)) == [9]
assert np.isclose(blind, 1 / stats.poisson.sf(10, 2), rtol=1e-10)
assert lower.arl() >= 370
assert lower.arl(scale=0.5) < 10

# %% after same-arl0
assert np.isclose(single.L, stats.norm.isf((1 - np.sqrt(1 - 1 / five.arl())) / 2), rtol=1e-9)
assert np.allclose(single.arl([1, 3]) / five.arl([1, 3]), [2, 1], rtol=0.1)
