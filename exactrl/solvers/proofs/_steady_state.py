"""Balls around the conditional steady state of a finite chain.

That state is the left eigenvector x of the transitions N for their largest eigenvalue, 1 - mu. Take
a state, the hub, at which x is 1. On the other states, whose transitions among themselves are M,

    x ((1 - mu) I - M) = the steps from the hub.

While 1 - mu exceeds every eigenvalue of M, that x rises with mu. With c the chances of a signal,
the hub's own equation says that the balance, the sum of x_i (mu - c_i), is 0. The balance rises
with mu too. So two values of mu between which it changes sign enclose mu, and their x enclose x.
"""

from typing import Any

from flint import arb

from exactrl.numerics._arithmetic import Ball
from exactrl.numerics._elimination import Elimination
from exactrl.runlength._chain import Chain, Vector
from exactrl.runlength._steady import normalised, steady_state


def conditional_steady_state(ar: Ball, chain: Chain) -> Vector:
    """The masses on all the states. They are not finite if the solvers' guess is not verified."""
    guess: Any = {i: arb(x).mid() for i, x in steady_state(ar, chain, "conditional").items()}
    hazard = arb(chain.absorbed(guess))
    slack = arb(10) ** -ar.aim
    low, high = (hazard * (1 - slack)).lower(), (hazard * (1 + slack)).upper()
    # The hub must be in the class of states that is slowest to be left. Most of the mass may lie in
    # a later class, from which that one cannot be reached.
    ruled_out: set[int] = set()
    for hub in sorted(guess, key=guess.get, reverse=True):
        if hub not in ruled_out:
            masses = verified_masses(chain, hub, low, high)
            if masses:
                return masses
            ruled_out |= chain.steps_from([hub]).keys()
    return dict.fromkeys(range(len(chain)), arb("nan"))


def verified_masses(chain: Chain, hub: int, low: arb, high: arb) -> Vector | None:
    """The steady state, if the chance mu of a signal in it is proved to be between two numbers."""
    least, most = _relative_masses(chain, hub, low), _relative_masses(chain, hub, high)
    if least is None or most is None:
        return None
    if not _balance(chain, least, low) < 0 < _balance(chain, most, high):
        return None
    return normalised({state: least[state].union(most[state]) for state in range(len(chain))})


def _relative_masses(chain: Chain, hub: int, mu: arb) -> dict[int, arb] | None:
    """x for one mu, or None unless 1 - mu is proved to exceed every eigenvalue of M.

    Elimination takes each diagonal entry to be all that leaves its state, so mu comes off that. The
    hub's row becomes one of the identity, and a step into the hub counts as leaving.
    """
    rows: list[Vector] = [{j: p for j, p in row.items() if j != hub} for row in chain.rows]
    pairs = zip(chain.rows, chain.exits, strict=True)
    leaving = [row.get(hub, 0) + (0 if out is None else out) - mu for row, out in pairs]
    first_steps, rows[hub], leaving[hub] = rows[hub], {}, arb(1)
    factors = Elimination(rows, leaving)
    # If ((1 - mu) I - M) v = 1 for a positive v, then M v < (1 - mu) v, which bounds the spectrum.
    if not all(v > 0 for v in factors.solve([arb(1)] * len(chain))):
        return None
    masses = factors.solve_left(first_steps) | {hub: 1}
    return {state: arb(masses.get(state, 0)) for state in range(len(chain))}


def _balance(chain: Chain, masses: dict[int, arb], mu: arb) -> arb:
    return mu * sum(masses.values()) - chain.absorbed(masses)
