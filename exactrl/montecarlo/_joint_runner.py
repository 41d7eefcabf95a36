"""Several charts on the same observations, which signal when any one does."""

from collections.abc import Sequence

import numpy as np

from exactrl.montecarlo._runner import Runner, State, limits_from
from exactrl.numerics._types import Floats
from exactrl.processes._process import Process


class JointRunner(Runner):
    """Each runner keeps its own state, under keys that begin with its number."""

    limits = np.array([0.5])  # the score is 1 at a signal, and otherwise 0
    scored = False
    standalone = True

    def __init__(self, runners: Sequence[Runner]) -> None:
        self._runners, self.n = runners, runners[0].n

    def estimating(self, estimate: str, estimator: str | None) -> None:
        for runner in self._runners:
            runner.estimating(estimate, estimator)

    def source(self, process: Process, usual: bool) -> Process:
        """All ask for the same source, but each may have something to learn from the process."""
        sources = [runner.source(process, usual) for runner in self._runners]
        return sources[0]

    def reference_size(self, asked: int | None) -> int:
        return self._runners[0].reference_size(asked)

    def start(self, reference: Floats) -> State:
        state: State = {"points": np.zeros(len(reference), int)}
        for number, runner in enumerate(self._runners):
            state |= {f"{number} {name}": part for name, part in runner.start(reference).items()}
        return state

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        signals = np.zeros((len(data), len(limits)), bool)
        for number, runner in enumerate(self._runners):
            prefix = f"{number} "
            own = {x.removeprefix(prefix): state[x] for x in state if x.startswith(prefix)}
            own_limits = limits_from(runner.limits, int(state["points"][0]), len(limits))
            signals |= runner.advance(own, data, own_limits, stop) > own_limits
            state |= {prefix + name: part for name, part in own.items()}
        state["points"] = state["points"] + len(limits)
        return signals.astype(float)
