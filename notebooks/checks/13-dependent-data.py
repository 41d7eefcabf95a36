"""The checks of notebook 13, which run.py runs on the notebook's own variables."""

# %% after data
assert (len(anomaly), len(reference)) == (61 * 12, 30 * 12)
assert abs(fitted.phi[0] - np.corrcoef(reference[1:], reference[:-1])[0, 1]) < 0.01

# %% after naive
assert np.allclose(smoothed, pd.Series([0, *anomaly]).ewm(alpha=0.2, adjust=False).mean()[1:])
assert outside > 0.1

# %% after variance
lags = np.arange(300)
weights, correlations = 0.2 * 0.8**lags, 0.5 ** abs(lags - lags[:, None])
assert np.isclose(weights @ correlations @ weights, float(variance.subs({nu: 0.8, phi: 0.5})))
assert round(inflation.subs({nu: 0.8, phi: fitted.phi[0]})) == 6

# %% after shewhart
assert np.isclose(by_nodes(0.5), rl.Shewhart().arl(process=ar1(0.5)), rtol=1e-10)

# %% after arl0-by-phi
generator = np.random.default_rng(1)
x, z, t, lengths = generator.standard_normal(4000), np.zeros(4000), 0, []
while len(x):
    x = 0.5 * x + np.sqrt(0.75) * generator.standard_normal(len(x))
    z, t = 0.8 * z + 0.2 * x, t + 1
    goes_on = abs(z) <= ewma.limit
    lengths += [t] * np.sum(~goes_on)
    x, z = x[goes_on], z[goes_on]
assert abs(np.mean(lengths) - arl0s.loc[0.5, "EWMA, λ = 0.2"]) < 4 * stats.sem(lengths)
assert 0.5 < arl0s.loc[0.1, "EWMA, λ = 0.2"] / 370 < 0.65
assert arl0s["Shewhart"].idxmin() == 0

# %% after remedies
assert np.allclose(table.loc[0], 370)
three = table.iloc[:, :3]
assert three.loc[1].idxmax() == "residuals, λ = 0.2" == three.loc[3].idxmin()
assert three.loc[1].idxmin() == "residuals, λ = 0.05"
assert three.loc[1].min() > 7 * table.loc[1, "independent data, λ = 0.2"]

# %% after designed
assert years == [1972, 1973, 1982, 1983, 1997, 1998]

# %% after moving-range
from scipy import signal

noise = np.random.default_rng(1).normal(0, np.sqrt(0.75), (100, 2000))
ranges = abs(np.diff(signal.lfilter([1], [1, -0.5], noise)[:, 100:])).mean(axis=1)
limits = 3 * ranges / (2 / np.sqrt(np.pi))
assert abs(limits.mean() - narrow.L) < 4 * stats.sem(limits)
assert np.isclose(narrow.arl(process=ar1(0.5)), by_nodes(0.5, narrow.L), rtol=1e-10)

# %% after by-variance
assert arl0 > 3 * 370 and rescaled.L > wider.L

# %% after symmetry
assert np.isclose(by_nodes(0.7), rl.Shewhart().arl(process=ar1(-0.7)), rtol=1e-10)

# %% after second-order
assert observed < results[2][0] < results[1][0]
assert np.isclose(results[1][1], by_nodes(fitted.phi[0]), rtol=1e-9)
assert abs(results[2][1] / results[1][1] - 1) > 0.01
