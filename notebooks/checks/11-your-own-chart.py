"""The checks of notebook 11, which run.py runs on the notebook's own variables."""

# %% after chain
assert small.run_length().chain().states == ("0", "1", "2", "3")

# %% after formula
assert abs(formula.subs({p: 2 * stats.norm.sf(2), H: 3}) / small.arl() - 1) < 1e-10

# %% after real-state
assert abs(ours / theirs - 1) < 1e-10

# %% after nile
assert years["new"] == 1899 < min(years["Shewhart"], years["EWMA, λ = 0.1"])
assert abs(formula.subs({p: 2 * stats.norm.sf(new.L), H: 10}) / 370 - 1) < 1e-9

# %% after first-table
assert first.to_frame().loc[[2, 3]].idxmin(axis=1).tolist() == ["new", "new"]

# %% after tuned
arls = second.to_frame()
assert arls.loc[2].idxmin() == "new" and 0.85 < arls.loc[2, "new"] / arls.loc[2, "CUSUM"] < 0.95
assert arls.loc[[0.5, 1]].idxmax(axis=1).tolist() == ["new", "new"]

# %% after delay
table = delays.to_frame()
assert table.iloc[0].idxmin() == "new" == table.iloc[-1].idxmax()
assert abs(table.iloc[-1]["new"] / new.arl(2, start="conditional") - 1) < 0.01

# %% after steady
assert set(steady.to_frame().idxmax(axis=1)) == {"new"}
sigma = flow.loc[:1895].diff().abs().mean() / 1.128  # from moving ranges
scores = (flow.loc[1896:1899] - flow.loc[:1895].mean()) / sigma
assert (abs(scores) > new.L).tolist() == [False, False, False, True]

# %% after early-alarms
assert abs(early["new"] - (1 - (1 - 2 * stats.norm.sf(new.L)) ** 10)) < 1e-10
assert early["new"] > 6 * max(early["EWMA"], early["CUSUM"])

# %% after no-head-start
assert abs((1 / p + formula).subs({p: 2 * stats.norm.sf(plain.L), H: 10}) / 370 - 1) < 1e-9
assert plain.arl(2) > tuned["CUSUM"].arl(2) and year == years["Shewhart"]

# %% after both-head-starts
assert "new" not in set(both.to_frame().loc[shifts[1:]].idxmin(axis=1))

# %% after best-h
assert 1 < best < 8 and by_h[best] > 1.5 * rival
assert max(by_h.values()) < 1.15 * by_h[best]

# %% after crosier
assert abs(OneSum(k=0.5, h=3.73).arl() - 167.973589665) < 1e-7  # as the R package spc gives
zero_state, steady_state = last.to_frame().eval("Crosier / usual")
assert round(zero_state, 2) == 0.95 and round(steady_state, 2) == 1
