"""Solving for a constant of which nothing is known: neither its range nor which way it acts.

The search walks outwards on a logarithmic scale, at whichever end is nearer to the target, until
two neighbours lie on either side of it. A value that the chart refuses is a wall, which the search
approaches by halving. Positive values are tried first, and then negative ones.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from itertools import pairwise

from exactrl.numerics._errors import AccuracyError, DesignWarning
from exactrl.numerics._roots import bracketed_root, last_true
from exactrl.solvers._target import Goal

_FIRST_FACTORS = (1, 0.5, 2, 0.2, 5, 0.05, 20, 0.005, 200)  # of the guess, until one is accepted
_FIRST_STEP = 0.2  # in the logarithm; the ARL can change very fast with a limit
_LONGEST_STEP = 3.0
_FARTHEST = 30.0  # in the logarithm, from the guess
_WALL = 1e-3  # how closely a refused value is approached
_MAX_TRIALS = 60
_FLAT = 1e-7  # a smaller change of the excess over a long step means that the ARL has levelled off
_HOPELESS = 3.0  # an end whose excess is so much worse than the best leads away from the goal
_ROUGH_ERROR = 1e-4
_SLOPE_STEP = 0.005  # relative; the rough excess changes over it by far more than its error
_POLISHING_STEPS = 4  # two are usual
_ATTAINED = 1e-8  # a larger excess at the root means that the ARL jumps there


def solve_constant(
    goal: Goal,
    excess: Callable[[float], float],
    name: str,
    guess: float,
    spacing: float = 0,
    *,
    warn: bool = True,
) -> float:
    """The value at which `excess`, by which the run length is too long for the goal, is 0.

    With a `spacing`, it is the multiple of that next to the root, on the side that meets the goal.
    """
    excess = cache(excess)

    def on_grid(value: float) -> float:
        return round(round(value / spacing) * spacing, 12) if spacing else value

    searches = [_Search(lambda x: excess(on_grid(x)), side * guess, spacing) for side in (1, -1)]
    bracket = searches[0].bracket() or searches[1].bracket()
    if bracket is None:
        raise _out_of_reach(goal, name, searches)
    short, long = sorted(map(on_grid, bracket), key=excess)
    if spacing:
        step = math.copysign(spacing, short - long)
        count = round((short - long) / step)
        last = last_true(lambda i: excess(on_grid(long + i * step)) >= -goal.close, 0, count, 0)
        return on_grid(long + (last or 0) * step)
    nearer, farther = sorted((short, long), key=lambda x: abs(excess(x)))
    root = bracketed_root(excess, farther, nearer, f_tolerance=goal.close)
    if warn and abs(excess(root)) > _ATTAINED:
        root += math.copysign(_ATTAINED * abs(root), long - short)
        warnings.warn(
            f"no {name} gives {goal.describe()}: the run length jumps past it, and "
            f"{name} = {root:.9g} gives {goal.describe(excess(root))}",
            DesignWarning,
            stacklevel=3,
        )
    return root


def solve_from_rough(
    goal: Goal,
    excess: Callable[[float], float],
    rough_excess: Callable[[float], float],
    name: str,
    guess: float,
) -> float:
    """The same for a costly excess, of which a quicker function has about four decimal places.

    The search is made on that function. A few steps of the secant method then take its root to the
    true one. If they fail, as where the ARL jumps, the search is made again on the true excess.
    """
    rough_excess = cache(rough_excess)

    def rounded(value: float) -> float:
        return rough_excess(value) if abs(rough_excess(value)) > _ROUGH_ERROR else 0.0

    with suppress(ValueError, ArithmeticError):
        guess = value = solve_constant(goal, rounded, name, guess, warn=False)
        step = _SLOPE_STEP * value
        slope = (rough_excess(value + step) - rough_excess(value)) / step
        miss = excess(value)
        for _ in range(_POLISHING_STEPS):
            if not _ROUGH_ERROR * 10 > abs(miss) > goal.close:
                break
            step, last_miss = -miss / slope, miss
            value += step
            miss = excess(value)
            slope = (miss - last_miss) / step
        if abs(miss) <= goal.close:
            return value
    return solve_constant(goal, excess, name, guess)


class _Search:
    """The values of one sign that have been tried, by the logarithm of their ratio to a guess."""

    def __init__(self, excess: Callable[[float], float], guess: float, spacing: float) -> None:
        self._excess, self._guess, self._spacing = excess, guess, spacing
        self.found: dict[float, float] = {}
        self.refusal: Exception | None = None
        self._walls = {-1: -_FARTHEST, 1: _FARTHEST}

    def value(self, log: float) -> float:
        return self._guess * math.exp(log)

    def bracket(self) -> tuple[float, float] | None:
        """Two values with the goal between them, if there are any."""
        if not any(self._try(math.log(factor)) for factor in _FIRST_FACTORS):
            return None
        for _ in range(_MAX_TRIALS):
            logs = sorted(self.found)
            for low, high in pairwise(logs):
                if self.found[low] * self.found[high] <= 0:
                    return self.value(low), self.value(high)
            ends = {1: logs[::-1], -1: logs}  # each from its outermost value inwards
            sides = [side for side in ends if self._is_open(side, ends[side])]
            if not sides:
                break
            side = min(sides, key=lambda side: round(abs(self.found[ends[side][0]]), 9))
            room = abs(self._walls[side] - ends[side][0])
            trial = ends[side][0] + side * min(self._step(ends[side]), room / 2)
            if not self._try(trial):
                self._walls[side] = trial
        return None

    def _try(self, log: float) -> bool:
        try:
            self.found[log] = self._excess(self.value(log))
        except (ValueError, ArithmeticError) as error:
            self.refusal = self.refusal or error
            return False
        return True

    def _is_open(self, side: int, logs: list[float]) -> bool:
        """Whether it is worth going further at an end."""
        if abs(self._walls[side] - logs[0]) < _WALL or abs(self.value(logs[0])) < self._spacing / 2:
            return False
        if abs(self.found[logs[0]]) > min(map(abs, self.found.values())) + _HOPELESS:
            return False
        if len(logs) < 2 or abs(logs[0] - logs[1]) < _LONGEST_STEP / 2:
            return True
        return abs(self.found[logs[0]] - self.found[logs[1]]) > _FLAT

    def _step(self, logs: list[float]) -> float:
        """A little beyond where the secant meets the goal, but at most twice the last step."""
        if len(logs) < 2:
            return _FIRST_STEP
        last_step = abs(logs[0] - logs[1])
        longest = min(2 * max(last_step, _FIRST_STEP), _LONGEST_STEP)
        left, gained = abs(self.found[logs[0]]), abs(self.found[logs[1]]) - abs(self.found[logs[0]])
        if gained <= _FLAT:
            return longest
        return min(1.1 * last_step * left / gained + _WALL, longest)


def _out_of_reach(goal: Goal, name: str, searches: list[_Search]) -> Exception:
    """Why there is no solution: the chart's own refusal, or else the nearest miss."""
    tried = [(abs(x), x, each.value(log)) for each in searches for log, x in each.found.items()]
    if not tried:
        return searches[0].refusal or AccuracyError(f"no value of {name} could be computed")
    _, excess, value = min(tried)
    return ValueError(
        f"no {name} was found that gives {goal.describe()}: the nearest is {name} = {value:.6g}, "
        f"which gives {goal.describe(excess)}"
    )
