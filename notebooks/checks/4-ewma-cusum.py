"""The checks of notebook 4, which run.py runs on the notebook's own variables."""

# %% after nile
before = flow.loc[:1895]
smoothed = before.mean()
for volume in flow.loc[1896:1905]:
    smoothed = 0.9 * smoothed + 0.1 * volume
assert np.isclose(run.statistic[-1], smoothed)
assert 1899 <= 1895 + run.first_signal <= 1905

# %% after exponential-simulated
assert abs(S.mean() - exact) < 4 * S.stderr

# %% after settled-variance
assert np.isclose(rl.EWMA(0.1, 3).limit, 3 * float(sp.sqrt(settled.subs(lam, 0.1))))

# %% after by-nodes
assert np.isclose(by_nodes(usual, 41), usual.arl(), rtol=1e-10)
assert abs(S.mean() - usual.arl()) < 4 * S.stderr

# %% after negative-arl
assert by_nodes(slow, 40) < 0
assert [round(by_nodes(slow, nodes)) for nodes in (53, 101)] == [87, 5564]

# %% after richardson
assert abs(combined - usual.arl()) < abs(by_chain(usual, 1001) - usual.arl())

# %% after normal-cusum
assert np.isclose(answer, rl.CUSUM(k=0.5, h=4, sided="upper").arl(), rtol=1e-10)

# %% after head-start
assert sp.simplify(solution.subs(x, 0) - solution - (sp.exp(x) - 1)) == 0
started = rl.CUSUM(k=2, h=2, sided="upper", head_start=2)
S = rl.simulate(started, stats.expon(), reps=50_000, rng=1)
assert abs(S.mean() - solution.subs({x: 2, k: 2, h: 2})) < 4 * S.stderr
