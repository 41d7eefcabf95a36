"""The checks of notebook 5, which run.py runs on the notebook's own variables."""

# %% after problem
assert abs(S.mean() - plain.arl(process=correlated)) < 4 * S.stderr

# %% after wrong-model
from scipy import stats

assert np.isclose(ours, chart.true_variance(rl.ARMA(phi=[0.9])), rtol=1e-10)
assert abs(squares.mean() - ours) < 4 * stats.sem(squares)

# %% after excess
symbolic = rl.ResidualEWMA(rl.ARMA(phi=[phi], nobs=n), lam=1 - nu)
assert sp.simplify(symbolic.variance("lyapunov") - standard * (1 + excess)) == 0

# %% after true-arl
for kind, simulated in runs.items():
    each = rl.ResidualEWMA(chart.model, 0.1, plain.L, kind=kind)
    right_model = simulated[truths.index(0.85)]
    assert abs(right_model.mean() - each.arl()) < 4 * right_model.stderr
assert runs["widened"][truths.index(0.9)].mean() < 500 / 2

# %% after observations-needed
assert sp.ceiling(bound) == chart.nobs_needed(0.02)

# %% after moving-average
moving = rl.ResidualEWMA(rl.ARMA(theta=[theta], nobs=n), lam=1 - nu)
assert sp.simplify(moving.variance("lyapunov") / standard - 1 - excess.subs(phi, theta)) == 0

# %% after left-out
assert sp.simplify(left_out - 2 * nu**2 * (1 - phi**2) / (n * (1 - nu * phi) ** 2)) == 0

values = {phi: 0.5, nu: 0.9, n: 10_000}
error = np.sqrt(0.75 / 10_000)
half = rl.ResidualEWMA(rl.ARMA(phi=[0.5], nobs=10_000), lam=0.1)
average = np.mean([half.true_variance(rl.ARMA(phi=[0.5 + d])) for d in (-error, error)])
increase = average / half.standard_variance() - 1
assert np.isclose(increase, float((excess + left_out).subs(values)), rtol=0.01)
