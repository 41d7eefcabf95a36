"""The residual chart as a linear system, when the data follow another model than the fitted one.

Each model predicts the next observation from a state: the true one from s, and the fitted one from
q. With T the companion matrix of phi and g = phi - theta,

    x = s[0] + a,        s' = T s + g a,           for the true model;
    e = x - q[0],        q' = T q + g e,           for the fitted one,

and the chart's statistic is z' = (1 - lam) z + lam e. The state is (z, s, q), less its mean. The
mean of e, which after a shift is the fault signature, enters z alone. Where the two models agree in
part, the solver then finds that fewer states will do.
"""

from typing import NamedTuple

import numpy as np

from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._types import Floats
from exactrl.processes._arma import ARMA
from exactrl.solvers.linear_gaussian import LinearStep, LinearSystem, NormalState

_SETTLED = 1e-15  # the share of a shift's first effect at which its signature has died away
_MAX_SIGNATURE = 20_000  # points, which is more than the solver would follow


class ObservationChange(NamedTuple):
    """What happens to the observations, and when, as in `simulate` and `run_length`."""

    shift: float = 0
    scale: float = 1
    drift: float = 0
    start: str = "zero"
    tau: int = 0


def residual_system(
    fitted: ARMA, true: ARMA, lam: float, limit: float, change: ObservationChange
) -> LinearSystem:
    """The system of the chart with these limits, whose filter has settled on in-control data.

    Everything is measured in deviations of the true innovations.
    """
    sigma = float(true.sigma2) ** 0.5
    true_companion, true_gains = _predictor(true)
    companion, gains = _predictor(fitted)
    s, q = slice(1, 1 + len(true_gains)), slice(1 + len(true_gains), None)
    size = 1 + len(true_gains) + len(gains)
    into_z = np.eye(size)[0] * lam

    def step(scale: float, residual_mean: float) -> LinearStep:
        A, b = np.zeros((size, size)), np.zeros(size)
        A[0, 0], A[s, s], A[q, q], b[s] = 1 - lam, true_companion, companion, true_gains
        residual, uses = np.zeros(size), into_z.copy()
        residual[s.start], residual[q.start], uses[q] = scale, -1, gains
        return LinearStep(A + np.outer(uses, residual), b + scale * uses, residual_mean * into_z)

    # Under a constant x of 1, q moves by `feedback` towards `settled`, and e towards `gain`.
    feedback = companion - np.outer(gains, np.eye(len(gains))[0])
    settled = np.linalg.solve(np.eye(len(gains)) - feedback, gains)
    gain = 1 - settled[0]
    # A drift is a sum of such steps, which leaves e ahead of its trend by `lead[0]`.
    lead = np.linalg.solve(np.eye(len(gains)) - feedback, settled)
    shift, drift = change.shift / sigma, change.drift / sigma
    bias = (float(true.mean or 0) - float(fitted.mean or 0)) / sigma
    before = step(1, gain * bias)
    final = step(change.scale, gain * (bias + shift) + drift * lead[0])
    transient = _transient(feedback, shift * settled - drift * feedback @ lead)

    root = before.stationary().root
    root[0] = 0  # the statistic starts from 0
    return LinearSystem(
        NormalState(np.zeros(size), root),
        final,
        -limit / sigma,
        limit / sigma,
        before,
        change.start,
        change.tau,
        early=np.outer(transient, into_z),
        drift=gain * drift * into_z,
    )


def _predictor(model: ARMA) -> tuple[Floats, Floats]:
    """T and g."""
    size = max(*model.order, 1)
    phi, theta = (
        np.array([*part, *[0] * (size - len(part))], dtype=float)
        for part in (model.phi, model.theta)
    )
    companion = np.eye(size, k=1)
    companion[:, 0] = phi
    return companion, phi - theta


def _transient(feedback: Floats, state: Floats) -> list[float]:
    """The first entry of a state under each power of the feedback, until it has died away."""
    negligible = _SETTLED * abs(state).max()
    values: list[float] = []
    for _ in range(_MAX_SIGNATURE):
        if abs(state).max() <= negligible:
            return values
        values.append(state[0])
        state = feedback @ state
    raise AccuracyError(
        f"the fault signature does not settle in {_MAX_SIGNATURE:,} steps, since an MA root is too "
        "near the unit circle: use simulate"
    )
