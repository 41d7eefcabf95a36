"""The run length of a chart that is embedded in one absorbing chain.

A chain's shape says which steps are possible, whatever their chances. It decides the shortest and
the longest run and whether a signal is certain, with no rounding. Everything else comes from the
chain itself, which is built in each arithmetic as that is asked for.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from exactrl.numerics._arithmetic import DOUBLE, Arithmetic
from exactrl.numerics._errors import Imprecise, TooLarge
from exactrl.numerics._types import Number
from exactrl.runlength._chain import Vector
from exactrl.runlength._change_point import MAX_FOLLOWED_SINGLY
from exactrl.runlength._costs import Cost, total_cost
from exactrl.runlength._law import Kind, Law
from exactrl.runlength._sparse_chain import MAX_SQUARED, AnyChain, SparseChain, in_quicker_form

MAX_CHAIN = 2000
"""The most states of a chain that is shown as a dense matrix, or averaged over Phase I."""
MAX_ELIMINATION = 50_000_000
"""The most products in an elimination that is not in floats, which take about half a minute."""
_STATES_PER_COST = 25  # an exact product costs as much again for each so many states, as it grows
_MAX_EXACT_STEPS = 10_000
# Balls bound their own rounding. What they miss is the error of chances and steady states that come
# from quadrature or iteration, which hold at least one and a half digits beyond the aim.
_SPARE_BALL_DIGITS = 1
_DOUBLE_DIGITS = 12.0  # without subtraction, the error is that of the chances times their powers
_ROUNDING = 1e-16  # of one chance in floats
_SMALLEST_MOMENT = 1e-250  # a smaller float may rest on chances that have underflowed
_QUICK_STATES, _QUICK_MOVES, _QUICK_TAU = 400, 20_000, 1000  # which take 0.1 s or less
_MAX_SKIPPED = 50_000_000  # transitions that are followed to count a moment from the shortest run


@dataclass(frozen=True)
class Legend:
    """What a chain's states and ways out stand for."""

    states: Callable[[], list[str]]
    """Gives a label for each state."""
    cause: Callable[[Any], tuple[Hashable, ...]]
    """The names of the rules behind a key of `Chain.ways`."""
    names: Sequence[Hashable]
    """The names of all the rules."""
    apart: Callable[[], "ChainLaw"] | None = None
    """The chain that tells the rules apart, if this one does not."""
    about_states: str = ""
    """A sentence or two on what the states are."""
    meaning: Callable[[int], str] = lambda state: ""
    """Gives the meaning of a state in words, if more is known than its label."""


class ChainLaw(Law):
    """The time to absorption. A subclass supplies the chain, its shape and its legend."""

    origin: tuple[str, int] = ("zero", 0)
    """The `start` and the `tau` from which the chain's start vector was derived."""

    def __init__(self, method: str, names: Sequence[Hashable]) -> None:
        self.method, self.names = method, names
        self._chains: dict[Arithmetic, AnyChain] = {}

    @property
    @abstractmethod
    def shape(self) -> AnyChain:
        """The chain, with entries of any value where its chances are positive."""

    @property
    @abstractmethod
    def legend(self) -> Legend:
        """The names of its states and signals."""

    @abstractmethod
    def _build(self, ar: Arithmetic) -> AnyChain:
        """The chain in an arithmetic."""

    def costs(self, ar: Arithmetic, cost: Cost) -> Sequence[Number] | None:
        """The cost of the next sample from each state, if the chain records it."""
        return None

    def recorded_costs(self) -> Sequence[Cost]:
        """The costs that were given state by state, and which a shown chain should carry."""
        return ()

    def chain(self, ar: Arithmetic) -> AnyChain:
        if ar not in self._chains:
            self._chains[ar] = in_quicker_form(ar, self._build(ar))
        return self._chains[ar]

    def embedding(self, apart: bool) -> "ChainLaw":
        """This law, or with `apart` the one whose chain has a way out for each cause."""
        return self._apart if apart else self

    @cached_property
    def shortest(self) -> int:  # type: ignore[override]
        steps = self._steps_to_signalling
        return 1 + min((steps[state] for state in self.shape.start if state in steps), default=0)

    def is_quick(self) -> bool:
        if self.origin[1] > _QUICK_TAU:
            return False
        return len(self.shape) <= _QUICK_STATES and self.shape.move_count <= _QUICK_MOVES

    def longest(self) -> float:
        return self.shape.longest()

    def finite(self, order: int) -> bool:
        return len(self._steps_to_signalling) == len(self.shape)

    def moments(self, ar: Arithmetic, order: int, skip: int) -> tuple[Sequence[Number], float]:
        chain, digits = self._solvable(ar), self._digits(ar)
        most_skipped = _MAX_SKIPPED if ar is DOUBLE else MAX_FOLLOWED_SINGLY
        if skip * self.shape.move_count > most_skipped:
            return _moments_about(ar, skip, chain.moments(order), digits)
        values = chain.moments(order, skip)
        if ar is DOUBLE and values[0] < _SMALLEST_MOMENT and self.longest() > skip:
            raise Imprecise("a moment is below the range of a float")
        return values, digits

    def direct_variance(self, ar: Arithmetic) -> Number | None:
        chain = self.chain(ar)
        return chain.variance() if isinstance(chain, SparseChain) else None

    def probabilities(self, ar: Arithmetic, kind: Kind, steps: Sequence[int]) -> Sequence[Number]:
        is_exact, last = ar.aim == math.inf, steps[-1]
        if is_exact and last > _MAX_EXACT_STEPS:
            raise ValueError(
                f"exact probabilities stop at k = {_MAX_EXACT_STEPS:,}, not {last:,}: use digits"
            )
        if ar is DOUBLE or (len(self.shape) <= MAX_SQUARED and not is_exact):
            return self.chain(ar).probabilities(ar, kind, steps)
        if last * self.shape.move_count > MAX_FOLLOWED_SINGLY:
            raise _too_large(self.shape)
        return self.chain(ar).probabilities(None, kind, steps)

    def generating(self, ar: Arithmetic, z: Number) -> Number:
        return self._solvable(ar).generating(z)

    def expected_total(self, ar: Arithmetic, cost: Cost, adjusted: bool) -> Number:
        chain = self._solvable(ar)
        costs: Any = self.costs(ar, cost)
        if costs is None:
            return super().expected_total(ar, cost, adjusted)
        totals = chain.factors.solve(costs)
        starts = [(mass, costs[state], totals[state]) for state, mass in chain.start.items()]
        return total_cost(starts, adjusted)

    def collects_for_ever(self, rewarded: Sequence[int]) -> bool:
        """Whether a run may go on visiting some of these states without end."""
        live = self.shape.stopped_outside(self.shape.steps_to(rewarded), 1)
        return len(live.steps_to(live.signalling())) < len(live)

    def totals(self, ar: Arithmetic, rewards: Sequence[Vector]) -> list[Number]:
        """For each reward, given by state, its expected total over a run. Each must be finite."""
        chain = self._solvable(ar)
        if not self.finite(1):  # stop each run as soon as it can earn no more
            rewarded = {state for reward in rewards for state in reward}
            chain = chain.stopped_outside(self.shape.steps_to(rewarded), ar.number(1))
        return chain.totals(rewards)

    def causes(self, ar: Arithmetic) -> dict[tuple[Hashable, ...], Number]:
        law = self._apart
        ways = law._solvable(ar).ways
        chances = law.totals(ar, list(ways.values()))
        return dict(zip(map(law.legend.cause, ways), chances, strict=True))

    def ends(self, ar: Arithmetic) -> tuple[Number, Number]:
        if self.finite(1):
            return 1, 0
        chain, live = self._solvable(ar), self._steps_to_signalling
        signals: Any = {state: chain.exits[state] for state in self.shape.signalling()}
        stuck = {state: 1 for state in range(len(chain)) if state not in live}
        # A run that is stopped where it can no longer signal visits just one such state, once.
        ever, never = chain.stopped_outside(live, ar.number(1)).totals([signals, stuck])
        return ever, never

    @cached_property
    def _steps_to_signalling(self) -> dict[int, int]:
        """The fewest steps to a state that can signal, from each state that has a way there."""
        return self.shape.steps_to(self.shape.signalling())

    @cached_property
    def _apart(self) -> "ChainLaw":
        return self if self.legend.apart is None else self.legend.apart()

    def _digits(self, ar: Arithmetic) -> float:
        """Those of a moment. A signal that is many steps away is a product of as many chances."""
        if ar is not DOUBLE:
            return ar.aim + _SPARE_BALL_DIGITS
        longest_product = 1 + max(self._steps_to_signalling.values())
        return min(_DOUBLE_DIGITS, -math.log10(_ROUNDING * longest_product))

    def _solvable(self, ar: Arithmetic) -> AnyChain:
        """The chain, unless it is too large to eliminate in this arithmetic."""
        require_solvable(ar, self.shape)
        return self.chain(ar)


class GivenChainLaw(ChainLaw):
    """The law of a chain whose shape is known at once. `build` gives it in any arithmetic."""

    def __init__(
        self, shape: AnyChain, build: Callable[[Arithmetic], AnyChain], legend: Legend
    ) -> None:
        super().__init__(chain_method(len(shape)), legend.names)
        self._shape, self._builder, self._legend = shape, build, legend

    @property
    def shape(self) -> AnyChain:
        return self._shape

    @property
    def legend(self) -> Legend:
        return self._legend

    def _build(self, ar: Arithmetic) -> AnyChain:
        return self._builder(ar)


def chain_method(size: int) -> str:
    """The usual `method` of a chain's run length."""
    return "Markov chain of 1 state" if size == 1 else f"Markov chain of {size} states"


def outline(shape: AnyChain) -> ChainLaw:
    """A law that answers only what its shape decides."""
    return GivenChainLaw(shape, lambda _: shape, Legend(list, tuple, ()))


def require_steady_state(in_control: ChainLaw, start: str) -> None:
    """Refuse a steady state that the chain before the change does not have."""
    if not in_control.finite(1):
        raise ValueError(f"start={start!r} needs a signal to be certain before the change")
    if start == "conditional" and in_control.longest() < math.inf:
        raise ValueError("there is no conditional steady state: every run ends within a fixed time")


def require_solvable(ar: Arithmetic, shape: AnyChain) -> None:
    """Refuse at once an elimination in balls or exact numbers that would take minutes."""
    if ar is DOUBLE:
        return
    size, most = len(shape), MAX_ELIMINATION
    if ar.aim == math.inf:
        most //= 1 + size // _STATES_PER_COST
    if size**3 // 3 <= most:  # which even a dense chain does not exceed
        return
    # Holding a transition as an object costs about as much as twenty products.
    if 20 * shape.move_count > MAX_ELIMINATION or not shape.in_rows().is_eliminated_within(most):
        raise _too_large(shape)


def _too_large(shape: AnyChain) -> TooLarge:
    return TooLarge(
        f"a chain of {len(shape):,} states is too large for this result, which needs more than "
        "double precision"
    )


def _moments_about(
    ar: Arithmetic, point: int, raw: Sequence[Number], digits: float
) -> tuple[list[Number], float]:
    """E[(T - point)^r] from the moments E[T^r], and the digits that the subtraction leaves."""
    powers: list[Any] = [1, *raw]
    shifted = [
        sum(math.comb(r, i) * (-point) ** (r - i) * powers[i] for i in range(r + 1))
        for r in range(1, len(powers))
    ]
    if ar.aim < math.inf:
        digits -= max(ar.magnitude(raw[-1]) - ar.magnitude(shifted[-1]), 0)
    return shifted, digits
