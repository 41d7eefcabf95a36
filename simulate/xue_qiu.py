"""Xue and Qiu (2021), Tables 1 to 3 and Figures 1 to 3"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from _limits import ARL0, Curve, arls, least, limits_around
from _rounds import Resampled, Rng
from _study import CASES, NOISE, Study
from _verdicts import CLAIMS, RULE, Estimate, as_limit, shown
from scipy.optimize import brentq

import exactrl as rl
from exactrl.charts.nonparametric._runners import CellRunner
from exactrl.montecarlo._bootstrap import Blocks

Design = Callable[[Any, Rng], Any]

STUDY = Study(__file__, __doc__)
SHIFTS = STUDY.size((-1, -0.75, -0.5, -0.25, 0.25, 0.5, 0.75, 1), (1,))
CAP = 2000  # the paper's longest run
# A round of a table has so many Phase I samples. Each has a limit from so many bootstrap runs, and
# then so many runs of the chart.
SAMPLES, BOOTSTRAP, RUNS = STUDY.size((8, 400, 24), (1, 128, 2))
COT_SAMPLES = STUDY.size(80, 4)  # these need no limit of their own, and have 4 runs each
# A round of a figure has so many Phase I samples, and so many runs from each at a shift of this
# size. The short runs of large shifts are cheap.
FIGURE_SAMPLES = STUDY.size(20, 4)
FIGURE_RUNS = {0: 4} | {shift: 4 if abs(shift) < 0.5 else 10 for shift in SHIFTS}
PILOT, ROOM = STUDY.size(600, 128), 1.35  # such a pilot's ARL0 has an error of 9%
LAGS = STUDY.size((0, 1, 2, 5, 10), (1,))
KS = STUDY.size((0.001, 0.005, 0.01, 0.05, 0.1), (0.1,))
USUAL_K = STUDY.size(0.01, 0.1)
TABLE_1 = {
    "G-MCUSUM": [(204, 4.06), (196, 3.49), (195, 4.16), (195, 3.52)],
    "G1-MCUSUM": [(130, 2.98), (105, 2.09), (104, 2.15), (114, 2.67)],
    "NP-MCUSUM": [(124, 2.89), (68, 1.99), (42, 1.46), (37, 1.61)],
    "COT": [(216, 4.46), (218, 3.40), (166, 3.08), (173, 3.20)],
    "SC-COT": [(185, 4.06), (189, 4.21), (267, 5.62), (289, 5.85)],
    "Z": [(255, 5.01), (274, 5.41), (296, 5.01), (247, 4.80)],
}
TABLE_2 = {
    200: [(283, 7.46), (250, 6.31), (271, 6.75), (236, 6.04)],
    300: [(269, 6.89), (236, 5.93), (230, 5.87), (224, 5.67)],
    400: [(238, 6.14), (220, 5.34), (214, 4.91), (212, 4.67)],
    500: TABLE_1["G-MCUSUM"],
    1000: [(202, 3.90), (198, 3.58), (199, 3.98), (198, 3.62)],
}
TABLE_3 = {500: (327, 7.65), 1000: (242, 5.87), 2000: (218, 4.96), 3000: (202, 3.76)}
FAMILIES = {
    "G-MCUSUM": rl.GMCUSUM,
    "G1-MCUSUM": rl.G1MCUSUM,
    "NP-MCUSUM": rl.NPMCUSUM,
    "COT": rl.COT,
    "SC-COT": rl.SCCOT,
}


@cache
def process(case: str) -> Any:
    return rl.as_process(f"xue-qiu-{'4-star' if case == 'IV*' else CASES.index(case) + 1}")


def literal(name: str, x: Any, rng: Rng) -> Any:
    """The chart that the paper's words give, from a Phase I sample."""
    options = {"arl0": ARL0, "reps": BOOTSTRAP, "rng": rng}
    if name == "Z":
        return rl.ZChart.design(x, **options)
    method = "multinomial" if name == "NP-MCUSUM" else "block"
    return FAMILIES[name].design(x, k=0.01, f0="two-way", method=method, **options)


LITERAL = {name: partial(literal, name) for name in TABLE_1}


def stopped(max_lag: int, x: Any, rng: Rng) -> rl.GMCUSUM:
    """The G-MCUSUM whose limit comes from bootstrap runs that stop where the others do."""
    chart = rl.GMCUSUM(0.01, 1, max_lag=max_lag, f0="two-way")
    runner = chart._runner()
    cells = runner.phase1(x[None], cells=True)[2]
    cusum = SimpleNamespace(_runner=partial(CellRunner, chart.k, runner.chances(cells, 3)[0]))
    found = rl.calibrate(cusum, Blocks(cells[0], 50), ARL0, reps=BOOTSTRAP, cap=CAP, rng=rng)
    return replace(chart, h=found.limit)


def resampled(x: Any, rng: Rng) -> rl.COT:
    """The COT whose limit comes from Phase I's own values of T, drawn with replacement."""
    lengths = rl.COT(0, 1).monitor(x, x).statistic  # with k 0, their running total
    source = Blocks(np.diff(lengths, prepend=0), 1)
    found = rl.calibrate(rl.CUSUM(1.5, 1, sided="upper"), source, ARL0, reps=BOOTSTRAP, rng=rng)
    return rl.COT(1.5, found.limit)


@cache
def over_samples(label: str, design: Design, m: int, case: str) -> Resampled:
    """Means over Phase I samples, each with its own limit: of the ARL0, its square and the limit.

    The square is the product of the means of two halves of the runs, which is free of their noise.
    """
    samples, runs = STUDY.size((1, 4), (1, 2)) if case == "IV*" else (SAMPLES, RUNS)

    def one_sample(rng: Rng) -> list[float]:
        x = process(case).sample(m, rng=rng)
        chart = design(x, rng)
        lengths = rl.simulate(
            chart, process(case), reference=x, reps=runs, cap=CAP, rng=rng
        ).lengths
        return [lengths.mean(), lengths[::2].mean() * lengths[1::2].mean(), chart.h]

    def one_round(rng: Rng) -> Any:
        return np.mean([one_sample(rng) for _ in range(samples)], axis=0)

    return STUDY.rounds.pooled(f"ARL0, {label}, m0 {m}, {case}", one_round)


def designed(label: str, design: Design, m: int, case: str) -> tuple[Estimate, Estimate]:
    """The ARL0 and the mean limit of a chart that is designed on each Phase I sample."""
    arl0, _, limit = over_samples(label, design, m, case).estimates()
    return arl0, limit


@cache
def cot_limit() -> float:
    """The computed limit of COT for independent normal data with known parameters."""
    if not STUDY.full:  # the search takes many seconds, so a trial makes do with a simulated limit
        return rl.COT.design(3, arl0=ARL0, reps=1000).h
    search = partial(brentq, lambda h: rl.COT(1.5, h, p=3).arl() - ARL0, 5, 50, xtol=1e-6)
    return float(STUDY.rounds.once("limit of COT", lambda _: search()))


def normal_theory(name: str, case: str, **options: int) -> tuple[Estimate, Estimate]:
    """The ARL0 of COT or SC-COT with that limit, and the limit."""
    chart, limits = FAMILIES[name](1.5, 1, **options), np.array([cot_limit()])
    sizes = {"reference": 500, "samples": COT_SAMPLES, "cap": CAP}
    one_round = partial(arls, chart, process(case), limits, {0: 4}, **sizes)
    label = ", ".join(["ARL0", name, *(f"lag {lag}" for lag in options.values()), case])
    return STUDY.rounds.pooled(label, one_round)[0, 0].estimate(), Estimate(cot_limit())


def in_control(name: str, case: str, m: int = 500) -> tuple[Estimate, Estimate]:
    """The ARL0 and limit of a chart, as the paper's words give it."""
    if name.endswith("COT"):
        return normal_theory(name, case)
    return designed(name, LITERAL[name], m, case)


READINGS = {
    ("G-MCUSUM", "the bootstrap's runs stop at 2,000 too"): partial(
        designed, "stopped", partial(stopped, 20), 500
    ),
    ("G-MCUSUM", "the same, and max_lag 2"): partial(
        designed, "stopped, lag 2", partial(stopped, 2), 500
    ),
    ("COT", "limit by bootstrap from Phase I"): partial(designed, "resampled", resampled, 500),
} | {("SC-COT", f"max_lag {lag}"): partial(normal_theory, "SC-COT", max_lag=lag) for lag in LAGS}


@cache
def unit_of_shift(case: str) -> Any:
    """Each variable's standard deviation, or 1 in Case IV, as in the paper."""
    first, third = {"II": (0.1, 0.2), "III": (0.5, -0.5)}.get(case, (None, None))
    if first is None or third is None:
        return 1
    return 0.1 * np.sqrt([1 / (1 - first**2), 1 / (1 - first**2) + 1, 1 / (1 - third**2)])


@cache
def curve(name: str, case: str, m: int, k: float | None) -> Curve:
    """The ARLs of a chart whose actual ARL0 is 200."""
    chart = rl.ZChart(1) if k is None else FAMILIES[name](k, 1)
    chart = replace(chart, f0="two-way") if hasattr(chart, "f0") else chart
    options = {"reference": m, "cap": CAP}

    def pilot(room: float, rng: Rng) -> Any:
        return limits_around(chart, process(case), room, rng, reps=PILOT, **options)

    def one_round(rows: Any, rng: Rng) -> Any:
        sizes = {"samples": FIGURE_SAMPLES, "unit": unit_of_shift(case)}
        return arls(chart, process(case), rows[0], FIGURE_RUNS, rng, **sizes, **options)

    label = f"{name}, k {k}, m0 {m}, {case}"
    [(limit, found)] = STUDY.calibrated(label, "curve", ROOM, pilot, one_round)
    return Curve(found[1:], {"k": k or "", "limit": as_limit(limit.value().estimate())})


def optimal(name: str, case: str) -> Curve:
    """At each shift, the least ARL over a grid of k. A choice that is noise has a question mark."""
    if name == "Z":
        return curve(name, case, 500, None)
    grid = (1.5, 1.75, 2)[: len(KS)] if name.endswith("COT") else KS[::2]
    curves = [curve(name, case, 500, k) for k in grid]
    least_arls, best = least(curves)
    is_sure = (best == best[0]).mean(axis=0) >= 0.95
    chosen = [f"{grid[i]}{'' if sure else '?'}" for i, sure in zip(best[0], is_sure, strict=True)]
    notes = {note: ", ".join(str(each.notes[note]) for each in curves) for note in ("k", "limit")}
    return Curve(least_arls, notes | {"best k at each shift": ", ".join(chosen)})


def spread_over_samples(case: str) -> list[str]:
    """The standard deviation of the G-MCUSUM's conditional ARL0, and the errors that it implies."""
    found = over_samples("G-MCUSUM", LITERAL["G-MCUSUM"], 500, case)
    mean, square, _ = found.values.T
    spread = replace(found, values=np.sqrt(np.maximum(square - mean**2, 0))).estimate()
    printed = TABLE_1["G-MCUSUM"][CASES.index(case)][1]
    return [case, shown(spread), f"{spread.value / math.sqrt(100):.0f}", str(printed)]


def tables() -> None:
    STUDY.say("## Table 1: ARL0 at m0 500")
    STUDY.say(
        f"The paper makes 1,000 runs on each of 100 Phase I samples, with limits from 1,000 "
        f"bootstrap runs. Here a round has {RUNS} runs on each of {SAMPLES} samples, with limits "
        f"from {BOOTSTRAP}, and the limit shown is their mean. COT and SC-COT have the computed "
        f"limit for independent normal data, and {COT_SAMPLES} samples to a round. The "
        "bootstrap's runs are whole, as the paper describes. So stopping the chart's own long "
        "runs lowers its ARL0 below nominal."
    )
    STUDY.compare("Table 1", "chart", TABLE_1, in_control)
    STUDY.say(
        "The verdicts take the paper's standard errors as printed. Those of the G-MCUSUM are "
        "smaller than 100 Phase I samples would give here. Our spread includes the noise of a "
        f"limit from {BOOTSTRAP} bootstrap runs, which is a small part of it."
    )
    header = ["case", "standard deviation of the ARL0 over samples", "error from 100", "printed"]
    STUDY.table(header, map(spread_over_samples, STUDY.cases))
    STUDY.say(
        "The readings below were picked because they came closer in small trials, so their "
        "agreement is weaker evidence. The paper gives its max_lag as 20, and refers to Crosier "
        "(1988) for COT's limit. It gives no lag for SC-COT, and Table 1 takes 20 there too."
    )
    STUDY.readings(TABLE_1, READINGS)
    STUDY.say("## Table 2: G-MCUSUM")
    STUDY.compare("Table 2", "m0", TABLE_2, lambda m, case: in_control("G-MCUSUM", case, m))
    STUDY.say("## Table 3: G-MCUSUM in Case IV*")
    STUDY.say("With ten variables a point costs far more, so a round is 4 runs on one sample.")
    rows = []
    for m, theirs in list(TABLE_3.items())[: STUDY.size(4, 1)]:
        arl0, limit = in_control("G-MCUSUM", "IV*", m)
        rows.append([m, as_limit(limit), *STUDY.judged("Table 3", arl0, Estimate(*theirs))])
    STUDY.table(["m0", "limit", "paper", "exactrl", "verdict"], rows)


def figures() -> None:
    STUDY.say("## The figures")
    STUDY.say(
        f"Every limit is set for an actual ARL0 of 200. A round has {FIGURE_SAMPLES} Phase I "
        "samples, with 4 runs from each in control and at shifts of 0.25, and 10 at larger shifts. "
        f"{CLAIMS}"
    )
    STUDY.say(
        "Figure 1 takes the least ARL over three values of k at each shift, which makes it a "
        "little too low where they are nearly tied. A question mark means that the choice is "
        "noise: under 95% of the resamples make it. Because it so often is, Figure 2 compares the "
        f"sizes of Phase I at the paper's usual k of {USUAL_K}, where the paper tunes each point."
    )
    sizes = (200, 500, 1000, 2000)[: STUDY.size(4, 2)]
    panels = {case: {name: optimal(name, case) for name in TABLE_1} for case in STUDY.cases}
    claims = [(CASES, "G-MCUSUM", name) for name in list(TABLE_1)[2:]]
    STUDY.figure(1, "six charts at m0 500", SHIFTS, panels, claims)
    panels = {
        case: {f"m0 {m}": curve("G-MCUSUM", case, m, USUAL_K) for m in sizes}
        for case in STUDY.cases
    }
    claims = [(CASES, f"m0 {more}", f"m0 {fewer}") for fewer, more in itertools.pairwise(sizes)]
    STUDY.figure(2, "the size of Phase I", SHIFTS, panels, claims)
    panels = {case: {f"k {k}": curve("G-MCUSUM", case, 500, k) for k in KS} for case in STUDY.cases}
    claims = [(CASES, "k 0.01", "k 0.001"), (CASES, "k 0.001", "k 0.01")] if STUDY.full else []
    STUDY.figure(3, "the allowance", SHIFTS, panels, claims)


def main() -> None:
    STUDY.say(
        "This page repeats the paper's simulations of average run lengths (ARLs). As there, runs "
        f"stop at {CAP:,} points. The cells' chances f0, which the paper leaves open, come from "
        f"the two-way log-linear model. {NOISE}"
    )
    STUDY.say(RULE)
    tables()
    figures()
    STUDY.finish()


if __name__ == "__main__":
    main()
