"""The checks of notebook 6, which run.py runs on the notebook's own variables."""

# %% after prediction
assert list(weights) == [rho, 0, 0]

# %% after first-values
fixed = rl.QLCUSUM(k=0.1, h=100)  # the same chart, without decorrelation or learning
reference = np.arange(100.0)
assert np.allclose(fixed.monitor([1, 2], reference).statistic, values[:2])
assert np.allclose(fixed.monitor([1, 98], reference).statistic, values[::2])

# %% after early-alarms
assert abs(runs["one limit"].cdf(2) - 0.1) < 4 * runs["one limit"].cdf_stderr(2)

# %% after heavy-tails
for name, (normal, heavy) in results.items():
    alike = abs(normal.mean() - heavy.mean()) < 4 * np.hypot(normal.stderr, heavy.stderr)
    assert alike == (name == "MDSE")

# %% after runs-needed
assert 8000 < geometric.reps < 13_000
assert needed > 2 * geometric.reps

# %% after many-categories
x = np.random.default_rng(1).standard_normal((201, 3))
run = rl.GMCUSUM(k=0.1, h=100, f0="uniform", max_lag=5).monitor(x[200:], reference=x[:200])
assert np.isclose(run.statistic[0], float(first.subs({c: 2**3, k: 0.1})))

# %% after shortest-run
S = rl.simulate(signs, processes["normal"], shift=[0, 0, 1000, 0], reps=100, rng=1)
assert set(S.lengths) == {shortest}
assert 0 < signs.monitor(x).first_signal - 40 < shortest
