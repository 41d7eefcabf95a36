"""Control materials: their means and deviations, and the run that shows them all."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from exactrl.monitoring._run import C, Run
from exactrl.numerics._checks import real
from exactrl.numerics._types import Floats
from exactrl.plots._controls import draw_controls

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ControlRun(Run[C]):
    """Its statistic is the control that is farthest from its mean, and its series are them all."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        ax = draw_controls(ax, self.index, self._series or {self._label: self.statistic})
        ax = Run.plot(replace(self, _series={self._label: np.nan * self.statistic}), ax)
        ax.set_xlabel("run")
        return ax


def for_each(name: str, values: object, n: int, **bounds: Any) -> tuple[float, ...] | None:
    """One number for all the controls, or one for each."""
    if values is None:
        return None
    numbers = [float(real(name, x, **bounds)) for x in np.asarray(values, dtype=object).ravel()]
    if len(numbers) not in (1, n):
        raise ValueError(f"{name} must be one number, or one for each of the {n} controls")
    return tuple(numbers * (n // len(numbers)))


def by_run(reference: Floats, n: int) -> Floats:
    """Phase I with a run to a row, from that or from one column."""
    if reference.shape[1] not in (1, n) or reference.size % n:
        raise ValueError(f"reference must have whole runs of n = {n} controls, one to a row")
    return reference.reshape(-1, n)


def deviations(runs: Floats) -> Floats:
    """Each control's sample standard deviation, over the last axis but one."""
    if runs.shape[-2] < 2:
        raise ValueError("reference needs at least 2 runs to estimate sigma")
    if (constant := np.ptp(runs, axis=-2) == 0).any():
        control = np.nonzero(constant)[-1][0] + 1
        raise ValueError(f"control {control} of reference does not vary: give sigma")
    return runs.std(axis=-2, ddof=1)
