"""Zi, Zou, Zhou and Wang (2013), Tables 1 to 3, Figures 1 to 3 and Section 4"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from _study import Rng, Study, estimate
from _verdicts import CLAIMS, POST_HOC, RULE, Estimate, beside, read, shown, verdict

import exactrl as rl

STUDY = Study(__file__, __doc__)
REPS, FITS, KNOWN = STUDY.size((4000, 1200, 30_000), (128, 8, 500))
TAU, PAPER = 50, math.sqrt(40_000)
FAMILIES = {"MDSE": rl.MDSE, "REWMA": rl.REWMA, "MSEWMA": rl.MSEWMA}
SCENARIOS = {
    "normal": "zi-normal({})",
    "t": "zi-t({},4)",
    "gamma": "zi-gamma({},2)",
    "mixed": "zi-mixed({},4)",
}
HALVED = "zi-gamma({},1)"
CHARTS = list(itertools.product(("MDSE", "REWMA"), (0.1, 0.025)))
SHIFTS = STUDY.size((0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5), (5,))

# Columns: MDSE and REWMA; within each, p 10 and 20; within each, lam 0.1, 0.05 and 0.025.
TABLE_1 = """
t 3 201 200 198 200 202 200 103 153 209 86.0 137 197
t 4 200 200 201 201 199 201 105 159 190 90.1 139 182
t 5 202 201 199 200 199 201 119 162 192 100 146 185
t 7 199 201 200 200 201 200 139 175 192 123 164 193
t 10 199 200 201 201 200 199 159 184 197 147 177 195
t 15 200 200 200 201 202 200 171 191 196 163 184 200
gamma 1 110 167 195 64.7 113 166 52.2 96.4 155 36.3 72.1 126
gamma 2 139 183 197 87.7 138 183 73.2 125 181 52.0 98.6 151
gamma 3 151 187 199 105 153 186 87.5 142 180 65.7 114 165
gamma 5 167 192 200 126 168 193 107 158 184 83.7 137 176
gamma 10 182 197 200 153 183 200 138 176 192 117 163 189
gamma 15 188 197 200 167 190 201 150 187 195 134 173 192
mixed 3 131 168 189 83.0 135 172 61.2 110 160 43.1 87.1 126
mixed 4 140 169 181 102 143 172 81.2 130 172 58.3 101 153
mixed 5 141 168 184 116 144 173 89.6 140 178 67.3 104 161
mixed 7 148 170 189 134 150 177 108 156 185 84.0 115 177
mixed 10 161 171 190 150 161 181 128 166 190 106 130 183
mixed 15 165 182 192 160 168 185 143 180 193 121 141 185
"""
# Columns: the four scenarios; within each, MDSE and REWMA; within each, lam 0.1 and 0.025. In our
# copy the first two shifts of the last two scenarios are run together, so they are left out.
TABLE_2 = """
0.25 0.40 0.55 0.40 0.56 0.35 0.52 0.11 0.34
0.5 0.78 0.80 0.79 0.80 0.77 0.79 0.34 0.69
0.75 0.90 0.88 0.88 0.88 0.89 0.88 0.65 0.83 0.89 0.89 0.82 0.87 0.75 0.83 0.52 0.80
1 0.94 0.91 0.93 0.91 0.94 0.92 0.82 0.87 0.94 0.93 0.91 0.91 0.87 0.89 0.75 0.87
1.5 0.96 0.94 0.95 0.93 0.97 0.96 0.93 0.92 0.98 0.96 0.95 0.94 0.94 0.94 0.91 0.91
2 0.98 0.95 0.96 0.94 0.98 0.97 0.96 0.95 0.98 0.97 0.98 0.96 0.97 0.96 0.95 0.94
3 0.99 0.97 0.98 0.96 0.99 0.98 0.98 0.96 0.99 0.99 0.98 0.98 0.99 0.98 0.97 0.97
4 0.99 0.98 0.98 0.97 1.00 0.99 0.98 0.98 1.00 0.99 0.99 0.98 0.99 0.98 0.98 0.97
5 0.99 0.98 0.99 0.98 1.00 0.99 0.99 0.98 1.00 0.99 0.99 0.99 0.99 0.99 0.99 0.98
"""
# Pairs of ARL and SDRL. Columns: normal and gamma; MDSE and REWMA; lam 0.05 and 0.025.
TABLE_3 = """
500 158 140 154 126 144 128 145 116 145 128 151 122 95 88.9 119 101
750 172 154 166 134 162 147 159 128 154 138 163 134 104 96.8 133 115
1000 179 161 176 144 172 157 169 136 163 146 173 141 108 99.1 143 122
1500 188 171 186 156 184 167 182 153 166 150 178 149 115 105 150 129
2000 194 176 192 159 186 169 188 159 170 154 183 154 115 107 156 136
3000 199 183 199 168 194 176 193 162 173 154 186 156 119 108 163 143
5000 201 180 200 170 202 183 198 167 181 163 196 165 121 111 167 147
"""


def lines(table: str) -> list[list[str]]:
    return [line.split() for line in table.strip().splitlines()][STUDY.size(0, -1) :]


def some(columns: Iterable[Any], cells: Iterable[Any]) -> list[Any]:
    """The cells of a line with their columns: all, or every fourth in a quick trial."""
    return list(zip(columns, cells, strict=False))[:: STUDY.size(1, 4)]


def run(
    chart: Any, process: Any, shift: Any = 0, rng: Rng = STUDY.rng, **options: Any
) -> rl.SimulatedRunLength:
    tau = TAU if np.any(shift) else 0
    return rl.simulate(chart, process, shift, tau=tau, rng=rng, **{"reps": REPS} | options)


@cache
def estimated(name: str, process: str, rng: Rng) -> dict[str, Any]:
    """The centre and shape that a chart takes as known, from a very large sample."""
    x = rl.as_process(process).sample(KNOWN, rng=rng)
    if name == "REWMA":
        return {"center": x.mean(axis=0), "cov": np.cov(x.T)}
    center, transform = rl.hr_median(x)
    return {"center": center, "cov": np.linalg.inv(transform.T @ transform)}


@cache
def nominal(name: str, kind: str, p: int, lam: float, rng: Rng = STUDY.rng) -> float:
    """The limit for normal data that have a scenario's correlations."""
    rho = {"normal": 0.5, "gamma": 0.25, "mixed": 0.0}[kind]
    cov = rho ** abs(np.arange(p) - np.arange(p)[:, None])
    return FAMILIES[name].design(None, lam, cov=cov, arl0=200, reps=10 * REPS, rng=rng).L


@cache
def curve(
    name: str, process: str, p: int, lam: float, rng: Rng = STUDY.rng, pattern: str = "first"
) -> tuple[list[Estimate], list[float]]:
    """ARLs and shares that blame the first variable, with an ARL0 of 200 on the process itself."""
    process = process.format(p)
    chart = FAMILIES[name](lam, 1, **estimated(name, process, rng))
    chart = replace(chart, L=rl.calibrate(chart, process, 200, reps=2 * REPS, rng=rng).limit)
    places = np.arange(1, p + 1)
    along = {
        "first": places == 1,
        "equal": places <= p // 2,
        "rising": places * (places <= p // 2),
    }[pattern]
    runs = [run(chart, process, shift * along / np.linalg.norm(along), rng) for shift in SHIFTS]
    return list(map(estimate, runs)), [float(np.mean(each.diagnoses == 0)) for each in runs]


def halved_curve(name: str, p: int, lam: float) -> tuple[list[Estimate], list[float]]:
    return STUDY.apart(f"curve, {name}, {p}, {lam}", partial(curve, name, HALVED, p, lam))


def moments(name: str, lam: float, L: float, process: str, m: int, rng: Rng) -> list[Estimate]:
    """The ARL0 and SDRL with estimates from m observations."""
    runs = run(FAMILIES[name](lam, L), process.format(10), 0, rng, reference=m, reps=FITS)
    return [estimate(runs), (runs.std(), runs.std_stderr)]


def halved_moments(name: str, lam: float, m: int) -> list[Estimate]:
    limit = STUDY.apart(f"limit, {name}, {lam}", partial(nominal, name, "gamma", 10, lam))
    return STUDY.apart(f"m0 {m}, {name}, {lam}", partial(moments, name, lam, limit, HALVED, m))


def table_1() -> None:
    rows, halved = [], []
    for kind, zeta, *cells in lines(TABLE_1):
        columns = itertools.product(("MDSE", "REWMA"), (10, 20), (0.1, 0.05, 0.025))
        for (name, p, lam), cell in some(columns, cells)[: STUDY.size(None, 1)]:
            limit = nominal(name, "normal" if kind == "t" else kind, p, lam)
            readings = [(rows, int(zeta)), (halved, int(zeta) / 2)]
            for into, parameter in readings if kind == "gamma" else readings[:1]:
                process = f"zi-{kind}({p},{parameter:g})"
                chart = FAMILIES[name](lam, limit, **estimated(name, process, STUDY.rng))
                runs = run(chart, process, reps=REPS // (4 if kind == "gamma" else 1))
                theirs = float(cell), round(runs.std() / PAPER, 1)
                into.append([kind, zeta, name, p, lam, *beside(estimate(runs), theirs)])
    header = ["data", "zeta", "chart", "p", "lam", "paper", "exactrl", "verdict"]
    STUDY.say("## Table 1: ARL0 with limits set for normal data")
    STUDY.table(header, rows)
    STUDY.say(f"The gamma rows with a shape of zeta / 2, {POST_HOC}:")
    STUDY.table(header, halved)


def diagnosed(share: float, cell: str) -> list[str]:
    """A share of our runs and its verdict. The paper's error is from its runs and its rounding."""
    share = round(share, 3)
    variance = share * (1 - share)
    ours = f"{share:.3f} ({math.sqrt(variance / REPS):.3f})"
    theirs = float(cell), math.sqrt(variance / PAPER**2 + 0.01**2 / 12)
    return [ours, verdict(read(ours), theirs)]


def table_2() -> None:
    rows, halved = [], []
    for shift, *cells in lines(TABLE_2):
        at = SHIFTS.index(float(shift))
        columns = itertools.product(SCENARIOS, CHARTS)
        for (kind, (name, lam)), cell in some(columns, cells):
            share = curve(name, SCENARIOS[kind], 20, lam)[1][at]
            rows.append([kind, name, lam, shift, cell, *diagnosed(share, cell)])
            if kind == "gamma":
                halved.append([*rows[-1][1:], *diagnosed(halved_curve(name, 20, lam)[1][at], cell)])
    header = ["chart", "lam", "shift", "paper"]
    STUDY.say("## Table 2: the share of diagnoses that are right, at p 20")
    STUDY.table(["data", *header, "exactrl", "verdict"], sorted(rows))
    STUDY.say(f"The gamma cells with a shape of 1, {POST_HOC}:")
    STUDY.table([*header, "shape 2", "verdict", "shape 1", "verdict"], sorted(halved))


def table_3() -> None:
    rows, halved = [], []
    for m, *cells in lines(TABLE_3):
        columns = itertools.product(("normal", "gamma"), ("MDSE", "REWMA"), (0.05, 0.025))
        pairs = zip(map(float, cells[::2]), cells[1::2], strict=True)
        for (kind, name, lam), (arl, sdrl) in some(columns, pairs):
            limit = nominal(name, kind, 10, lam)
            found = [(rows, moments(name, lam, limit, SCENARIOS[kind], int(m), STUDY.rng))]
            if kind == "gamma":
                found.append((halved, halved_moments(name, lam, int(m))))
            theirs = arl, round(float(sdrl) / PAPER, 1)
            for into, (mean, std) in found:
                spread = "{:.0f} ({:.0f})".format(*std)
                alike = verdict(read(spread), (float(sdrl), 1.4 * theirs[1]))
                into.append([kind, name, lam, int(m), *beside(mean, theirs), sdrl, spread, alike])
    STUDY.say("## Table 3: ARL0 and SDRL with estimates from m0 observations, at p 10")
    ours = "exactrl", "verdict"
    header = ["data", "chart", "lam", "m0", "paper", *ours, "SDRL", *ours]
    STUDY.table(header, sorted(rows))
    STUDY.say(f"The gamma cells with a shape of 1, {POST_HOC}:")
    STUDY.table(header, sorted(halved))


def quicker(first: list[Estimate], second: list[Estimate]) -> str:
    """The shifts at which the first curve is below the second by three standard errors."""
    points = zip(SHIFTS, *([read(shown(a)) for a in each] for each in (first, second)), strict=True)
    return " ".join(f"{shift:g}" for shift, a, b in points if a < b and verdict(a, b) == "differs")


def race(number: Any, caption: str, panels: dict[str, Any]) -> None:
    """A figure of both charts, and the shifts at which each is the quicker."""
    claims = [("normal", f"REWMA {lam}", f"MDSE {lam}") for lam in (0.1, 0.025)]
    STUDY.figure(number, caption, SHIFTS, panels, claims)
    rows = []
    for (case, curves), lam in itertools.product(panels.items(), (0.1, 0.025)):
        signs, normal = curves[f"MDSE {lam}"], curves[f"REWMA {lam}"]
        rows.append([case, lam, quicker(signs, normal), quicker(normal, signs)])
    STUDY.say(
        "Off the normal, the paper finds the MDSE quicker up to moderate shifts, and the REWMA "
        "from 3. At a shift in neither column, neither is shown to be quicker."
    )
    STUDY.table(["data", "lam", "MDSE is quicker at", "REWMA is quicker at"], rows)


def figures() -> None:
    for number, p in (1, 10), (2, 20):
        panels = {
            kind: {f"{name} {lam}": curve(name, process, p, lam)[0] for name, lam in CHARTS}
            for kind, process in list(SCENARIOS.items())[: STUDY.size(4, 1)]
        }
        race(number, f"a shift of the first variable at p {p}", panels)
    panels = {
        f"gamma, p {p}": {f"{name} {lam}": halved_curve(name, p, lam)[0] for name, lam in CHARTS}
        for p in STUDY.size((10, 20), (10,))
    }
    race("2a", f"the gamma panels of Figures 1 and 2 with a shape of 1, {POST_HOC}", panels)
    panels = {
        pattern: {
            name: curve(name, SCENARIOS["t"], 20, 0.025, pattern=pattern)[0]
            for name in ("MDSE", "MSEWMA")
        }
        for pattern in ("first", "equal", "rising")[: STUDY.size(3, 1)]
    }
    claims = [("first", "MDSE", "MSEWMA"), ("equal rising", "MSEWMA", "MDSE")]
    STUDY.figure(3, "a shift of one variable, or of ten, equal or rising", SHIFTS, panels, claims)


def example() -> None:
    stages, rows = rl.Multistage(20, 1.2, 0.8, "t(5)"), []
    for name, limit, printed in ("MDSE", 9.59, (199, 31.4)), ("REWMA", 9.61, (181, 45.7)):
        chart = FAMILIES[name](0.025, limit, stages.directions, cov=stages.cov)
        for shift, arl in zip((0, 2), printed, strict=True):
            runs = run(chart, stages, shift * stages.directions["stage 10"], reps=2 * REPS)
            rows.append(
                [name, limit, shift, *beside(estimate(runs), (arl, round(runs.std() / PAPER, 2)))]
            )
    STUDY.say("## Section 4: twenty stages, t(5) noise, a shift at stage 10")
    STUDY.table(["chart", "L", "shift", "paper", "exactrl", "verdict"], rows)


def main() -> None:
    STUDY.say(
        f"After a shift, run lengths are counted from point {TAU}, among the runs that get there. "
        "In control they are counted from the start, and limits are set for 200 by that count. The "
        "paper says that it gives only the former kind, but Table 3 has an SDRL of 170 beside an "
        f"ARL0 of 200, and run lengths from point {TAU} have an SDRL close to their mean."
    )
    STUDY.say(
        "The paper has 40,000 runs to a cell; here there are "
        f"{REPS:,}, a quarter of that for gamma data in Table 1, and {FITS:,} in Table 3. Standard "
        "errors are in brackets: the paper's are inferred from its number of runs and its "
        "rounding, and neither side's include the error of the limit or of the estimates from "
        f"30,000 observations. {RULE} {CLAIMS}"
    )
    STUDY.say(
        "The paper calls zeta the gamma's shape, and that is the literal reading here. Each gamma "
        "cell is given again with zeta as the Wishart matrix's degrees of freedom, which is a "
        "shape of zeta / 2, or 1 outside Table 1. That reading was picked because it came closer "
        "to Table 1, so its agreement there is weaker evidence."
    )
    for part in table_1, figures, table_2, table_3, example:
        part()
    STUDY.finish()


if __name__ == "__main__":
    main()
