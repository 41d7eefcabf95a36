"""The runner of Westgard's rules, which counts in windows and uses no automaton."""

from collections.abc import Sequence

import numpy as np

from exactrl.charts.classical._runners import RunsRuleRunner
from exactrl.charts.westgard._controls import deviations
from exactrl.montecarlo._runner import Runner, State
from exactrl.numerics._types import Floats
from exactrl.rules._rules import Rule, any_of
from exactrl.rules._westgard import WIDEST_RANGE


class _Across(RunsRuleRunner):
    """The rules that look across runs, on single controls."""

    def start(self, reference: Floats) -> State:
        return {"history": self._history(len(reference))}

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        return self._fire(state, data.reshape(len(data), -1))


class WestgardRunner(Runner):
    """The score is 1 for a run that is rejected. `unit` is one sigma on the rules' scale."""

    limits = np.array([0.5])
    scored, standalone = False, True

    def __init__(self, rules: Sequence[Rule], n: int, unit: float, per_level: bool) -> None:
        self._names = set(map(str, rules))
        others = [rule for rule in rules if str(rule) not in ("r-4s", "range-4s")]
        self._across = _Across(any_of(others)) if others else None
        self.n, self._unit = n, unit
        self._sequences = {"all controls": slice(None)} if others else {}
        if others and per_level:
            self._sequences |= {f"level {i}": slice(i, i + 1) for i in range(n)}

    def start(self, reference: Floats) -> State:
        runs = reference.reshape(len(reference), reference.shape[1] // self.n, self.n)
        center, sigma = np.zeros((len(runs), self.n)), np.ones((len(runs), self.n))
        if runs.size:
            center, sigma = runs.mean(axis=1), deviations(runs)
        state = {"center": center[:, None], "unit": self._unit / sigma[:, None]}
        if self._across:
            state |= {name: self._across.start(reference)["history"] for name in self._sequences}
        return state

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        z = (data.reshape(len(data), -1, self.n) - state["center"]) * state["unit"]
        fired = np.zeros(z.shape[:2], bool)
        for name, levels in self._sequences.items():
            assert self._across is not None
            own, controls = {"history": state[name]}, z[..., levels]
            scores = self._across.advance(own, controls, limits, stop)
            fired |= scores.reshape(controls.shape).any(axis=2)
            state[name] = own["history"]
        if "r-4s" in self._names:
            fired |= (z > 2).any(axis=2) & (z < -2).any(axis=2)
        if "range-4s" in self._names:
            fired |= np.ptp(z, axis=2) > WIDEST_RANGE
        return fired.astype(float)
