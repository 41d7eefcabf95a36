"""The checks of notebook 9, which run.py runs on the notebook's own variables."""

# %% after strikes
assert len(days) == 62 and limits[0] < 0 < limits[1] < days.max()
assert abs(days.std() / days.mean() - 1) < 0.1

# %% after exponential
assert np.isclose(rl.Shewhart().arl(dist="exponential"), np.exp(4), rtol=1e-10)

# %% after skewness
kappa = sp.Symbol("kappa", positive=True)


def cumulant(r):
    return sp.solve(sp.Eq(kappa, (1 - lam) ** r * kappa + lam**r), kappa, simplify=False)[0]


assert sp.cancel(cumulant(3) ** 2 / cumulant(2) ** 3 - share**2) == 0
assert (share / sp.sqrt(lam)).subs(lam, 0) == 2 * sp.sqrt(2) / 3

# %% after arl0-by-skewness
assert np.allclose(arl0s["precedence"], precedence.arl(), rtol=1e-9)
assert np.allclose(arl0s["EWMA, λ = 0.05"], 370, rtol=0.01)

# %% after two-sides
assert abs(lengths.mean() - computed) < 4 * stats.sem(lengths)
assert above > 0.75

# %% after detection
assert curves.loc[[-1, 0.5, 1]].idxmin(axis=1).tolist() == ["Shewhart", *["EWMA, λ = 0.05"] * 2]

# %% after spread
assert curves.idxmax().tolist() == [0.95, 1, 1, 0.5]

# %% after variances
for lengths in simulated:
    assert lengths.mean() < 370 - 10 * stats.sem(lengths)

# %% after size-needed
assert (
    rl.Shewhart().arl(dist=f"gamma({least - 1})") < 300 < rl.Shewhart().arl(dist=f"gamma({least})")
)

# %% after slowest-shift
before, after = chart.arl([0.9 * d, 1.1 * d], dist="exponential")
assert np.isclose(peak, 739, rtol=1e-8)
assert before < peak > after

# %% after unbiased
for each in unbiased.values():
    lower, upper = each.limits
    assert np.isclose(lower * np.exp(-lower), upper * np.exp(-upper), rtol=1e-7)

# %% after kurtosis
assert abs(squares.mean() - (2 / 4 + 3 / 5)) < 4 * stats.sem(squares)
