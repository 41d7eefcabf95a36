"""The one runner of every chart that is an update rule, whether it is ours or a user's."""

import copy
import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from exactrl.montecarlo._runner import State
from exactrl.montecarlo._statistic_runner import StatisticRunner
from exactrl.numerics._types import Floats
from exactrl.schemes._following import PlainUpdate
from exactrl.schemes._program import NEVER
from exactrl.schemes._rule import UpdateRule
from exactrl.schemes._running import asked_size, compile_rule, sizes_on_trial
from exactrl.statistics._lattice import Discrete

_ANY_SIGNAL = np.array([0.5])  # the score is 0 where no rule fires, and at least 1 where one does
_LEAST_SD = 1e-99  # of counts whose estimated mean is 0, so that any other count is far from it


class RuleRunner(StatisticRunner):
    """Runs a rule on a statistic: compiled if the rule can be traced, and otherwise in Python.

    `limit` names the constant that calibration finds. `moments` names the two that hold a count's
    in-control mean and standard deviation, which each copy may estimate from its own Phase I.

    If the rule sets the size of each sample, enough observations for the largest are drawn, and
    the first so many are used.
    """

    limits = _ANY_SIGNAL
    scored = False

    def __init__(
        self,
        rule: UpdateRule,
        statistic: str,
        n: int,
        limit: str | None = None,
        moments: Sequence[str] = (),
    ) -> None:
        super().__init__(statistic, n)
        self._limit = limit
        self._moments = moments if self._statistic.discrete else ()
        self._take(rule)

    def _take(self, rule: UpdateRule) -> None:
        self._rule: Any = rule
        self._compiled = compile_rule(rule, per_run=self._moments)
        self._sizes = self._compiled.program.sizes if self._compiled else sizes_on_trial(rule)
        self.n = max(self._sizes, default=self._reference_n)

    def for_calibration(self) -> Self:
        """The same, with a score that is the least limit at which a point would not signal."""
        if not (self._limit and self._compiled) or _keeps_derived_values(self._rule):
            return self
        compiled = compile_rule(self._rule, self._limit, self._moments)
        if compiled is None or isinstance(self.own_limit, int):
            return self
        scored = copy.copy(self)
        scored._compiled, scored.scored = compiled, True
        return scored

    @property
    def own_limit(self) -> float | None:
        value = getattr(self._rule, self._limit) if self._limit else None
        return value if value is None or type(value) is int else float(np.ravel(value)[-1])

    def with_limit(self, value: float) -> Self:
        assert self._limit is not None
        other = copy.copy(self)
        other._take(dataclasses.replace(self._rule, **{self._limit: value}))
        return other

    def start(self, reference: Floats) -> State:
        estimates, copies = self._estimates(reference), len(reference)
        if self._compiled is None:
            plain = PlainUpdate(self._rule)  # each copy starts anew, as its state may be a list
            states = np.fromiter((plain.start() for _ in range(copies)), object, copies)
            return estimates | {"states": states}
        state = self._compiled.start(copies)
        statistic = self._statistic
        if self._moments and isinstance(statistic, Discrete):
            means, which = self._in_control_means(reference)
            sds = [max(math.sqrt(statistic.variance_at(mean)), _LEAST_SD) for mean in means]
            state["reals"][:, -2:] = np.array([means, sds], dtype=float).T[which]
        return estimates | state

    def advance(self, state: State, data: Floats, limits: Floats, stop: bool) -> Floats:
        if self._sizes:
            points = np.array([self._points(state, data, size) for size in self._sizes])
        else:
            points = self._points(state, data)[None]
        if self._compiled is None:
            return self._advance_plainly(state["states"], points, stop)
        scores = self._compiled.outputs(state, points)[0]
        # A comparison with NaN is false, so a score of NaN is one that passes no limit.
        return np.fmax(scores, NEVER, out=scores) if self.scored else scores

    def _advance_plainly(self, states: Any, points: Floats, stop: bool) -> Floats:
        plain, scores = PlainUpdate(self._rule), np.zeros(points.shape[1:])
        for run, by_time in enumerate(np.moveaxis(points, 0, -1)):
            state = states[run]
            for t, by_size in enumerate(by_time.tolist()):
                state, signals = plain.update(state, by_size[self._size_number(plain, state)])
                if signals:
                    scores[run, t] = 1
                    if stop:
                        break
            states[run] = state
        return scores

    def _size_number(self, plain: PlainUpdate, state: Any) -> int:
        """Which of the known sizes the rule asks for in a state."""
        if not self._sizes:
            return 0
        size = asked_size(plain.rule, state)
        if size not in self._sizes:
            raise ValueError(
                f"the chart asks for a sample of {size}, which it did not on trial points: an "
                "update that cannot be followed may ask only for sizes that it often uses"
            )
        return self._sizes.index(size)


def _keeps_derived_values(rule: Any) -> bool:
    """Whether a rule computed anything from its constants when it was made.

    Such a value would not follow a limit that is left open.
    """
    fields = {field.name for field in dataclasses.fields(rule)}
    return any(
        name not in fields and not isinstance(getattr(type(rule), name, None), cached_property)
        for name in vars(rule).keys() - {"_law"}
    )
