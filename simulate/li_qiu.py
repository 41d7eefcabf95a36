"""Li and Qiu (2020), Tables 1 and 2 and Figures 1 to 6"""

import itertools
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from _study import CASES, Study, estimate
from _verdicts import CLAIMS, RULE, Estimate

import exactrl as rl
from exactrl.charts.apley._runner import ResidualRunner

STUDY = Study(__file__, __doc__)
SHIFTS = STUDY.size((-1, -0.75, -0.5, -0.25, 0.25, 0.5, 0.75, 1), (-1, 1))
REPS, POOL = STUDY.size((1000, 30), (128, 2))
FITS = STUDY.size(1200, 2)
KS = STUDY.size((0.001, 0.005, 0.01, 0.05, 0.1), (0.1,))
GRIDS = {"SS-CUSUM": (0.05, 0.1, 0.25, 0.5), "LA-EWMA": (0.01, 0.02, 0.05, 0.1)}
TABLE_1 = {
    "SS-CUSUM": [(198, 1.68), (52, 0.36), (755, 7.47), (111, 0.88)],
    "QL-CUSUM": [(82, 1.61), (23, 0.49), (61, 1.24), (39, 1.05)],
    "LA-EWMA": [(177, 3.43), (185, 3.68), (2291, 21.87), (151, 2.60)],
    "G-CUSUM": [(204, 3.66), (196, 3.52), (197, 3.57), (195, 3.44)],
    "G1-CUSUM": [(62, 1.27), (64, 1.33), (64, 1.31), (60, 1.26)],
}
TABLE_2 = {
    50: [(202, 4.07), (178, 3.59), (165, 3.26), (169, 3.47)],
    100: [(205, 3.91), (186, 3.78), (182, 3.45), (180, 3.55)],
    200: TABLE_1["G-CUSUM"],
    500: [(202, 3.57), (200, 3.42), (199, 3.55), (199, 3.39)],
}
USUAL = {"name": "G-CUSUM", "m": 200, "k": None, "categories": 10, "max_lag": 10}
FAMILIES = {"SS-CUSUM": rl.SSCUSUM, "QL-CUSUM": rl.QLCUSUM, "G1-CUSUM": rl.G1CUSUM}


def process(case: str) -> str:
    return f"li-qiu-{CASES.index(case) + 1}"


@cache
def models(case: str, m: int) -> list[rl.ARMA]:
    """A fit takes far longer than a run, so runs share the fits to a pool of Phase I samples."""
    source = rl.as_process(process(case))
    return [rl.ARMA.fit(source.sample(m, rng=STUDY.rng)) for _ in range(POOL)]


@dataclass
class Pooled:
    """The LA-EWMA, whose runs take the models of a pool in turn."""

    pool: list[rl.ARMA]
    lam: float
    L: float = 3

    def _runner(self) -> Any:
        charts = [rl.LAEWMA(model, self.lam, self.L) for model in self.pool]
        runner = ResidualRunner(charts[0])
        runner.charts = lambda reference: charts
        return runner


@cache
def nominal(k: float, categories: int) -> float:
    reps = STUDY.size(50_000, 1000)
    return rl.GCUSUM.design(k, categories=categories, arl0=200, reps=reps, rng=STUDY.rng).h


def run(chart: Any, case: str, m: int, shift: float = 0, reps: int = REPS) -> Estimate:
    return estimate(rl.simulate(chart, process(case), shift, reference=m, reps=reps, rng=STUDY.rng))


@cache
def tuned(name: str, case: str, m: int, constant: float, categories: int, max_lag: int) -> Any:
    """The chart with an ARL0 of 200: nominal for the G-CUSUM, as in the paper, and else actual."""
    if name == "G-CUSUM":
        return rl.GCUSUM(
            constant, nominal(constant, categories), categories=categories, max_lag=max_lag
        )
    chart = Pooled(models(case, m), constant) if name == "LA-EWMA" else FAMILIES[name](constant, 1)
    limit = rl.calibrate(chart, process(case), 200, reference=m, reps=2 * REPS, rng=STUDY.rng).limit
    return replace(chart, **{"L" if name == "LA-EWMA" else "h": limit})


@cache
def curve(name: str, case: str, m: int, k: float | None, categories: int, max_lag: int) -> Any:
    """The ARLs with this k, or with the constant on a grid that is best for a shift of 0.5."""
    grid = [k] if k else GRIDS.get(name, KS)[: len(KS)]
    charts = [tuned(name, case, m, constant, categories, max_lag) for constant in grid]
    best = (
        min(charts, key=lambda chart: run(chart, case, m, 0.5, REPS // 2))
        if len(grid) > 1
        else charts[0]
    )
    return [run(best, case, m, shift) for shift in SHIFTS]


@cache
def in_control(name: str, case: str, m: int) -> Estimate:
    if name == "LA-EWMA":
        design, samples = rl.LAEWMA.design(lam=0.05, arl0=200), STUDY.size(100, 2)
        return STUDY.over_references(
            process(case), m, lambda x, _: replace(design, model=rl.ARMA.fit(x)), samples, 200
        )
    h = rl.SSCUSUM.design(0.1, arl0=200).h if name == "SS-CUSUM" else nominal(0.1, 10)
    return run(FAMILIES.get(name, rl.GCUSUM)(0.1, h), case, m, reps=STUDY.size(10_000, 200))


def first_order(case: str) -> Estimate:
    """The LA-EWMA's ARL0 with an AR(1) model, whatever AIC would choose."""
    chart = rl.LAEWMA.design(lam=0.05, arl0=200)

    def design(x: Any, _: Any) -> rl.LAEWMA:
        return replace(chart, model=rl.ARMA.fit(x, (1, 0)))

    return STUDY.over_many(f"AR(1), {case}", process(case), 200, design, FITS, 40)


def figure(
    number: int, caption: str, curves: dict[str, dict[str, Any]], *claims: tuple[str, str, str]
) -> None:
    panels = {
        case: {label: curve(**USUAL | {"case": case} | given) for label, given in curves.items()}
        for case in STUDY.cases
    }
    STUDY.figure(number, caption, SHIFTS, panels, claims)


def main() -> None:
    STUDY.say(
        f"ARLs, with standard errors in brackets. {RULE} The tables use 10,000 runs, as the paper "
        "does; the LA-EWMA's come from 200 runs on each of 100 fitted Phase I samples. Its limits "
        "are those of Apley (2002), where the paper uses those of Lee and Apley (2011)."
    )
    STUDY.compare(
        "1: ARL0 at m0 200", "chart", TABLE_1, lambda name, case: in_control(name, case, 200)
    )
    STUDY.say(
        "The paper says that AIC chooses the LA-EWMA's orders, as above. The reading below was "
        "picked because it came closer in small trials, so its agreement is weaker evidence. It "
        f"has 40 runs on each of {FITS:,} Phase I samples, stopped at 100,000 points."
    )
    others = {("LA-EWMA", "an AR(1) model in every case"): first_order}
    STUDY.readings(TABLE_1, lambda name, case: in_control(name, case, 200), others)
    STUDY.compare("2: G-CUSUM", "m0", TABLE_2, lambda m, case: in_control("G-CUSUM", case, m))
    STUDY.say(
        f"The figures use {REPS:,} runs for the paper's 10,000, and choose each constant from a "
        f"grid of four or five. The LA-EWMA's runs share {POOL} fitted models, whose own spread "
        "its standard errors leave out. The paper prints no values for its figures, so the "
        f"verdicts are on what its text says of them. {CLAIMS}"
    )
    every, rivals = " ".join(CASES), [name for name in TABLE_1 if name != "G-CUSUM"]
    for number, m, cases in (1, 200, "III"), (2, 1000, "II IV"):
        curves = {name: {"name": name, "m": m} for name in TABLE_1}
        figure(
            number, f"five charts at m0 {m}", curves, *[(cases, "G-CUSUM", name) for name in rivals]
        )
    sizes = 100, 200, 500, 1000, 2000
    claims = [(every, f"m0 {more}", f"m0 {fewer}") for fewer, more in itertools.pairwise(sizes)]
    figure(3, "the size of Phase I", {f"m0 {m}": {"m": m} for m in sizes}, *claims)
    curves = {f"k {k}": {"k": k} for k in (0.001, 0.005, 0.01, 0.05, 0.1)}
    figure(4, "the allowance", curves, (every, "k 0.01", "k 0.001"), (every, "k 0.001", "k 0.01"))
    curves = {f"p {p}": {"categories": p} for p in (2, 5, 10, 15)}
    figure(5, "the number of categories", curves, (every, "p 10", "p 2"), (every, "p 10", "p 15"))
    curves = {
        f"m0 {m}, p {p}, lag {lag}": {"m": m, "categories": p, "max_lag": lag}
        for m, p, lag in itertools.product((200, 1000), (2, 10), (5, 10))
    }
    pairs = (
        ("m0 200, p 10, lag 10", "m0 200, p 10, lag 5"),
        ("m0 1000, p 10, lag 10", "m0 1000, p 2, lag 10"),
    )
    figure(6, "all three together", curves, *[(every, *pair) for pair in pairs])
    STUDY.finish()


if __name__ == "__main__":
    main()
