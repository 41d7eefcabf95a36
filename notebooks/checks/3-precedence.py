"""The checks of notebook 3, which run.py runs on the notebook's own variables."""

# %% after beta-moments
u = sp.Symbol("u")
density = u**2 * (1 - u) ** 6 / sp.integrate(u**2 * (1 - u) ** 6, (u, 0, 1))  # m = 9 and a = 3
for i in (-2, -1, 1, 2):
    assert sp.integrate(sp.expand(u**i * density), (u, 0, 1)) == power.subs({m: 9, a: 3, r: i})

# %% after one-limit
for rank, chart in one_limit.items():
    assert chart.far() == far.subs({m: 100, a: rank})
    assert np.isclose(chart.arl(), float(arl.subs({m: 100, a: rank})), rtol=1e-10)

# %% after full-chart
assert np.isclose(by_hand, chart.arl(), rtol=1e-9)

# %% after three-distributions
for S in simulated.values():
    assert abs(S.mean() - by_hand) < 4 * S.stderr

# %% after integral
for each in (small, chart):
    integral = each.integral("arl")
    function = sp.lambdify(integral.variables, integral.function, "math")
    value = integrate.dblquad(function, 0, 1, 0, lambda y: y, epsabs=0, epsrel=1e-10)[0]
    assert np.isclose(value, each.arl(), rtol=1e-9)

# %% after far-formula
assert rate.subs({m: 50, a: 4}) == rl.Precedence(50, 3, 4).far()
assert rl.precedence_far(m, 5, a, rule="2-of-2-dr").subs({m: M, a: A}) == chart.far()

# %% after tail
assert np.isclose(float(tail.subs({p: 0.1, k: 100})), given.sf(100), rtol=1e-10)
wait = rl.waiting_time("2-of-2-dr", {"U": p, "inside": 1 - p})
assert np.isclose(float(wait.sf(k).subs({p: 0.1, k: 100})), given.sf(100), rtol=1e-10)

# %% after guarantee
for each in (chart, safe):
    short = is_short[each.a]
    assert abs(short.mean() - each.conditional_arl().cdf(370)) < 4 * stats.sem(short)

# %% after two-limits
for rank in (1, 4):
    assert np.isclose(rl.Precedence(100, 1, rank).arl(), float(both.subs({m: 100, a: rank})))

# %% after finite-sdrl
assert sdrl[8] == np.inf > sdrl[9]

# %% after reference-size
fewer, enough = (
    rl.Precedence(each, 1, 1, sided="lower").conditional_arl().sf(370) for each in (size - 1, size)
)
assert fewer < 0.9 <= enough
