"""Charts that are an update rule: beside a Markov chain in numpy, a built-in chart, and Storm."""

import itertools
import math
import tempfile
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from _timing import best, report
from runs_rules import cold
from scipy.special import ndtr

import exactrl as rl

STATES = 1001
RUNS = 100_000


class UpperCUSUM(rl.RecursiveChart):
    """The CUSUM as a user would write it."""

    k: float
    h: float

    def start(self) -> float:
        return 0

    def update(self, s: float, x: float) -> tuple[float, bool]:
        s = max(0, s + x - self.k)
        return s, s > self.h


class TwoSidedEWMA(rl.RecursiveChart):
    """The EWMA as a user would write it."""

    lam: float
    h: float

    def start(self) -> float:
        return 0

    def update(self, z: float, x: float) -> tuple[float, bool]:
        z = (1 - self.lam) * z + self.lam * x
        return z, abs(z) > self.h


def chain_arl(below: np.ndarray, start: int) -> float:
    """The ARL, from each state's chance of landing below each edge of the cells."""
    return np.linalg.solve(np.eye(STATES) - np.diff(below), np.ones(STATES))[start]


def by_distance(below: Callable[[np.ndarray], np.ndarray], width: float) -> np.ndarray:
    """The same chances, where they depend only on how far an edge is above the state."""
    values = below((np.arange(-STATES + 1, STATES + 1) - 0.5) * width)
    return np.lib.stride_tricks.sliding_window_view(values, STATES + 1)[::-1].copy()


def cells(h: float) -> tuple[np.ndarray, np.ndarray]:
    """The midpoints, as a column, and the edges of equal cells from -h to h."""
    edges = np.linspace(-h, h, STATES + 1)
    return (edges[:-1, None] + edges[1:, None]) / 2, edges


def cusum_chain(chart: Any) -> float:
    below = by_distance(lambda step: ndtr(step + chart.k), chart.h / (STATES - 0.5))
    below[:, 0] = 0  # the first cell takes all that falls to the barrier
    return chain_arl(below, 0)


def ewma_chain(chart: Any) -> float:
    states, edges = cells(chart.h)
    return chain_arl(ndtr((edges - (1 - chart.lam) * states) / chart.lam), STATES // 2)


def crosier_chain(chart: Any) -> float:
    width, is_positive = 2 * chart.h / STATES, cells(chart.h)[1] > 0
    upper = by_distance(lambda step: ndtr(step + chart.k), width)
    lower = by_distance(lambda step: ndtr(step - chart.k), width)
    return chain_arl(np.where(is_positive, upper, lower), STATES // 2)


def adaptive_ewma_chain(chart: Any) -> float:
    states, edges = cells(chart.h)
    steps, bend = edges - states, chart.lam * chart.k
    errors = steps + (1 / chart.lam - 1) * np.clip(steps, -bend, bend)  # Huber's score, inverted
    return chain_arl(ndtr(states + errors), STATES // 2)


def against_chain(chart: Any, chain: Callable[[Any], float]) -> None:
    """Each call has a limit of its own, so that nothing but Python's own warming up is reused."""
    limits = (chart.h * (1 + 1e-9 * i) for i in itertools.count(1))
    mine = best(lambda: replace(chart, h=next(limits)).arl())[0]
    theirs, rough = best(lambda: chain(chart))
    digits = -math.log10(abs(rough / chart.arl() - 1))
    assert digits > 3.5
    peer = f"Brook-Evans chain of {STATES:,} states, with {digits:.1f} digits"
    report(f"ARL of {chart!r}", mine, peer, theirs, 1)


def against_built_in() -> None:
    def simulated(chart: Any) -> tuple[float, Any]:
        rl.simulate(chart, reps=10, rng=1)  # which compiles it
        return best(lambda: rl.simulate(chart, reps=RUNS, rng=1, workers=1, progress=False), 3)

    mine, lengths = simulated(UpperCUSUM(0.5, 4))
    theirs, others = simulated(rl.CUSUM(0.5, 4, sided="upper"))
    assert abs(lengths.mean() - others.mean()) < 4 * math.hypot(lengths.stderr, others.stderr)
    report(f"{RUNS:,} runs of a user's CUSUM", mine, "rl.CUSUM", theirs, 0.5)


def prism_model(chain: Any) -> str:
    """Our smallest chain of a rule in PRISM's language, with a reward of 1 for each point."""
    end = len(chain)
    lines = ["dtmc", "const double pL;", "const double pU;", "module chart", f"s: [0..{end}];"]
    for state, row in enumerate(chain.N.tolist()):
        chances = [*row, sympy.expand(1 - sum(row))]
        moves = [f"({p}): (s'={target})" for target, p in enumerate(chances) if p != 0]
        lines.append(f"[] s={state} -> {' + '.join(moves)};")
    lines += [f"[] s={end} -> true;", "endmodule", f"rewards s<{end}: 1; endrewards"]
    return "\n".join([*lines, f'label "signal" = s={end};'])


def against_storm(rule: str) -> None:
    """We build the automaton too. Storm is given it, and builds and solves its own model of it."""
    import stormpy  # type: ignore[import-not-found, unused-ignore]

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chart.prism")
        path.write_text(prism_model(rl.waiting_time(rule).chain()))
        program = stormpy.parse_prism_program(str(path))
    properties = stormpy.parse_properties('R=? [F "signal"]', program)

    def storm() -> Any:
        model = stormpy.build_model[stormpy.RationalFunction](program, properties)
        return model, stormpy.model_checking(model, properties[0]).get_value(
            model.initial_states[0]
        )

    mine, formula = best(cold(lambda: rl.waiting_time(rule).mean()), 3)
    theirs, (model, other) = best(storm, 3)
    point = {"pL": Fraction(1, 7), "pU": Fraction(1, 5)}
    parameters = model.collect_probability_parameters()
    value = other.evaluate(
        {x: stormpy.RationalFunctionCoefficient(str(point[x.name])) for x in parameters}
    )
    ours = formula.xreplace({x: sympy.Rational(point[x.name]) for x in formula.free_symbols})
    assert Fraction(str(value)) == Fraction(str(ours))
    report(f"ARL formula of {rule}", mine, "Storm", theirs, 1)


def main() -> None:
    against_chain(UpperCUSUM(0.5, 4), cusum_chain)
    against_chain(TwoSidedEWMA(0.1, 0.62), ewma_chain)
    against_chain(rl.Crosier(0.5, 3.73), crosier_chain)
    against_chain(rl.AdaptiveEWMA(0.1, 3, 0.7), adaptive_ewma_chain)
    against_built_in()
    if find_spec("stormpy") is None:
        print("Storm is left out, because stormpy is not installed")
        return
    for rule in ("4-of-5-kl", "3-of-5-kl"):
        against_storm(rule)


if __name__ == "__main__":
    main()
