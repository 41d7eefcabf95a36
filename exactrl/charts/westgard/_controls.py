"""Control materials: their means and deviations, and the run that shows them all."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from exactrl.monitoring._drawing import column_names, with_phase1
from exactrl.monitoring._run import C, Run
from exactrl.numerics._checks import real
from exactrl.numerics._errors import ColumnError
from exactrl.numerics._types import Floats
from exactrl.plots._controls import draw_controls
from exactrl.plots._timeline import short

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ControlRun(Run[C]):
    """The result of monitoring laboratory controls, which is drawn as a Levey-Jennings chart.

    The statistic is the z-score of the control that is farthest from its mean in each run. The
    plot shows every control's z-score.
    """

    def plot(self, ax: "Axes | None" = None, *, title: str | None = None) -> "Axes":
        shown, _ = with_phase1(self)
        series, names = shown._series or {self._label: shown.statistic}, column_names(self)
        if len(set(map(short, names))) == len(series) > 1:
            series = dict(zip(map(short, names), series.values(), strict=True))
        ax = draw_controls(ax, shown.index, series)
        return Run.plot(_without_series(self), ax, title=title)  # which adds lines and signals


def _without_series(run: Run[C]) -> Run[C]:
    """The run, with its stages and Phase I, with only NaN to draw as its course."""
    return replace(
        run,
        _series={run._label: np.nan * run.statistic},
        _phase1=run._phase1 and _without_series(run._phase1),
        stages=tuple(map(_without_series, run.stages)),
    )


def per_control(
    name: str, values: object, n: int, above: float | None = None
) -> tuple[float, ...] | None:
    """A number for each of n controls, from one for each or from one for all."""
    if values is None:
        return None
    numbers = [float(real(name, x, above=above)) for x in np.asarray(values, dtype=object).ravel()]
    if len(numbers) not in (1, n):
        raise ValueError(f"{name} must be one number, or one for each of the {n} controls")
    return tuple(numbers * (n // len(numbers)))


def by_run(reference: Floats, n: int) -> Floats:
    """Phase I with a run to a row. It may be given so, or as one column in the order measured."""
    if reference.shape[1] not in (1, n) or reference.size % n:
        raise ValueError(f"reference must have whole runs of n = {n} controls, one to a row")
    return reference.reshape(-1, n)


def deviations(runs: Floats) -> Floats:
    """Each control's sample standard deviation. The last two axes are the runs and the controls."""
    if runs.shape[-2] < 2:
        raise ValueError("reference needs at least 2 runs to estimate sigma")
    constant = np.ptp(runs, axis=-2) == 0
    if constant.any():
        control = np.nonzero(constant)[-1][0]
        raise ColumnError("control {} of reference does not vary: give sigma", [control])
    return runs.std(axis=-2, ddof=1)
