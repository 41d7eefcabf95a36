"""Whether Phase I can bear what is to be estimated from it."""

import warnings

import numpy as np

from exactrl.numerics._errors import FallbackWarning, TiesWarning
from exactrl.numerics._types import Floats

MAX_VARIABLES = 14
PER_CELL = 10


def lags_for(max_lag: int, m: int) -> int:
    """Autocovariances beyond a quarter of the series are not worth having (Box and Jenkins)."""
    return min(max_lag, m // 4)


def is_sparse(m: int, p: int) -> bool:
    return m < PER_CELL * 2**p


def chosen_f0(f0: str, m: int, p: int, learns: bool) -> str:
    if f0 != "auto":
        return f0
    return "uniform" if is_sparse(m, p) else "adaptive" if learns else "two-way"


def check_reference(
    reference: Floats, categories: int, *, cells: bool, jointly: bool = True
) -> None:
    """Raise if any of some Phase I samples, shaped (samples, observations, p), is unusable."""
    _, m, p = reference.shape
    if cells and p > MAX_VARIABLES:
        raise ValueError(f"a chart of 2^p cells takes at most {MAX_VARIABLES} variables, not {p}")
    if m < (needed := max(10, categories, 2 * p + 1)):
        raise ValueError(f"reference must have at least {needed} observations here, not {m}")
    if (constant := np.ptp(reference, axis=1) == 0).any():
        column = f"column {constant.any(axis=0).argmax() + 1} of " * (p > 1)
        raise ValueError(f"{column}the reference data is constant, so it cannot be standardised")
    if p > 1 and jointly:
        x = reference - reference.mean(axis=1, keepdims=True)
        x = x / reference.std(axis=1, keepdims=True)
        sizes, vectors = np.linalg.eigh(np.swapaxes(x, 1, 2) @ x / m)
        if sizes[:, 0].min() < 1e-9:
            tied = np.flatnonzero(abs(vectors[sizes[:, 0].argmin(), :, 0]) > 1e-3) + 1
            raise ValueError(
                f"columns {', '.join(map(str, tied))} of the reference data are collinear: leave "
                "one out"
            )


def warn_about(
    reference: Floats, max_lag: int, categories: int | None, f0: str | None = None
) -> None:
    """Say what is doubtful about a user's Phase I, with an observation to a row."""
    m, p = reference.shape
    notes = []
    if m < 50 or lags_for(max_lag, m) < max_lag:
        cut = f", and max_lag is cut to {lags_for(max_lag, m)}" * (lags_for(max_lag, m) < max_lag)
        notes.append(f"with only {m} reference observations the ARL0 may be far from nominal{cut}")
    if f0 and is_sparse(m, p):
        chances = "are taken to be equal" if f0 in ("auto", "uniform") else "are unreliable"
        notes.append(
            f"{m} reference observations are too few for {2**p:,} cells, which need "
            f"{PER_CELL * 2**p:,}: the cells' chances {chances}"
        )
    for note in notes:
        warnings.warn(note, FallbackWarning, stacklevel=4)
    for column, values in enumerate(reference.T if categories else (), 1):
        most = np.unique(values, return_counts=True)[1].max()
        if most > max(m / max(categories or 0, 5), 2):
            warnings.warn(
                f"ties: {most} of the {m} reference values{f' in column {column}' * (p > 1)} are "
                "equal, so the categories may not be equally likely and the ARL0 may be far from "
                "nominal",
                TiesWarning,
                stacklevel=4,
            )
