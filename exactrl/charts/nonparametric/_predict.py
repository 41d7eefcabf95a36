"""Compiled decorrelation: the best linear predictor from autocovariances, and its whitened error.

With w lags of p variables, `gamma[k, (w - s) p + l]` is Cov(X[t + s, l], X[t, k]), `past` has the
last w observations, newest first, and row i of `weights` predicts variable i from `past`.
"""

import math

from exactrl.numerics._compile import kernel
from exactrl.numerics._types import Floats, Ints

_TINY = 1e-10  # a share of the variance below which a matrix counts as not positive definite


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@kernel
def _subtract(row: Floats, gains: Floats, matrix: Floats, first: int) -> None:
    """Take gains @ matrix[:, first:] from a row, three rows at a pass where there are three."""
    k = 0
    while k + 3 <= len(gains):
        a, b, c = matrix[k, first:], matrix[k + 1, first:], matrix[k + 2, first:]
        x, y, z = gains[k], gains[k + 1], gains[k + 2]
        for j in range(len(row)):
            row[j] -= x * a[j] + y * b[j] + z * c[j]
        k += 3
    for rest in range(k, len(gains)):
        a, x = matrix[rest, first:], gains[rest]
        for j in range(len(row)):
            row[j] -= x * a[j]


@kernel
def _levinson(gamma: Floats, order: int, weights: Floats, white: Floats) -> int:
    w = len(gamma) - 1
    variance, reached = gamma[w], 0
    for m in range(order):
        delta = gamma[w - m - 1]
        for j in range(m):
            delta -= weights[j] * gamma[w - m + j]
        k = delta / variance
        if not variance - k * delta > _TINY * gamma[w]:
            break
        for j in range((m + 1) // 2):
            near, far = weights[j], weights[m - 1 - j]
            weights[j], weights[m - 1 - j] = near - k * far, far - k * near
        weights[m], variance, reached = k, variance - k * delta, m + 1
    white[0, 0] = 1 / math.sqrt(variance)
    return reached


@kernel
def _factor(matrix: Floats, out: Floats, gamma: Floats) -> bool:
    """L D L', with 1 / D on the diagonal and L D above it; False unless positive definite."""
    p = len(matrix)
    for i in range(p):
        for k in range(i + 1):
            value = matrix[i, k]
            for j in range(k):
                value -= out[j, i] * out[k, j]
            if k < i:
                out[k, i], out[i, k] = value, value * out[k, k]
            elif value > _TINY * gamma[i, gamma.shape[1] - p + i]:
                out[i, i] = 1 / value
            else:
                return False
    return True


@kernel
def _divide(rows: Floats, factors: Floats) -> None:
    """Multiply on the right by the inverse of a factored matrix."""
    p = len(rows)
    for r in range(p):
        for i in range(p):
            for j in range(i):
                rows[r, i] -= factors[i, j] * rows[r, j]
        for i in range(p - 1, -1, -1):
            value = rows[r, i] * factors[i, i]
            for j in range(i + 1, p):
                value -= factors[j, i] * rows[r, j]
            rows[r, i] = value


@kernel
def _inverse_root(a: Floats, vectors: Floats, out: Floats) -> None:
    """The symmetric inverse square root, by Jacobi's rotations, which overwrite `a`."""
    p = len(a)
    for i in range(p):
        for k in range(p):
            vectors[i, k] = 1.0 if i == k else 0.0
    for _ in range(30):
        turned = False
        for i in range(p):
            for k in range(i):
                if a[i, k] * a[i, k] <= 1e-26 * a[i, i] * a[k, k]:
                    continue
                turned, ratio = True, (a[i, i] - a[k, k]) / (2 * a[i, k])
                t = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio * ratio))
                c = 1 / math.sqrt(1 + t * t)
                s = t * c
                for j in range(p):
                    a[j, k], a[j, i] = c * a[j, k] - s * a[j, i], s * a[j, k] + c * a[j, i]
                for j in range(p):
                    a[k, j], a[i, j] = c * a[k, j] - s * a[i, j], s * a[k, j] + c * a[i, j]
                    u, v = vectors[k, j], vectors[i, j]
                    vectors[k, j], vectors[i, j] = c * u - s * v, s * u + c * v
        if not turned:
            break
    for j in range(p):
        a[j, j] = 1 / math.sqrt(a[j, j])
    for i in range(p):
        for k in range(p):
            value = 0.0
            for j in range(p):
                value += vectors[j, i] * vectors[j, k] * a[j, j]
            out[i, k] = value


@kernel
def predictor(
    gamma: Floats, order: int, weights: Floats, white: Floats, rows: Floats, squares: Floats
) -> int:
    """Fill in the weights and the whitening matrix, by Whittle's (1963) recursion.

    Returns the longest order, up to the one asked for, whose covariance is positive definite.
    `rows`, two arrays like `weights`, and `squares`, eight p by p arrays, are room to work in.
    """
    p, size = weights.shape
    if p == 1:
        return _levinson(gamma[0], order, weights[0], white)
    back, old = rows[0], rows[1]
    v, u, v_factors, u_factors = squares[0], squares[1], squares[2], squares[3]
    delta, forward, backward, trial = squares[4], squares[5], squares[6], squares[7]
    for i in range(p):
        for k in range(p):
            v[i, k] = u[i, k] = gamma[k, size + i]
    reached = 0
    if _factor(v, v_factors, gamma):
        for m in range(order):
            used, at = m * p, size - m * p
            if not _factor(u, u_factors, gamma):
                break
            for i in range(p):
                for k in range(p):
                    value = gamma[k, at - p + i] - _dot(weights[i, :used], gamma[k, at:])
                    delta[i, k] = forward[i, k] = backward[k, i] = value
            _divide(forward, u_factors)
            _divide(backward, v_factors)
            for i in range(p):
                for k in range(p):
                    trial[i, k] = v[i, k]
                    for j in range(p):
                        trial[i, k] -= forward[i, j] * delta[k, j]
                        u[i, k] -= backward[i, j] * delta[j, k]
            if not _factor(trial, v_factors, gamma):
                break
            for i in range(p):
                for j in range(used):
                    old[i, j] = weights[i, j]
            for i in range(p):
                for k in range(p):
                    weights[i, used + k], v[i, k] = forward[i, k], trial[i, k]
                    back[i, at - p + k] = backward[i, k]
                _subtract(weights[i, :used], forward[i], back, at)
            for i in range(p):
                _subtract(back[i, at:], backward[i], old, 0)
            reached = m + 1
    _inverse_root(v, trial, white)
    return reached


@kernel
def whiten(
    x: Floats, mean: Floats, past: Floats, order: int, weights: Floats, white: Floats, work: Floats,
    out: Floats,
) -> None:  # fmt: skip
    """The standardised error of the prediction of x. `work` is longer than `past` by p."""
    p = len(x)
    for i in range(p):
        for s in range(order):
            work[p + s * p + i] = past[s * p + i] - mean[i]
    centred = work[p:]
    for i in range(p):
        value = x[i] - mean[i]
        for j in range(order * p):
            value -= weights[i, j] * centred[j]
        work[i] = value
    for i in range(p):
        value = 0.0
        for k in range(p):
            value += white[i, k] * work[k]
        out[i] = value


@kernel
def learn(x: Floats, count: int, mean: Floats, gamma: Floats, past: Floats, work: Floats) -> None:
    """Take in observation number `count`: equations (1) and (2) of both papers."""
    p = len(x)
    w = len(past) // p
    for i in range(p):
        mean[i] += (x[i] - mean[i]) / count
        work[i] = x[i] - mean[i]
    for s in range(w + 1):
        share, at = 1 / (count - s), (w - s) * p
        for k in range(p):
            old = work[k] if s == 0 else past[(s - 1) * p + k] - mean[k]
            for i in range(p):
                gamma[k, at + i] += share * (work[i] * old - gamma[k, at + i])


@kernel
def remember(x: Floats, past: Floats) -> None:
    p = len(x)
    for j in range(len(past) - 1, p - 1, -1):
        past[j] = past[j - p]
    for i in range(min(p, len(past))):
        past[i] = x[i]


@kernel
def decorrelate(
    data: Floats, mean: Floats, gamma: Floats, past: Floats, seen: int, weights: Floats,
    white: Floats, rows: Floats, squares: Floats, work: Floats, orders: Ints,
) -> None:  # fmt: skip
    """Replace series that follow `seen` observations by their errors, under fixed estimates."""
    p = data.shape[2]
    w = past.shape[1] // p
    for run in range(data.shape[0]):
        for t in range(data.shape[1]):
            if t == 0 or seen + t <= w:
                orders[run] = predictor(gamma[run], min(seen + t, w), weights, white, rows, squares)
            whiten(
                data[run, t], mean[run], past[run], orders[run], weights, white, work, squares[0, 0]
            )
            remember(data[run, t], past[run])
            for i in range(p):
                data[run, t, i] = squares[0, 0, i]
