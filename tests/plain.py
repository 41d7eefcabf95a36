"""The papers' charts as plain numpy loops over observations, straight from their formulas."""

import numpy as np
from scipy import linalg, optimize, signal, special, stats


def autocovariances(x, lags):
    centred = x - x.mean(axis=0)
    return [centred[s:].T @ centred[: len(x) - s] / (len(x) - s) for s in range(lags + 1)]


def decorrelated(x, past, mean, gamma):
    """The error of x given the observations before it, as many as keep the covariance definite."""
    p = len(x)
    for b in range(len(past), -1, -1):
        blocks = range(b + 1)
        sigma = np.block(
            [[gamma[i - k] if i >= k else gamma[k - i].T for k in blocks] for i in blocks]
        )
        try:
            np.linalg.cholesky(sigma)
        except np.linalg.LinAlgError:
            continue
        break
    weights = np.linalg.solve(sigma[:-p, :-p], sigma[:-p, -p:]).T
    sizes, vectors = np.linalg.eigh(gamma[0] - weights @ sigma[:-p, -p:])
    error = x - mean - weights @ (past[len(past) - b :] - mean).ravel()
    return vectors / np.sqrt(sizes) @ vectors.T @ error


def general(reference, data, k, h, categories, lags, learns=True, f0="uniform"):
    """The statistic of the G-CUSUM or G-MCUSUM; with lags None, there is no decorrelation."""
    series = np.concatenate([reference, data]).reshape(len(reference) + len(data), -1)
    m, p, w = len(reference), series.shape[1], lags or 0
    mean, gamma = series[:m].mean(axis=0), autocovariances(series[:m], w)

    def star(i, b):
        return (
            series[i] if lags is None else decorrelated(series[i], series[i - b : i], mean, gamma)
        )

    def cell(x, cuts):
        return np.ravel_multi_index((x > cuts).sum(axis=0), [categories] * p)

    def quantiles():
        return np.quantile(
            stars[:count], np.arange(1, categories) / categories, axis=0, method="weibull"
        )

    stars, count = np.empty(series.shape), m
    stars[:m] = [star(i, min(i, w)) for i in range(m)]
    counts = np.ones(categories**p)
    if f0 != "uniform":
        seen = [cell(x, cuts) for cuts in [quantiles()] for x in stars[:m]]
        counts = np.bincount(seen, minlength=2**p) + (f0 == "adaptive")
    if f0 == "two-way":  # of three variables: keep the pairs' margins, and remove the last term
        signs = np.array([1, -1, -1, 1, -1, 1, 1, -1])
        ends = 1e-9 - counts[signs > 0].min(), counts[signs < 0].min() - 1e-9
        counts = counts + signs * optimize.brentq(
            lambda t: signs @ np.log(counts + t * signs), *ends
        )
    observed = expected = np.zeros(len(counts))
    spring, statistics = 0, []
    for i in range(m, len(series)):
        x, f = star(i, spring), counts / counts.sum()
        y = np.arange(len(f)) == cell(x, quantiles())
        d = np.sum((observed - expected + y - f) ** 2 / (expected + f))
        shrink = max(d - k, 0) / d if d else 0
        observed, expected = (observed + y) * shrink, (expected + f) * shrink
        statistics.append(np.sum((observed - expected) ** 2 / expected) if shrink else 0)
        spring = min(spring + 1, w) if shrink else 0
        learns = learns and statistics[-1] <= h
        if learns:
            stars[count], count = x, count + 1
            mean = series[i] / count + mean * (count - 1) / count
            gamma = [
                (np.outer(series[i] - mean, series[i - s] - mean) + (count - s - 1) * old)
                / (count - s)
                for s, old in enumerate(gamma)
            ]
            counts = counts + y * (f0 == "adaptive")
    return np.array(statistics)


def self_starting(reference, data, k, h):
    known, learns, upper, lower, statistics = list(reference), True, 0, 0, []
    for x in data:
        n = len(known)
        t = (x - np.mean(known)) / np.std(known, ddof=1) * np.sqrt(n / (n + 1))
        z = np.sign(t) * stats.norm.isf(stats.t.sf(abs(t), n - 1))
        upper, lower = max(0, upper + z - k), min(0, lower + z + k)
        statistics.append(max(upper, -lower))
        learns = learns and statistics[-1] <= h
        known += [x] * bool(learns)
    return np.array(statistics)


def summed(lengths, k):
    sums = [0]
    for length in lengths:
        sums.append(max(0, sums[-1] + length - k))
    return np.array(sums[1:])


def rivals(reference, data, k, lags):
    """The statistics of COT, SC-COT and Z."""
    m, centred = len(reference), data - reference.mean(axis=0)
    squares = (centred @ np.linalg.inv(np.cov(reference.T, bias=True)) * centred).sum(axis=1)
    apart = [
        [decorrelated(x[t], x[t - lags : t], x[:m].mean(), gamma)[0] for t in range(m, len(x))]
        for x in np.concatenate([reference, data]).T[..., None]
        for gamma in [autocovariances(x[:m], lags)]
    ]
    return {
        "cot": summed(np.sqrt(squares), k),
        "sc-cot": summed(np.linalg.norm(apart, axis=0), k),
        "z": abs(centred / reference.std(axis=0)).max(axis=1),
    }


def residual_ewma(reference, data, p, q, lam, L):
    """The statistic and its widened and standard limits, on the most likely ARMA(p, q) model."""
    m, v = len(reference), 1 - lam

    def fitted(coefficients):
        ar, ma = ([1, *-part] for part in np.split(coefficients, [p]))
        if abs(np.roots(ar)).max() >= 0.99:
            return (np.inf,)
        psi = signal.lfilter(ma, ar, np.eye(1, 2000)[0])
        root = np.linalg.cholesky(linalg.toeplitz(np.correlate([*psi, *[0] * (m - 1)], psi)))
        one, y = linalg.solve_triangular(root, np.c_[np.ones(m), reference], lower=True).T
        mean = one @ y / (one @ one)
        sigma2 = np.mean((y - mean * one) ** 2)
        return m * np.log(sigma2) + 2 * np.log(np.diag(root)).sum(), ar, ma, mean, sigma2

    start = np.array([0.8, *[0.1] * (p + q - 1)])
    best = optimize.minimize(lambda c: fitted(c)[0], start, method="Nelder-Mead").x
    _, ar, ma, mean, sigma2 = fitted(best)
    errors = signal.lfilter(ar, ma, np.concatenate([reference, data]) - mean)[m:]
    slopes = sum(f.deriv()(v) / f(v) for f in map(np.polynomial.Polynomial, (ar, ma)))
    standard = L * np.sqrt(sigma2 * lam / (2 - lam))
    widened = standard * np.sqrt(1 + (p + q - 2 * v * slopes) / m)
    return signal.lfilter([lam], [1, -v], errors), widened, standard


def over_limits(m, n, j, a, b, dist=stats.norm, shift=0, scale=1):
    """A Gauss rule over a precedence chart's limits: the chances below and above, and weights."""
    mean, corners = dist.mean(), np.array([*dist.support(), dist.median()])
    kinks, (x, w) = (
        [*corners, *(mean + shift + scale * (corners - mean))],
        special.roots_legendre(14),
    )

    def side(tail, inverse, rank, count):
        cuts = [*np.linspace(0, 1, 31), *np.geomspace(1e-20, 0.03, 45)]
        cuts = np.log(np.unique([*cuts, *tail(kinks)])[1:])
        level = np.exp(cuts[:-1, None] + np.diff(cuts)[:, None] * (x + 1) / 2).ravel()
        with np.errstate(divide="ignore"):
            moved = tail(mean + (inverse(level) - mean - shift) / scale)
        weight = np.outer(np.diff(cuts), w).ravel() * level**count
        return level, special.betainc(rank, n + 1 - rank, moved), weight

    u, below, across = side(dist.cdf, dist.ppf, j, a)
    v, above, along = side(dist.sf, dist.isf, n + 1 - j, m + 1 - b)
    weights = np.outer(across, along) * np.maximum(1 - u[:, None] - v, 0) ** (b - a - 1)
    return below[:, None], above, weights / weights.sum()


def beyond(statistic, limit):
    """The points that signal, counted from 1."""
    return list(np.flatnonzero(abs(statistic) > limit) + 1)
