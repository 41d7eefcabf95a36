"""Random piecewise linear charts with one real state, whose constants have one decimal."""

from fractions import Fraction

import exactrl as rl


class PiecewiseLinear(rl.RecursiveChart):
    """Two linear maps, chosen by a linear condition, with a barrier, a limit and a runs rule.

    A map (a, b, c) takes the state to a s + b x + c.
    """

    condition: tuple[float, float, float]
    first: tuple[float, float, float]
    second: tuple[float, float, float]
    barrier: float
    warning: float
    run: int
    h: float
    strict: bool

    def start(self):
        return 0, 0

    def update(self, state, x):
        s, count = state
        a, b, c = self.condition
        a, b, c = self.first if a * s + b * x + c > 0 else self.second
        s = max(a * s + b * x + c, self.barrier)
        count = min(count + 1, self.run) if s >= self.warning else 0
        return (s, count), count == self.run or (s > self.h if self.strict else s >= self.h)


def random_chart(rng):
    def tenths(low, high):
        return int(rng.integers(round(10 * low), round(10 * high) + 1)) / 10

    h = tenths(1, 2.5)
    return PiecewiseLinear(
        condition=(tenths(-1, 1), 1, tenths(-1, 1)),
        first=(tenths(0.3, 1), tenths(0.5, 1), tenths(-0.6, 0)),
        second=(tenths(-0.5, 1), rng.choice([0, tenths(-0.5, 1)]).item(), tenths(-0.5, 0.2)),
        barrier=tenths(-1, 0),
        warning=tenths(0.5, h),
        run=int(rng.integers(2, 4)),
        h=h,
        strict=bool(rng.integers(2)),
    )


def exact_signals(chart, points):
    """The numbers of the points that signal, by a plain loop over the update in fractions."""

    def exact(value):
        if isinstance(value, tuple):
            return tuple(map(exact, value))
        return Fraction(repr(value)) if isinstance(value, float) else value

    twin = object.__new__(type(chart))
    vars(twin).update({name: exact(value) for name, value in vars(chart).items()})
    state, signals = twin.start(), []
    for t, x in enumerate(points, 1):
        state, signal = twin.update(state, exact(float(x)))
        if signal:
            signals.append(t)
    return signals
