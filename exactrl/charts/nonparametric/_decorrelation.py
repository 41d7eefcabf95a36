"""Compiled decorrelation of a stationary series of p variables.

An observation is replaced by the error of its best linear prediction from the last few, scaled to
have the identity as its covariance. Li and Qiu (2020) and Xue and Qiu (2021) write this with the
inverse of the past's covariance matrix. We get the same predictor from the recursion of Levinson
(1947) and Durbin (1960), or of Whittle (1963) for several variables, whose cost is the square of
the number of lags and not its cube.

With at most w lags, the arrays are these:

| array | contents |
| --- | --- |
| `gamma` | autocovariances: `gamma[k, (w - s) p + l]` is Cov(X[t + s, l], X[t, k]) |
| `past` | the last w observations in one row, newest first |
| `weights` | row i predicts variable i from `past`, both less their means |
| `whitener` | the inverse square root of the covariance of the prediction's error |

A kernel cannot allocate, so the matrix algebra is written out and works in the arrays it is given.
"""

import math

from exactrl.numerics._compile import kernel
from exactrl.numerics._types import Floats, Ints

# Estimated autocovariances need not be positive definite. A lag is refused if it would leave less
# than this share of a variable's variance unpredicted, since that is then mostly rounding error.
_LEAST_VARIANCE = 1e-10
# Jacobi's method converges quadratically, in well under 30 sweeps. It leaves alone an entry whose
# squared correlation is below 1e-26.
_MAX_SWEEPS = 30
_NEGLIGIBLE = 1e-26


@kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@kernel
def _subtract_rows(row: Floats, gains: Floats, matrix: Floats, first: int) -> None:
    """row -= gains @ matrix[:, first:], taking three of the matrix's rows at a pass for speed."""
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
def _factor(matrix: Floats, factors: Floats, gamma: Floats) -> bool:
    """Write a covariance matrix as L D L', and say whether it is safely positive definite.

    `factors` gets L below its diagonal, 1 / D on it, and the transpose of L D above it.
    """
    p = len(matrix)
    for i in range(p):
        for k in range(i + 1):
            value = matrix[i, k]
            for j in range(k):
                value -= factors[j, i] * factors[k, j]
            if k < i:
                factors[k, i] = value
                factors[i, k] = value * factors[k, k]
            elif value > _LEAST_VARIANCE * gamma[i, gamma.shape[1] - p + i]:
                factors[i, i] = 1 / value
            else:
                return False
    return True


@kernel
def _divide(rows: Floats, factors: Floats) -> None:
    """Multiply `rows` on the right by the inverse of the matrix that `_factor` has factored."""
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
def _diagonalise(a: Floats, vectors: Floats) -> None:
    """Make a symmetric matrix diagonal by Jacobi's rotations; `vectors` gets its eigenvectors.

    Each rotation, with tangent t, cosine c and sine s, sets one entry off the diagonal to 0.
    """
    p = len(a)
    for i in range(p):
        for k in range(p):
            vectors[i, k] = 1.0 if i == k else 0.0
    for _ in range(_MAX_SWEEPS):
        rotated = False
        for i in range(p):
            for k in range(i):
                if a[i, k] * a[i, k] <= _NEGLIGIBLE * a[i, i] * a[k, k]:
                    continue
                rotated = True
                ratio = (a[i, i] - a[k, k]) / (2 * a[i, k])
                t = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio * ratio))
                c = 1 / math.sqrt(1 + t * t)
                s = t * c
                for j in range(p):
                    a[j, k], a[j, i] = c * a[j, k] - s * a[j, i], s * a[j, k] + c * a[j, i]
                for j in range(p):
                    a[k, j], a[i, j] = c * a[k, j] - s * a[i, j], s * a[k, j] + c * a[i, j]
                    u, v = vectors[k, j], vectors[i, j]
                    vectors[k, j], vectors[i, j] = c * u - s * v, s * u + c * v
        if not rotated:
            break


@kernel
def _inverse_root(a: Floats, vectors: Floats, out: Floats) -> None:
    """The symmetric inverse square root of `a`, which is overwritten, as is `vectors`."""
    p = len(a)
    _diagonalise(a, vectors)
    for j in range(p):
        a[j, j] = 1 / math.sqrt(a[j, j])
    for i in range(p):
        for k in range(p):
            value = 0.0
            for j in range(p):
                value += vectors[j, i] * vectors[j, k] * a[j, j]
            out[i, k] = value


@kernel
def _levinson_durbin(gamma: Floats, lags: int, weights: Floats, whitener: Floats) -> int:
    """`fit_predictor` for one variable. Each pass adds a lag, with its partial autocorrelation."""
    w = len(gamma) - 1
    variance, reached = gamma[w], 0
    for m in range(lags):
        covariance = gamma[w - m - 1]  # of the prediction's error with the value m + 1 steps back
        for j in range(m):
            covariance -= weights[j] * gamma[w - m + j]
        partial = covariance / variance
        if not variance - partial * covariance > _LEAST_VARIANCE * gamma[w]:
            break
        for j in range((m + 1) // 2):
            near, far = weights[j], weights[m - 1 - j]
            weights[j] = near - partial * far
            weights[m - 1 - j] = far - partial * near
        weights[m] = partial
        variance -= partial * covariance
        reached = m + 1
    whitener[0, 0] = 1 / math.sqrt(variance)
    return reached


@kernel
def _covariance(gamma: Floats, first: Floats, second: Floats) -> None:
    """Copy the covariance matrix at lag 0 into two arrays."""
    p = len(gamma)
    for i in range(p):
        for k in range(p):
            first[i, k] = second[i, k] = gamma[k, gamma.shape[1] - p + i]


@kernel
def _whittle(
    gamma: Floats, lags: int, weights: Floats, whitener: Floats, rows: Floats, squares: Floats
) -> int:
    """`fit_predictor` for several variables, which also needs the predictor backwards in time.

    V and U are the covariances of the forward and backward errors, and delta is that between them.
    A new lag has the gains delta / U and delta' / V. The forward predictor `weights` fills from the
    left and the backward one from the right, so that the lags which combine are in the same order.
    The steps of a pass are not functions, because for small p a call costs more than their work.
    """
    p, size = weights.shape
    backward, old_weights = rows[0], rows[1]
    v, u, v_factors, u_factors = squares[0], squares[1], squares[2], squares[3]
    delta, forward_gain, backward_gain, next_v = squares[4], squares[5], squares[6], squares[7]
    _covariance(gamma, v, u)
    reached = 0
    for m in range(lags if _factor(v, v_factors, gamma) else 0):
        if not _factor(u, u_factors, gamma):
            break
        used, start = m * p, size - m * p

        # Find the gains.
        for i in range(p):
            for k in range(p):
                value = gamma[k, start - p + i] - _dot(weights[i, :used], gamma[k, start:])
                delta[i, k] = forward_gain[i, k] = backward_gain[k, i] = value
        _divide(forward_gain, u_factors)
        _divide(backward_gain, v_factors)

        # Take from V and U what the new lag explains.
        for i in range(p):
            for k in range(p):
                next_v[i, k] = v[i, k]
                for j in range(p):
                    next_v[i, k] -= forward_gain[i, j] * delta[k, j]
                    u[i, k] -= backward_gain[i, j] * delta[j, k]
        if not _factor(next_v, v_factors, gamma):
            break

        # Each predictor gets its gain as the new lag's weights, and loses its gain times the other.
        for i in range(p):
            for j in range(used):
                old_weights[i, j] = weights[i, j]
        for i in range(p):
            for k in range(p):
                v[i, k] = next_v[i, k]
                weights[i, used + k] = forward_gain[i, k]
                backward[i, start - p + k] = backward_gain[i, k]
            _subtract_rows(weights[i, :used], forward_gain[i], backward, start)
        for i in range(p):
            _subtract_rows(backward[i, start:], backward_gain[i], old_weights, 0)
        reached = m + 1
    _inverse_root(v, next_v, whitener)
    return reached


@kernel
def fit_predictor(
    gamma: Floats, lags: int, weights: Floats, whitener: Floats, rows: Floats, squares: Floats
) -> int:
    """Fill in `weights` and `whitener` from `gamma`, and return the number of lags used.

    That is the most, up to `lags`, whose covariance matrix is positive definite. `rows`, two
    arrays like `weights`, and `squares`, eight p by p arrays, are scratch.
    """
    if len(weights) == 1:
        return _levinson_durbin(gamma[0], lags, weights[0], whitener)
    return _whittle(gamma, lags, weights, whitener, rows, squares)


@kernel
def standardised_error(
    x: Floats, mean: Floats, past: Floats, lags: int, weights: Floats, whitener: Floats,
    work: Floats, out: Floats,
) -> None:  # fmt: skip
    """Put the decorrelated x in `out`. `work` is room for p errors and the centred past."""
    p = len(x)
    for i in range(p):
        for s in range(lags):
            work[p + s * p + i] = past[s * p + i] - mean[i]
    centred = work[p:]
    for i in range(p):
        value = x[i] - mean[i]
        for j in range(lags * p):
            value -= weights[i, j] * centred[j]
        work[i] = value
    for i in range(p):
        value = 0.0
        for k in range(p):
            value += whitener[i, k] * work[k]
        out[i] = value


@kernel
def update_moments(
    x: Floats, count: int, mean: Floats, gamma: Floats, past: Floats, centred: Floats
) -> None:
    """Take observation number `count` into the mean and the autocovariances.

    These are equations (1) and (2) of both papers. `centred` is scratch.
    """
    p = len(x)
    w = len(past) // p
    for i in range(p):
        mean[i] += (x[i] - mean[i]) / count
        centred[i] = x[i] - mean[i]
    for s in range(w + 1):
        share, start = 1 / (count - s), (w - s) * p
        for k in range(p):
            lagged = centred[k] if s == 0 else past[(s - 1) * p + k] - mean[k]
            for i in range(p):
                gamma[k, start + i] += share * (centred[i] * lagged - gamma[k, start + i])


@kernel
def remember(x: Floats, past: Floats) -> None:
    """Put an observation at the front of `past`, and drop the oldest."""
    p = len(x)
    for j in range(len(past) - 1, p - 1, -1):
        past[j] = past[j - p]
    for i in range(min(p, len(past))):
        past[i] = x[i]


@kernel
def decorrelate(
    data: Floats, mean: Floats, gamma: Floats, past: Floats, seen: int, weights: Floats,
    whitener: Floats, rows: Floats, squares: Floats, work: Floats, lags_used: Ints,
) -> None:  # fmt: skip
    """Decorrelate each run's series in place, with estimates that stay fixed.

    The series follow `seen` earlier observations, so the predictor grows until it has all w lags.
    `lags_used` gets the number that each run reached.
    """
    p = data.shape[2]
    w = past.shape[1] // p
    error = squares[0, 0]  # free between fits
    for run in range(data.shape[0]):
        for t in range(data.shape[1]):
            x = data[run, t]
            if t == 0 or seen + t <= w:
                lags = min(seen + t, w)
                lags_used[run] = fit_predictor(gamma[run], lags, weights, whitener, rows, squares)
            standardised_error(
                x, mean[run], past[run], lags_used[run], weights, whitener, work, error
            )
            remember(x, past[run])
            for i in range(p):
                x[i] = error[i]
