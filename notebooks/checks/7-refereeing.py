"""The checks of notebook 7, which run.py runs on the notebook's own variables."""

# %% after faults
assert (len(cells), len(faults)) == (254, 3)

# %% after exact-far
for m, a in [(200, 29), (500, 78)]:
    assert far(m, a) == rl.Precedence(m, 5, a, rule="2-of-2-dr").far()

# %% after simulated
assert abs(S.mean() - computed) < 4 * S.stderr < abs(S.mean() - claimed.iloc[1])

# %% after other-distributions
wrong = cells6[cells6.verdict != "agrees"]
suspects = table6[(table6.rule == "2-of-2-dr") & table6["shift"].isin(wrong["shift"])]
as_normal = rl.verify(suspects.drop(columns="sdrl").assign(dist="normal"))
assert set(as_normal.verdict) == {"agrees"}

# %% after runs-needed
assert 1e9 < needed < 1e11

# %% after apley
assert apley.computed.astype(float).tolist() == [round(limit, 6)]

# %% after report
assert report.verdict.tolist() == ["agrees", "agrees", "wrong", "agrees"]
