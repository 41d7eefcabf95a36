"""Fitting ARMA models with statsmodels."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from exactrl.numerics._errors import ExactrlWarning
from exactrl.numerics._silence import silenced
from exactrl.numerics._types import Floats
from exactrl.processes._filters import root_radius

Model = TypeVar("Model")

MAX_LENGTH = 100_000
_BOUNDARY = 0.999  # statsmodels keeps roots off the unit circle, so a unit root shows as this


def fit(make: Callable[..., Model], series: Floats, orders: Sequence[tuple[int, int]]) -> Model:
    """The sound model with the least AIC among some orders. NaN marks a gap in the series."""
    count = int(np.isfinite(series).sum())
    if count > MAX_LENGTH:
        raise ValueError(f"a model is fitted to at most {MAX_LENGTH:,} values, not {count:,}")
    feasible = [order for order in orders if count >= 10 + 3 * sum(order)]
    if not feasible:
        needed = 10 + 3 * sum(orders[0])
        raise ValueError(f"an ARMA{orders[0]} model needs at least {needed} values, not {count}")
    if np.nanmin(series) == np.nanmax(series):
        raise ValueError("the series is constant, so no model can be fitted to it")
    centre, spread = float(np.nanmean(series)), float(np.nanstd(series))
    standardised = (series - centre) / spread
    fits = {order: _maximise(standardised, order) for order in feasible}
    results = [(order, *found) for order, found in fits.items() if found is not None]
    results.sort(key=lambda each: each[1].aic)
    faults = []
    for order, result, converged in results:
        if root_radius([1, *-result.arparams]) > _BOUNDARY:
            faults.append(f"ARMA{order} is not stationary, with an AR root on the unit circle")
        elif root_radius([1, *result.maparams]) > _BOUNDARY:
            faults.append(f"ARMA{order} is not invertible, with an MA root on the unit circle")
        elif not faults or order != (0, 0):  # white noise is no fallback for a unit root
            if not converged:
                failure = f"the fit of ARMA{order} did not converge"
                warnings.warn(failure, ExactrlWarning, stacklevel=3)
            return make(
                phi=result.arparams,
                theta=-result.maparams,
                sigma2=float(result.params[-1]) * spread**2,
                nobs=count,
                mean=centre + float(result.params[0]) * spread,
            )
    raise ValueError(f"the fitted {faults[0]}" if faults else "no ARMA model could be fitted")


def _maximise(series: Floats, order: tuple[int, int]) -> tuple[Any, bool] | None:
    """The statsmodels result at the greatest likelihood, and whether the search converged.

    The search is that of `ARIMA.fit`, with its settings. It is called from here because `ARIMA.fit`
    swaps the process's filters of warnings while it runs, which is not safe among threads.
    """
    from scipy.optimize import fmin_l_bfgs_b
    from statsmodels.tsa.arima.model import ARIMA

    def misfit(unconstrained: Floats) -> float:
        return -model.loglike(unconstrained, transformed=False) / len(series)

    with silenced():  # the warnings are about starting values; the result is checked instead
        try:
            model = ARIMA(series, order=(order[0], 0, order[1]), trend="c")
            start = model.untransform_params(model.start_params)
            best, _, search = fmin_l_bfgs_b(
                misfit, start, approx_grad=True, epsilon=1e-5, maxiter=500
            )
            result = model.filter(best, transformed=False, cov_type="none")
        except np.linalg.LinAlgError:
            return None
    return (result, search["warnflag"] == 0) if np.isfinite(result.aic) else None
