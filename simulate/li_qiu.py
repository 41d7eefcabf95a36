"""Li and Qiu (2020), Tables 1 and 2 and Figures 1 to 6"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from _limits import ARL0, CAP, Curve, Limit, arls, least, limits_around
from _rounds import Rng
from _study import CASES, NOISE, Study
from _verdicts import CLAIMS, RULE, Estimate, as_limit, is_below, shown

import exactrl as rl
from exactrl.charts.apley._runner import ResidualRunner
from exactrl.charts.nonparametric._runners import CellRunner
from exactrl.processes._process import Drawn

STUDY = Study(__file__, __doc__)
SHIFTS = STUDY.size((-1, -0.75, -0.5, -0.25, 0.25, 0.5, 0.75, 1), (-1, 0.5))
TUNED_FOR = 0.5
KS = STUDY.size((0.001, 0.005, 0.01, 0.05, 0.1), (0.1,))
APLEYS = "LA-EWMA (Apley's limits)"
GRIDS = {"SS-CUSUM": (0.05, 0.1, 0.25, 0.5), APLEYS: (0.01, 0.02, 0.05, 0.1)}
# A round has so many Phase I samples, and so many runs from each at a shift of this size. The
# short runs of large shifts are cheap.
SAMPLES = STUDY.size(100, 8)
RUNS = {0: 4} | {shift: 4 if abs(shift) < 0.5 else 8 for shift in SHIFTS}
TABLE_SAMPLES, CELL_RUNS = STUDY.size((1000, 2500), (50, 100))  # in a round, each with one run
# The models that a round fits, by the size of Phase I. Choosing one by AIC takes up to a second.
FITS = STUDY.size({200: 2, 1000: 1}, {200: 1, 1000: 1})
PILOT, ROOM = STUDY.size(3000, 128), 1.35
TABLE_1 = {
    "SS-CUSUM": [(198, 1.68), (52, 0.36), (755, 7.47), (111, 0.88)],
    "QL-CUSUM": [(82, 1.61), (23, 0.49), (61, 1.24), (39, 1.05)],
    APLEYS: [(177, 3.43), (185, 3.68), (2291, 21.87), (151, 2.60)],
    "G-CUSUM": [(204, 3.66), (196, 3.52), (197, 3.57), (195, 3.44)],
    "G1-CUSUM": [(62, 1.27), (64, 1.33), (64, 1.31), (60, 1.26)],
}
TABLE_2 = {
    50: [(202, 4.07), (178, 3.59), (165, 3.26), (169, 3.47)],
    100: [(205, 3.91), (186, 3.78), (182, 3.45), (180, 3.55)],
    200: TABLE_1["G-CUSUM"],
    500: [(202, 3.57), (200, 3.42), (199, 3.55), (199, 3.39)],
}
FAMILIES = {
    "SS-CUSUM": rl.SSCUSUM,
    "QL-CUSUM": rl.QLCUSUM,
    "G-CUSUM": rl.GCUSUM,
    "G1-CUSUM": rl.G1CUSUM,
}
RIVALS = [name for name in TABLE_1 if name != "G-CUSUM"]
AT_ACTUAL = "G-CUSUM at an actual 200"


@cache
def process(case: str) -> Any:
    return rl.as_process(f"li-qiu-{CASES.index(case) + 1}")


@cache
def nominal(k: float, categories: int) -> Limit:
    """The G-CUSUM's limit for independent, equally likely categories."""
    cusum = SimpleNamespace(_runner=partial(CellRunner, k, np.full(categories, 1 / categories)))
    cells = Drawn(lambda rng, shape: rng.integers(categories, size=shape))
    label = f"nominal limit, k {k}, p {categories}"
    pilot = partial(limits_around, cusum, cells, 1.25, reps=5 * PILOT)
    row = STUDY.rounds.once(f"pilot, {label}", pilot)
    found = STUDY.rounds.pooled(label, partial(arls, cusum, cells, row, {0: CELL_RUNS}))
    return STUDY.limit(row, found[0])


def residual_ewma(order: Any, fits: int, runs: int, case: str) -> tuple[Estimate, Estimate]:
    """The LA-EWMA's ARL0 and L, with so many fits to a round and so many runs from each."""
    design = rl.LAEWMA.design(lam=0.05, arl0=ARL0)

    def one_sample(rng: Rng) -> Any:
        x = process(case).sample(200, rng=rng)
        chart = replace(design, model=rl.ARMA.fit(x, order))
        return rl.simulate(chart, process(case), reference=x, reps=runs, rng=rng).lengths.mean()

    def one_round(rng: Rng) -> Any:
        return np.mean([one_sample(rng) for _ in range(STUDY.size(fits, 1))])

    found = STUDY.rounds.pooled(f"ARL0, LA-EWMA, order {order}, {case}", one_round)
    return found.estimate(), Estimate(design.L)


@cache
def in_control(name: str, case: str, m: int = 200) -> tuple[Estimate, Estimate]:
    """The actual ARL0 of a chart whose nominal one is 200, and its limit."""
    if name == APLEYS:
        return residual_ewma(None, 6, 200, case)
    label, options = f"ARL0, {name}, m0 {m}, {case}", {"reference": m, "samples": TABLE_SAMPLES}
    runs_at = partial(arls, FAMILIES[name](0.1, 1), process(case), **options)
    if name != "SS-CUSUM":
        limit = nominal(0.1, 10)
        found = STUDY.rounds.pooled(label, partial(runs_at, limit.row, {0: 1}))
        return limit.read(found[0]).estimate(), limit.value().estimate()
    chart = rl.SSCUSUM.design(0.1, arl0=ARL0)
    if case == "I":
        return Estimate(chart.arl()), Estimate(chart.h)
    found = STUDY.rounds.pooled(label, partial(runs_at, np.array([chart.h]), {0: 1}))
    return found[0, 0].estimate(), Estimate(chart.h)


@cache
def tuning(case: str, m: int, categories: int, max_lag: int) -> list[Estimate]:
    """The G-CUSUM's ARL at a shift of 0.5 for each k, from runs that serve nothing else."""
    found = []
    for k in KS:
        chart, limit = (
            rl.GCUSUM(k, 1, categories=categories, max_lag=max_lag),
            nominal(k, categories),
        )
        options = {"reference": m, "samples": SAMPLES // 4}
        one_round = partial(arls, chart, process(case), limit.row, {TUNED_FOR: 8}, **options)
        label = f"tuning, k {k}, m0 {m}, p {categories}, lag {max_lag}, {case}"
        found.append(limit.read(STUDY.rounds.pooled(label, one_round)[0]).estimate())
    return found


def tuned(case: str, m: int, categories: int, max_lag: int) -> tuple[float, str]:
    """The smallest k that no other is shown to beat, and the others of which that is true too."""
    found = tuning(case, m, categories, max_lag)
    unbeaten = [
        k for k, arl in zip(KS, found, strict=True) if not any(is_below(x, arl) for x in found)
    ]
    return unbeaten[0], ", ".join(map(str, unbeaten[1:]))


def notes(constant: float, limit: Limit) -> dict[str, Any]:
    return {"k or lambda": constant, "limit": as_limit(limit.value().estimate())}


@cache
def g_cusum(
    case: str, m: int = 200, k: float | None = None, categories: int = 10, max_lag: int = 10
) -> Curve:
    """The G-CUSUM's ARLs at its nominal limit, with this k or else the tuned one."""
    ties = {}
    if k is None:
        k, ties["other k not shown to be worse"] = tuned(case, m, categories, max_lag)
    chart, limit = rl.GCUSUM(k, 1, categories=categories, max_lag=max_lag), nominal(k, categories)
    one_round = partial(arls, chart, process(case), limit.row, RUNS, reference=m, samples=SAMPLES)
    label = f"curve, G-CUSUM, k {k}, m0 {m}, p {categories}, lag {max_lag}, {case}"
    found = limit.read(STUDY.rounds.pooled(label, one_round))
    return Curve(found[1:], notes(k, limit) | {"actual ARL0": shown(found[0].estimate())} | ties)


@dataclass
class Pooled:
    """The LA-EWMA whose runs take some fitted models in turn, since a fit takes far longer."""

    models: list[rl.ARMA]
    lam: float

    def _runner(self) -> Any:
        charts = [rl.LAEWMA(model, self.lam, 1) for model in self.models]
        runner = ResidualRunner(charts[0])
        runner.charts = lambda reference: charts
        return runner


def charts(name: str, grid: Sequence[float], case: str, m: int, fits: int, rng: Rng) -> list[Any]:
    """A chart for each constant of a grid. The LA-EWMAs share so many fresh fits."""
    if name != APLEYS:
        return [FAMILIES[name](constant, 1) for constant in grid]
    models = [rl.ARMA.fit(process(case).sample(m, rng=rng)) for _ in range(fits)]
    return [Pooled(models, lam) for lam in grid]


def adjusted(name: str, grid: Sequence[float], case: str, m: int) -> Curve:
    """The ARLs at an actual ARL0 of 200, with the constant that is best for a shift of 0.5."""
    # A pilot is least sure with the LA-EWMA's few fits, and with the G-CUSUM's rare long runs.
    room = 2.5 if name == APLEYS else ROOM
    reps = PILOT * (4 if name == "G-CUSUM" else 1)
    samples = SAMPLES * 3 if name == "G-CUSUM" else SAMPLES // 2

    def pilot(room: float, rng: Rng) -> list[Any]:
        each = charts(name, grid, case, m, FITS[m] * STUDY.size(4, 1), rng)
        return [limits_around(x, process(case), room, rng, reference=m, reps=reps) for x in each]

    def one_round(rows: Any, rng: Rng) -> list[Any]:
        each = zip(charts(name, grid, case, m, FITS[m], rng), rows, strict=True)
        options = {"reference": m, "samples": samples}
        return [arls(chart, process(case), row, RUNS, rng, **options) for chart, row in each]

    label = f"{name}, {' '.join(map(str, grid))}, m0 {m}, {case}"
    each = zip(grid, STUDY.calibrated(label, "curves", room, pilot, one_round), strict=True)
    curves = [Curve(found[1:], notes(constant, limit)) for constant, (limit, found) in each]
    best_arls, best = least(curves, at=SHIFTS.index(TUNED_FOR))
    sureness = {"resamples that choose the constant": f"{np.mean(best == best[0, 0]):.0%}"}
    return Curve(best_arls, {**curves[best[0, 0]].notes, **(sureness if len(grid) > 1 else {})})


def five_charts(case: str, m: int) -> dict[str, Curve]:
    """The curves of Figure 1 or 2, and the G-CUSUM's with its limit adjusted like the others."""
    curves = {"G-CUSUM": g_cusum(case, m)}
    curves[AT_ACTUAL] = adjusted("G-CUSUM", [tuned(case, m, 10, 10)[0]], case, m)
    for name in RIVALS:
        curves[name] = adjusted(name, GRIDS.get(name, KS)[: len(KS)], case, m)
    return curves


def figure(number: int, caption: str, curves: dict[str, Any], *claims: tuple[str, str]) -> None:
    """A figure of G-CUSUMs, given as {label: options}, with claims about every case."""
    panels = {
        case: {label: g_cusum(case, **options) for label, options in curves.items()}
        for case in STUDY.cases
    }
    STUDY.figure(number, caption, SHIFTS, panels, [(CASES, *claim) for claim in claims])


def tables() -> None:
    STUDY.say("## Table 1: ARL0 at m0 200")
    STUDY.say(
        f"A round has {TABLE_SAMPLES:,} runs, each from its own Phase I. The LA-EWMA's has 200 "
        "runs from each of only 6 samples, since its fits are slow. In Case I the SS-CUSUM's run "
        "length is exactly that of the ordinary CUSUM, and is computed."
    )
    STUDY.compare("Table 1", "chart", TABLE_1, in_control)
    STUDY.say(
        "The paper says that AIC chooses the LA-EWMA's orders, as above, where each is at most 2. "
        "The reading below was picked because it came closer in small trials, so its agreement is "
        "weaker evidence. A round has 40 runs from each of 30 samples."
    )
    first_order = partial(residual_ewma, (1, 0), 30, 40)
    STUDY.readings(TABLE_1, {(APLEYS, "an AR(1) model in every case"): first_order})
    STUDY.say("## Table 2: G-CUSUM")
    STUDY.compare("Table 2", "m0", TABLE_2, lambda m, case: in_control("G-CUSUM", case, m))


def figures() -> None:
    STUDY.say("## The figures")
    STUDY.say(
        "As in the paper, the G-CUSUM keeps its nominal limit, and the other charts' limits are "
        "set for an actual ARL0 of 200. So each G-CUSUM has its actual ARL0 beside it. Figures 1 "
        "and 2 also give it with a limit that is set like the others."
    )
    STUDY.say(
        f"Each constant is tuned for a shift of {TUNED_FOR}, on a grid of four or five. A rival "
        "takes the one with the least ARL. That choice is made again in every resample, and it is "
        "noise where few of them agree. For the G-CUSUM, separate runs seldom tell the smaller "
        "values of k apart. Its curves are therefore compared at the smallest k that no other "
        "beats by three standard errors, and their errors are those of the chart with that k."
    )
    STUDY.say(
        "A self-starting chart that misses a small shift learns it as normal. With a small k, a "
        "few runs then last thousands of points, and their mean is very uncertain. The standard "
        "error of such a mean is itself rough, and more often too small than too large."
    )
    STUDY.say(CLAIMS)
    for number, m, cases in (1, 200, ["III"]), (2, 1000, ["II", "IV"]):
        panels = {case: five_charts(case, m) for case in STUDY.cases}
        claims = [(cases, *pair) for pair in itertools.product(("G-CUSUM", AT_ACTUAL), RIVALS)]
        STUDY.figure(number, f"five charts at m0 {m}", SHIFTS, panels, claims)
    sizes = 100, 200, 500, 1000, 2000
    pairs = [(f"m0 {more}", f"m0 {fewer}") for fewer, more in itertools.pairwise(sizes)]
    figure(3, "the size of Phase I", {f"m0 {m}": {"m": m} for m in sizes}, *pairs)
    curves = {f"k {k}": {"k": k} for k in (0.001, 0.005, 0.01, 0.05, 0.1)}
    figure(4, "the allowance", curves, ("k 0.01", "k 0.001"), ("k 0.001", "k 0.01"))
    curves = {f"p {p}": {"categories": p} for p in (2, 5, 10, 15)}
    figure(5, "the number of categories", curves, ("p 10", "p 2"), ("p 10", "p 15"))
    curves = {
        f"m0 {m}, p {p}, lag {lag}": {"m": m, "categories": p, "max_lag": lag}
        for m, p, lag in itertools.product((200, 1000), (2, 10), (5, 10))
    }
    lags = "m0 200, p 10, lag 10", "m0 200, p 10, lag 5"
    categories = "m0 1000, p 10, lag 10", "m0 1000, p 2, lag 10"
    figure(6, "all three together", curves, lags, categories)


def main() -> None:
    STUDY.say(
        "This page repeats the paper's simulations of average run lengths (ARLs). Runs stop at "
        f"{CAP:,} points. The LA-EWMA here has the limits of Apley (2002), and not those of Lee "
        f"and Apley (2011) as in the paper, so a gap in its cells may be ours. {NOISE}"
    )
    STUDY.say(RULE)
    tables()
    figures()
    STUDY.finish()


if __name__ == "__main__":
    main()
