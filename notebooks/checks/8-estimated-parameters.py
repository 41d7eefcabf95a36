"""The checks of notebook 8, which run.py runs on the notebook's own variables."""

# %% after expansion
assert sp.simplify(sp.log(own).diff(u).subs(truth)) == 0

# %% after users
assert abs(np.mean(users < 370) - arls.cdf(370)) < 4 * np.sqrt(0.25 / len(users))
assert abs(users.mean() - arls.mean()) < 4 * stats.sem(users)

# %% after few-values
for m, row in rows.items():
    assert np.isfinite([row["ARL0"], row["SDRL"]]).tolist() == [m - 1 > 9, m - 1 > 18]

# %% after moving-range
assert T.mean() == np.inf

# %% after phase-1-size
assert list(needed.values()) == [67, 1845]

# %% after guarantee
assert abs(share - 0.9) < 4 * np.sqrt(0.9 * 0.1 / len(users))

# %% after known-mean
assert np.isclose(answer, designed.L, rtol=1e-9)

# %% after known-sigma
assert np.isclose(answer, centred.mean(), rtol=1e-9)
assert centred.sf(370.4) == 0

# %% after ewma
assert np.isclose(unlucky, ewma.arl(stats.norm.ppf(0.95) / np.sqrt(125)), rtol=1e-8)
assert unlucky < centred.ppf(0.1) / 4

# %% after narrowed
assert narrow.L < 2.9
assert theirs.cdf(370) > 0.75
