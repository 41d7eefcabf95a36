"""The choice of a solver when the chart has several real states, or the data are dependent.

A dependent process adds one real state to the chart's own, so the two cases are one.

| the chart | real states in all | solver |
| --- | --- | --- |
| finitely many states, on dependent data | one | `integral/_automaton_on_process.py` |
| a weighted sum of the last independent normal points | up to three | `integral/_window.py` |
| another linear update, on normal data | up to three | `linear_gaussian/` |
| any other | two | `integral/tensor/` |
"""

import numpy as np

from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._errors import AccuracyError
from exactrl.numerics._precision import FLOAT, Precision
from exactrl.rules._automaton import automaton, situate
from exactrl.runlength._distribution import RunLength
from exactrl.schemes._modes import TracedRule
from exactrl.solvers._linear_rule import as_linear
from exactrl.solvers._zones import place
from exactrl.solvers.finite._rule_on_zones import ZoneMachine
from exactrl.solvers.finite._runs_rules import RunsRuleScheme
from exactrl.solvers.integral._automaton_on_process import AutomatonOnProcess
from exactrl.solvers.integral._window import MAX_REMEMBERED, WindowLaw
from exactrl.solvers.integral.general._law import axes_of
from exactrl.solvers.integral.tensor._extent import Stage
from exactrl.solvers.integral.tensor._faces import FaceEquation
from exactrl.solvers.integral.tensor._law import TensorLaw
from exactrl.solvers.linear_gaussian import linear_run_length
from exactrl.statistics._dependence import DependentPoints, MeanAndScale
from exactrl.statistics._law import Gaussian, Timeline


def several_states_run_length(
    traced: TracedRule, n: int, points: Timeline, precision: Precision = FLOAT
) -> RunLength:
    """The run length of a rule with two or three real parts, on independent points."""
    _require_floats(precision)
    linear = as_linear(traced)
    if linear and isinstance(points.before, Gaussian) and isinstance(points.final, Gaussian):
        before, final = MeanAndScale(*points.before.floats()), MeanAndScale(*points.final.floats())
        drift = next(points.early(DOUBLE)).moments(DOUBLE).mean - final.mean if points.drift else 0
        independent = DependentPoints((), (), 1, before, final, points.start, points.tau, drift)
        window = None if drift else linear.window()
        if window and len(window.start) <= MAX_REMEMBERED:
            return RunLength(WindowLaw(window, independent))
        try:
            return linear_run_length(linear.system(independent))
        except AccuracyError:
            if window is None:
                raise
            raise AccuracyError(
                f"the chart weighs its last {len(window.weights)} points, and the run length is "
                f"computed for at most {MAX_REMEMBERED + 1}: use simulate"
            ) from None
    _require_no_drift(points.drift)
    equation = FaceEquation(traced, n)
    laws = [points.before, points.final] if points.delayed else [points.final]
    with DOUBLE.active():
        stages = [Stage(equation, axes_of(DOUBLE, law)) for law in laws]
    return RunLength(TensorLaw(stages, points.start, points.tau))


def rule_on_process(
    traced: TracedRule,
    n: int,
    points: DependentPoints,
    precision: Precision = FLOAT,
    *,
    additive: bool = False,
) -> RunLength:
    """The run length of an update rule on dependent points. `additive` is as in `FaceEquation`."""
    _require_floats(precision)
    if traced.sizes:
        raise AccuracyError("on dependent data the sample size must not vary: use simulate")
    if traced.dimension == 0:
        machine = ZoneMachine(traced, n, [Gaussian()])
        table = np.array(machine.automaton((), False)[0].table)
        return RunLength(AutomatonOnProcess(table, [line.place for line in machine.lines], points))
    linear = as_linear(traced)
    if linear:
        return linear_run_length(linear.system(points))
    _require_no_drift(points.drift)
    innovations = axes_of(DOUBLE, Gaussian())
    stages = [
        Stage(
            FaceEquation(traced, n, predictor=points.predictor, points=law, additive=additive),
            innovations,
        )
        for law in ([points.before, points.final] if points.delayed else [points.final])
    ]
    return RunLength(TensorLaw(stages, points.start, points.tau))


def runs_rules_on_process(
    scheme: RunsRuleScheme, points: DependentPoints, precision: Precision = FLOAT
) -> RunLength:
    """The run length of a Shewhart chart with rules on zones, on dependent points."""
    _require_floats(precision)
    if scheme.ordinal:
        raise AccuracyError(
            "on dependent data, rules on trends and moving ranges are not computed: use simulate"
        )
    count, history = len(scheme.letters), tuple(zone for zone, _ in scheme._history())
    machine = automaton(scheme.rule, scheme.letters)
    machine = situate(machine, history, (0,) * count, ((True,) * count,))
    lines = [float(place(DOUBLE, line)) for line in scheme.bounds]
    return RunLength(AutomatonOnProcess(np.array(machine.table), lines, points))


def _require_floats(precision: Precision) -> None:
    if not precision.double:
        raise AccuracyError(
            "with dependent data or several real states, results are computed in floats only"
        )


def _require_no_drift(drift: object) -> None:
    if drift:
        raise AccuracyError(
            "with two real states, a drift is computed only if the update is linear and the data "
            "are normal: use simulate"
        )
