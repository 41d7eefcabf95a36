"""The checks of notebook 12, which run.py runs on the notebook's own variables."""

# %% after wrong-formula
assert not T.check(claim)

# %% after right-formula
assert symmetric.check(claim.subs(pL, pU)) and T.check(corrected)

# %% after floats
assert true == sum(20**i for i in range(1, 11)) and abs(in_floats / true - 1) > 1e-6

# %% after balls
assert all(ball.contains(true) for ball in balls.values())
assert balls[100].rad() < 0.5 < balls[53].rad()

# %% after residuals
for row in rows.values():
    assert row["e"] < 1 and row["lower bound"] < chart.arl() < row["upper bound"]

# %% after bounds
assert 0 < high - low < 1e-30 * low and abs(low / chart.arl() - 1) < 1e-10

# %% after small-lambda
assert [round(end, 4) for end in slow.bounds()] == [4736.3213] * 2

# %% after verify
assert report.proved.all() and (report.verdict != "agrees").sum() == 3

# %% after no-proof
assert "digits" in reason

# %% after variance
assert [bool(two_heads.check(formula, of="var")) for formula in offered] == [True, False]
assert [formula.subs(p, sp.S.Half) for formula in offered] == [22, 22]

# %% after by-hand
assert e == sp.Rational(1, 20) and u[0] / (1 + e) < 6 < u[0] / (1 - e)

# %% after limit
assert at_most < 500 < at_least

# %% after median
assert before[1] < 0.5 < at[0]
