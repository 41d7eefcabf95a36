"""The checks of notebook 1, which run.py runs on the notebook's own variables."""

# %% after moments
symbolic = rl.waiting_time("S", {"S": p, "N": 1 - p})  # wait for the letter S, a signal
assert symbolic.check(mean) and symbolic.check(variance, of="var")

# %% after three-ways
assert np.allclose(formulas, [T.mean(), T.std()], rtol=1e-10)
assert abs(S.mean() - T.mean()) < 4 * S.stderr

# %% after share-below-mean
assert abs(T.cdf(T.mean()) - share) < 0.001

# %% after no-memory
s, t = sp.symbols("s t")
assert sp.simplify((1 - p) ** (s + t) / (1 - p) ** s - (1 - p) ** t) == 0
assert np.isclose(T.sf(1050) / T.sf(1000), T.sf(50), rtol=1e-9)

# %% after limit-for-a-quantile
assert np.isclose(L, rl.Shewhart.design(quantile=(0.05, 100)).L, rtol=1e-9)

# %% after ten-charts
firsts = S.lengths.reshape(-1, 10).min(axis=1)
assert abs(firsts.mean() - answer) < 4 * stats.sem(firsts)
