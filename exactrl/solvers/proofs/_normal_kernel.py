"""Proved bounds for a recursion x' = carry(x) + drift + Z, where Z is standard normal.

Let K f(x) be the mean of f(x') over the steps that do not signal, and Q the same with a
Gauss-Legendre rule in place of the integral. The rising moments S_r = E[C(T + r - 1, r)] solve

    S_r = S_(r-1) + K S_r,    S_0 = 1.

Any numbers v_r on the nodes define functions u_r = u_(r-1) + Q v_r. If their residuals are at most
e_r everywhere then, because K is positive,

    |S_r - u_r| <= e_1 S_r + e_2 S_(r-1) + ... + e_r S_1.

A residual has three parts: the rule's error, which a Bernstein ellipse bounds; the amount by which
v_r misses u_r at the nodes; and the chance of a step below the lowest node. Nothing is assumed of
v_r, so a poor one only widens the bounds. docs/proofs.md has the whole argument.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flint import arb, arb_mat, ctx

from exactrl.runlength._bounds import NoProof
from exactrl.solvers.proofs._balls import gauss_error, gauss_legendre, largest, normal_cdf, within

MAX_NODES = 700  # the solve then takes about half a minute
_MAX_WORK = 5e10  # products of balls times their bits, which take about as long
_HEIGHTS = [0.25 * 1.15**i for i in range(45)]  # of the ellipses that are tried, from 0.25 to 117


@dataclass(frozen=True)
class NormalRecursion:
    """A recursion in standard deviations of its increment. It signals above `high`.

    Below `low` it is reflected, or signals, or goes on as before if it has a `leak`.
    """

    low: arb
    high: arb
    drift: arb
    carry: Callable[[arb], arb]
    slope: arb
    """A bound on |Im carry(z)| / |Im z|."""
    reflecting: bool = False
    strip: arb | None = None
    """`carry` is analytic where |Im z| is less than this, or everywhere if it is None."""
    leak: arb | None = None
    """A q for which the chance l(x) of a step below `low` has (I - K)^-j l <= 2^j q S_j at the
    start, and K^t l <= q."""


class NormalKernel:
    """The operator Q of a recursion, with bounds on its distance from K."""

    def __init__(self, recursion: NormalRecursion, digits: float, size: int | None = None) -> None:
        """Take enough nodes for an error of 10^-digits, unless their number is given."""
        self._recursion = recursion
        length = recursion.high - recursion.low
        if not length > 0:
            raise NoProof("when the statistic has no room between its limits")
        needed, height = _cheapest_ellipse(recursion, digits)
        size = size or needed
        if size > MAX_NODES:
            raise NoProof(f"with at most {MAX_NODES} nodes, and this case needs {size:,}")
        self._nodes, weights = gauss_legendre(size, recursion.low, recursion.high)
        peak = 1 / (2 * arb.pi()).sqrt()
        self._weights = [weight * peak for weight in weights]
        self._scaled_nodes = [node / arb(2).sqrt() for node in self._nodes]
        states = [*self._nodes, recursion.low] if recursion.reflecting else self._nodes
        self.matrix = self.rows([recursion.carry(state) for state in states])
        self._ones = arb_mat(len(states), 1, [1] * len(states))

        ratio = 2 * height / length
        rho = ratio + (ratio * ratio + 1).sqrt()
        self._error = length / 2 * gauss_error(size, rho) * peak * (height * height / 2).exp()
        """|K f - Q f| is at most this times the largest |f| in the ellipse, but for a leak."""
        carried = recursion.slope * height
        self._growth = 1 + (length + carried) * peak * (carried * carried / 2).exp()
        """In the ellipse, |Q v| is at most this times the largest |v|."""

    def rows(self, carried: Sequence[arb]) -> arb_mat:
        """For each value of carry(x), the weights that Q gives to the nodes and to any barrier."""
        recursion, root_two, rows = self._recursion, arb(2).sqrt(), []
        for value in carried:
            mean = value + recursion.drift
            scaled = mean / root_two
            pairs = zip(self._scaled_nodes, self._weights, strict=True)
            row = [weight * ((node - scaled) * (scaled - node)).exp() for node, weight in pairs]
            rows.append([*row, normal_cdf(recursion.low - mean)] if recursion.reflecting else row)
        return arb_mat(rows)

    def approximate_solutions(self, order: int) -> list[arb_mat]:
        """Nystrom's values of S_1, S_2 and so on at the nodes. No bound relies on them."""
        system = -self.matrix
        for i in range(system.nrows()):
            system[i, i] += 1
        solutions = [self._ones]
        for _ in range(order):
            try:
                solutions.append(system.solve(solutions[-1], algorithm="approx").mid())
            except ZeroDivisionError:  # any values will do, and these give no bounds
                solutions.append(self._ones)
        return solutions[1:]

    def rising_moments(self, carried_start: arb, solutions: Sequence[arb_mat]) -> list[arb]:
        """Balls around S_1, S_2 and so on at a start, from any values for them at the nodes."""
        first_step = self.rows([carried_start])
        mass = 1 + self._error  # Q 1 is at most this on the real line
        leak = (self._recursion.leak or arb(0)) * 2 ** len(solutions)
        total = self._ones * 0
        residuals: list[arb] = []
        moments: list[arb] = []
        for solution in solutions:
            total += solution  # u_r = 1 + Q total
            size = largest(total.entries())
            misfit = largest((self._ones + self.matrix * total - solution).entries())
            quadrature = self._error * (1 + self._growth * size)
            residuals.append(quadrature + mass * misfit + leak * (1 + mass * size))
            if not residuals[0] < 1:
                return [arb("nan")] * len(solutions)
            inherited = sum(e * s for e, s in zip(residuals[1:], reversed(moments), strict=True))
            value = 1 + (first_step * total)[0, 0] + within(arb(inherited))
            moments.append(value / (1 + within(residuals[0])))
        return moments

    def survival(self, carried_start: arb, step: int) -> arb:
        """A ball around P(T > step)."""
        if step == 0:
            return arb(1)
        masses, size = self.rows([carried_start]), self.matrix.nrows()
        squaring = size * step.bit_length()  # as so many single steps
        if min(step, squaring) * size**2 * ctx.prec > _MAX_WORK:
            raise NoProof("in a reasonable time, for a probability so far out or so precise")
        if step <= squaring:
            for _ in range(step - 1):
                masses *= self.matrix
        else:
            masses *= self.matrix ** (step - 1)
        return (masses * self._ones)[0, 0] + self._survival_error(step)

    def survivals(self, carried_start: arb, last: int) -> list[arb]:
        """Balls around P(T > t) for t from 0 to `last`."""
        masses, found = self.rows([carried_start]), [arb(1)]
        for step in range(1, last + 1):
            found.append((masses * self._ones)[0, 0] + self._survival_error(step))
            masses *= self.matrix
        return found

    def _survival_error(self, step: int) -> arb:
        """Each point adds the rule's error for a function Q^t 1, and the chance of a leak."""
        quadrature = self._error * self._growth * (1 + self._error) ** step
        return within(step * (quadrature + (self._recursion.leak or 0)))


def _cheapest_ellipse(recursion: NormalRecursion, digits: float) -> tuple[int, arb]:
    """The fewest nodes that should give so many digits, and the half height of their ellipse.

    This is only a choice, so floats will do. The bound is then computed for whatever was chosen.
    """
    half, slope = float(recursion.high - recursion.low) / 2, float(recursion.slope)
    heights = _HEIGHTS
    if recursion.strip is not None:
        tallest = 0.99 * float(recursion.strip)
        heights = [h for h in (*_HEIGHTS, tallest) if h <= tallest and h < recursion.strip]

    def nodes(height: float) -> int:
        log_rho = math.asinh(height / half)
        log_bound = (1 + slope**2) * height**2 / 2 + math.log(half * (3 + 2 * half + height))
        log_bound -= math.log(-math.expm1(-2 * log_rho))
        return max(math.ceil((digits * math.log(10) + log_bound) / (2 * log_rho)), 2)

    best = min(heights, key=nodes)
    return nodes(best), arb(best)
