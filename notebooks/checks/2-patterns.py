"""The checks of notebook 2, which run.py runs on the notebook's own variables."""

# %% after coin-diagrams
assert rl.waiting_time("HH", coin).check(two_heads)

# %% after recipe
assert T.check(arl)

# %% after listing
assert sp.expand(listed - (chain.start * chain.N**5 * chain.C)[0]) == 0

# %% after seven-states
assert len(seven) == 7 and "(2,3) (-2,2)" in seven.states

# %% after sets-of-rules
for rules, (_, ours, simulated, stderr) in rows.items():
    assert np.isclose(ours, rl.Shewhart(rules).arl(), rtol=1e-10)
    assert abs(simulated - ours) < 4 * stderr

# %% after trend
assert rl.Shewhart("trend-6").run_length(exact=True).pmf(6) == 2 / sp.factorial(6)

# %% after nelson
assert verdict

# %% after heads-in-a-row
w = sp.Function("w")
assert sp.simplify(sp.rsolve(p * w(k) - w(k - 1) - 1, w(k), {w(0): 0}) - in_a_row) == 0
assert all(rl.waiting_time("H" * i, coin).check(in_a_row.subs(k, i)) for i in range(1, 7))

# %% after best-pattern
assert max(wins, key=wins.get) == "THH" and wins["THH"] == sp.Rational(3, 4)

# %% after rates-add
assert T.check(1 / (1 / two_heads.subs(p, pL) + 1 / two_heads.subs(p, pU)))

# %% after largest-arl
assert np.isclose(rl.Shewhart("we", L=30).arl(), float(most), rtol=1e-10)
