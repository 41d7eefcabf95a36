"""Whether a reference sample can support what a nonparametric chart estimates from it."""

import warnings
from collections.abc import Sequence

import numpy as np

from exactrl.numerics._errors import ColumnError, FallbackWarning, TiesWarning, column_titles
from exactrl.numerics._types import Floats

MAX_VARIABLES = 14
"""A chart that splits each of p variables at its median has 2^p cells, and keeps a sum for each."""
PER_CELL = 10
"""The observations needed for each cell, on average, to estimate the cells' chances."""
_FEWEST_OBSERVATIONS = 10
_FEW_OBSERVATIONS = 50
"""A reference sample smaller than the first is refused, and than the second is warned about."""
_SINGULAR = 1e-9
"""A correlation matrix with a smaller eigenvalue is singular but for the rounding of the data."""
_INVOLVED = 1e-3
"""A column with a larger weight in that eigenvalue's vector is one of the collinear ones."""
_CALLER = 4
"""The stack level of the user's own call, to which a warning is attributed."""


def lags_for(max_lag: int, m: int) -> int:
    """The lags to use with m observations: at most m / 4, as Box and Jenkins advise."""
    return min(max_lag, m // 4)


def is_sparse(m: int, p: int) -> bool:
    """Whether m observations are too few to estimate the chances of 2^p cells."""
    return m < PER_CELL * 2**p


def chosen_f0(f0: str, m: int, p: int, learns: bool) -> str:
    """How the cells' in-control chances are estimated, with "auto" resolved."""
    if f0 != "auto":
        return f0
    if is_sparse(m, p):
        return "uniform"
    return "adaptive" if learns else "two-way"


def check_reference(
    reference: Floats, categories: int, *, cells: bool, jointly: bool = True
) -> None:
    """Raise if any of some Phase I samples, shaped (samples, observations, p), is unusable.

    `cells` says that the chart has 2^p cells, and `jointly` that it inverts the correlation matrix.
    """
    _, m, p = reference.shape
    if cells and p > MAX_VARIABLES:
        raise ValueError(f"a chart of 2^p cells takes at most {MAX_VARIABLES} variables, not {p}")
    needed = max(_FEWEST_OBSERVATIONS, categories, 2 * p + 1)
    if m < needed:
        raise ValueError(f"reference must have at least {needed} observations here, not {m}")
    is_constant = (np.ptp(reference, axis=1) == 0).any(axis=0)
    if is_constant.any():
        column = "column {} of " if p > 1 else ""
        fault = "the reference data is constant, so it cannot be standardised"
        raise ColumnError(column + fault, [int(is_constant.argmax())])
    if p > 1 and jointly:
        _require_not_collinear(reference)


def _require_not_collinear(reference: Floats) -> None:
    centred = reference - reference.mean(axis=1, keepdims=True)
    standardised = centred / reference.std(axis=1, keepdims=True)
    correlations = np.swapaxes(standardised, 1, 2) @ standardised / reference.shape[1]
    eigenvalues, eigenvectors = np.linalg.eigh(correlations)  # from the least
    worst = eigenvalues[:, 0].argmin()
    if eigenvalues[worst, 0] < _SINGULAR:
        columns = np.flatnonzero(abs(eigenvectors[worst, :, 0]) > _INVOLVED).tolist()
        raise ColumnError("columns {} of the reference data are collinear: leave one out", columns)


def warn_about(
    reference: Floats,
    max_lag: int,
    categories: int | None,
    f0: str | None = None,
    names: Sequence[str] | None = None,
) -> None:
    """Say what is doubtful about a user's Phase I, which has an observation to a row."""
    m, p = reference.shape
    for note in _notes_on_size(m, p, max_lag, f0):
        warnings.warn(note, FallbackWarning, stacklevel=_CALLER)
    if not categories:
        return
    # Ties matter once they fill a whole category, or a fifth of the sample.
    harmless_ties = max(m / max(categories, 5), 2)
    for column, values in enumerate(reference.T):
        _, counts = np.unique(values, return_counts=True)
        if counts.max() > harmless_ties:
            where = f" in column {column_titles([column], names)}" if p > 1 else ""
            warnings.warn(
                f"ties: {counts.max()} of the {m} reference values{where} are equal, so the "
                "categories may not be equally likely and the ARL0 may be far from nominal",
                TiesWarning,
                stacklevel=_CALLER,
            )


def _notes_on_size(m: int, p: int, max_lag: int, f0: str | None) -> list[str]:
    """What suffers because there are only m observations of p variables."""
    notes = []
    lags = lags_for(max_lag, m)
    if m < _FEW_OBSERVATIONS or lags < max_lag:
        cut = f", and max_lag is cut to {lags}" if lags < max_lag else ""
        notes.append(f"with only {m} reference observations the ARL0 may be far from nominal{cut}")
    if f0 and is_sparse(m, p):
        chances = "are taken to be equal" if f0 in ("auto", "uniform") else "are unreliable"
        notes.append(
            f"{m} reference observations are too few for {2**p:,} cells, which need "
            f"{PER_CELL * 2**p:,}: the cells' chances {chances}"
        )
    return notes
