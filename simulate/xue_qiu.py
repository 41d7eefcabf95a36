"""Xue and Qiu (2021), Tables 1 to 3 and Figures 1 to 3"""

import itertools
from dataclasses import replace
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from _study import CASES, Rng, Study, estimate
from _verdicts import CLAIMS, RULE, Estimate, beside

import exactrl as rl
from exactrl.charts.nonparametric._runners import CellRunner
from exactrl.montecarlo._bootstrap import Blocks

STUDY = Study(__file__, __doc__)
SHIFTS = STUDY.size((-1, -0.75, -0.5, -0.25, 0.25, 0.5, 0.75, 1), (1,))
REPS, SAMPLES = STUDY.size((400, 40), (128, 2))
MANY, MORE, RUNS, FRESH = STUDY.size((400, 800, 32, 4000), (2, 2, 4, 100))
LAGS = STUDY.size((0, 1, 2, 5, 10), (1,))
KS = STUDY.size((0.001, 0.005, 0.01, 0.05, 0.1), (0.1,))
CAP = 2000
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
    options = {"arl0": 200, "reps": REPS, "rng": rng}
    if name == "Z":
        return rl.ZChart.design(x, **options)
    method = "multinomial" if name == "NP-MCUSUM" else "block"
    return FAMILIES[name].design(x, k=0.01, f0="two-way", method=method, **options)


def stopped(max_lag: int, x: Any, rng: Rng) -> rl.GMCUSUM:
    """The G-MCUSUM whose limit comes from bootstrap runs that stop where the others do."""
    chart = rl.GMCUSUM(0.01, 1, max_lag=max_lag, f0="two-way")
    runner = chart._runner()
    cells = runner.phase1(x[None], cells=True)[2]
    cusum = SimpleNamespace(_runner=partial(CellRunner, chart.k, runner.chances(cells, 3)[0]))
    found = rl.calibrate(cusum, Blocks(cells[0], 50), 200, reps=REPS, cap=CAP, rng=rng)
    return replace(chart, h=found.limit)


def resampled(x: Any, rng: Rng) -> rl.COT:
    """The COT whose limit comes from Phase I's own values of T, drawn with replacement."""
    lengths = rl.COT(0, 1).monitor(x, x).statistic  # with k 0, their running total
    source = Blocks(np.diff(lengths, prepend=0), 1)
    found = rl.calibrate(rl.CUSUM(1.5, 1, sided="upper"), source, 200, reps=REPS, rng=rng)
    return rl.COT(1.5, found.limit)


def designed(label: str, design: Any, samples: int, case: str) -> Estimate:
    return STUDY.over_many(f"{label}, {case}", process(case), 500, design, samples, RUNS, cap=CAP)


def normal_theory(name: str, case: str, **options: int) -> Estimate:
    """The ARL0 of COT or SC-COT, with the limit for independent normal data."""
    h = STUDY.apart(
        "limit of COT", lambda rng: rl.COT.design(3, arl0=200, reps=12 * FRESH, rng=rng).h
    )
    chart = FAMILIES[name](1.5, h, **options)
    run = partial(rl.simulate, chart, process(case), reference=500, reps=FRESH, cap=CAP)
    return STUDY.apart(f"{name}, {options}, {case}", lambda rng: estimate(run(rng=rng)))


def table_1(name: str, case: str) -> Estimate:
    if name.endswith("COT"):
        return normal_theory(name, case)
    return designed(name, partial(literal, name), MANY, case)


READINGS = {
    ("G-MCUSUM", "the bootstrap's runs stop at 2,000 too"): partial(
        designed, "stopped", partial(stopped, 20), MORE
    ),
    ("G-MCUSUM", "the same, and max_lag 2"): partial(
        designed, "stopped, lag 2", partial(stopped, 2), MORE
    ),
    ("COT", "limit by bootstrap from Phase I"): partial(designed, "resampled", resampled, MANY),
} | {("SC-COT", f"max_lag {lag}"): partial(normal_theory, "SC-COT", max_lag=lag) for lag in LAGS}


def in_control(m: int, case: str) -> Estimate:
    """The G-MCUSUM's cells of Tables 2 and 3."""
    if m == 500 and case != "IV*":
        return table_1("G-MCUSUM", case)
    samples, reps = STUDY.size((5, 20), (2, 2)) if case == "IV*" else (SAMPLES, 50)
    design = partial(literal, "G-MCUSUM")
    return STUDY.over_references(process(case), m, design, samples, reps, cap=CAP)


@cache
def curve(name: str, case: str, m: int, k: float | None) -> Any:
    """The ARLs of a chart whose actual ARL0 is 200."""
    source = process(case)
    unit = 1 if case == "IV" else source.sample(1_000_000, rng=0).std(axis=0)
    chart = rl.ZChart(1) if k is None else FAMILIES[name](k, 1)
    chart = replace(chart, f0="two-way") if hasattr(chart, "f0") else chart
    options = {"reference": m, "rng": STUDY.rng}
    limit = rl.calibrate(chart, source, 200, reps=REPS * STUDY.size(2, 1), cap=CAP, **options).limit
    chart = replace(chart, h=limit)
    return [
        estimate(rl.simulate(chart, source, shift * unit, reps=REPS, cap=CAP, **options))
        for shift in SHIFTS
    ]


def optimal(name: str, case: str, m: int) -> Any:
    """At each shift, the least ARL over a grid of k."""
    grid = [None] if name == "Z" else (1.5, 1.75, 2)[: len(KS)] if name.endswith("COT") else KS[::2]
    return [min(points) for points in zip(*(curve(name, case, m, k) for k in grid), strict=True)]


def main() -> None:
    STUDY.say(f"ARLs, with standard errors in brackets. {RULE}")
    STUDY.say(
        f"As in the paper, runs stop at {CAP:,} points; f0, which it leaves open, is the two-way "
        "log-linear model. It makes 1,000 runs on each of 100 Phase I samples, with limits from "
        f"1,000 bootstrap runs. Here limits come from {REPS}, and Table 1 has {RUNS} runs on each "
        f"of {MANY} samples; COT and SC-COT have {FRESH:,} runs, each on its own. The rest of "
        f"Table 2 has 50 on each of {SAMPLES}, and Table 3 has 20 on each of 5, which can only "
        "show large differences."
    )
    STUDY.say(
        "The limits come from whole runs, as the paper describes, so stopping the long runs of "
        "k 0.01 lowers the ARL0 below nominal."
    )
    STUDY.compare("1: ARL0 at m0 500", "chart", TABLE_1, table_1)
    STUDY.say(
        "The readings below were picked because they came closer in small trials, so their "
        f"agreement is weaker evidence. The G-MCUSUM's have {MORE} Phase I samples. The paper "
        "gives its max_lag as 20, and refers to Crosier (1988) for COT's limit. It gives no lag "
        "for SC-COT, and the literal reading takes 20 there too."
    )
    STUDY.readings(TABLE_1, table_1, READINGS)
    STUDY.rng.bit_generator.advance(1_360_688)  # where the rest of the page's stream begins
    STUDY.compare("2: G-MCUSUM", "m0", TABLE_2, in_control)
    STUDY.say("## Table 3: G-MCUSUM in Case IV*")
    printed = list(TABLE_3.items())[: STUDY.size(4, 1)]
    rows = [[m, *beside(in_control(m, "IV*"), theirs)] for m, theirs in printed]
    STUDY.table(["m0", "paper", "exactrl", "verdict"], rows)
    STUDY.say(
        f"The figures use {REPS} runs to a point, each on its own Phase I, and every limit is set "
        "for an actual ARL0 of 200, from twice as many. The standard errors leave out the error "
        "of the limit. An optimal ARL is the least over three values of k, and so a little too "
        "low. The paper prints no values for its figures, so the verdicts are on what its text "
        f"says of them. {CLAIMS}"
    )
    every, sizes = " ".join(CASES), (200, 500, 1000, 2000)[: STUDY.size(4, 2)]
    panels = {case: {name: optimal(name, case, 500) for name in TABLE_1} for case in STUDY.cases}
    claims = [(every, "G-MCUSUM", name) for name in list(TABLE_1)[2:]]
    STUDY.figure(1, "six charts at m0 500", SHIFTS, panels, claims)
    panels = {
        case: {f"m0 {m}": optimal("G-MCUSUM", case, m) for m in sizes} for case in STUDY.cases
    }
    claims = [(every, f"m0 {more}", f"m0 {fewer}") for fewer, more in itertools.pairwise(sizes)]
    STUDY.figure(2, "the size of Phase I", SHIFTS, panels, claims)
    panels = {case: {f"k {k}": curve("G-MCUSUM", case, 500, k) for k in KS} for case in STUDY.cases}
    claims = [(every, "k 0.01", "k 0.001"), (every, "k 0.001", "k 0.01")] if STUDY.full else []
    STUDY.figure(3, "the allowance", SHIFTS, panels, claims)
    STUDY.finish()


if __name__ == "__main__":
    main()
