"""Zi, Zou, Zhou and Wang (2013), Tables 1 to 3, Figures 1 to 3 and Section 4"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from _limits import ARL0, Curve, Limit, arls, limits_around, run_lengths
from _rounds import Resampled, Rng
from _study import NOISE, Study
from _verdicts import CLAIMS, POST_HOC, RULE, Estimate, as_limit, is_below, rounded, shown
from scipy.optimize import brentq

import exactrl as rl
from exactrl.numerics._types import Array, Floats
from exactrl.processes._process import Process

STUDY = Study(__file__, __doc__)
TAU, PAPERS_RUNS = 50, 40_000
KNOWN = STUDY.size(30_000, 500)  # the paper's Phase I, whose estimates it takes as known
# The runs in a round: for a limit on normal data, a cell of Table 1, and a point of a figure.
LIMIT_RUNS, CELL_RUNS, FIGURE_RUNS = STUDY.size((2500, 600, 400), (128, 32, 16))
SAMPLES, RUNS = STUDY.size((24, 16), (2, 4))  # Table 3's Phase I samples, and the runs from each
PILOT, ROOM = STUDY.size(4000, 128), 1.08  # such a pilot's ARL0 has an error of 1.4%
FAMILIES = {"MDSE": rl.MDSE, "REWMA": rl.REWMA, "MSEWMA": rl.MSEWMA}
SCENARIOS = {
    "normal": "zi-normal({})",
    "t": "zi-t({},4)",
    "gamma": "zi-gamma({},2)",
    "mixed": "zi-mixed({},4)",
}
HALVED = "zi-gamma({},1)"
CHARTS = list(itertools.product(("MDSE", "REWMA"), (0.1, 0.025)))
PS = STUDY.size((10, 20), (10,))
LAMS = STUDY.size((0.1, 0.05, 0.025), (0.1,))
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


class Replayed(Process):
    """Independent observations, which are drawn once and handed to several charts in turn."""

    def __init__(self, source: Process) -> None:
        self._source, self.p, self.mean = source, source.p, source.mean
        self._drawn, self._used = np.empty((0, source.p)), 0

    def rewound(self) -> "Replayed":
        self._used = 0
        return self

    def _draw(self, rng: Rng, memory: Array, length: int) -> Floats:
        first, self._used = self._used, self._used + len(memory) * length
        if self._used > len(self._drawn):
            more = max(self._used - len(self._drawn), 50 * CELL_RUNS)  # a quarter of a chart's need
            self._drawn = np.vstack([self._drawn, self._source.sample(more, rng=rng)])
        return self._drawn[first : self._used].reshape(len(memory), length, self.p).copy()


def estimates(name: str, x: Floats) -> dict[str, Any]:
    """The centre and shape that a chart takes as known, from a very large Phase I."""
    if name == "REWMA":
        return {"center": x.mean(axis=0), "cov": np.cov(x.T)}
    center, transform = rl.hr_median(x, tol=1e-5)  # hundreds of times less than its own error
    return {"center": center, "cov": np.linalg.inv(transform.T @ transform)}


@cache
def independent_limit(p: int, lam: float) -> float:
    """The computed limit of the REWMA for independent normal variables."""
    return brentq(lambda L: rl.REWMA(lam, L, p=p).arl() - ARL0, 5, 15, xtol=1e-9)


@cache
def nominal(name: str, kind: str, p: int, lam: float) -> Limit:
    """The limit for normal data that have a scenario's correlations."""
    if (name, kind) == ("REWMA", "mixed"):
        return Limit.known(independent_limit(p, lam))
    rho = {"normal": 0.5, "gamma": 0.25, "mixed": 0.0}[kind]
    cov = rho ** abs(np.arange(p) - np.arange(p)[:, None])
    chart, process = FAMILIES[name](lam, 1, cov=cov), rl.MultivariateNormal(cov)
    label = f"nominal limit, {name}, rho {rho}, p {p}, lam {lam}"
    pilot = partial(limits_around, chart, process, ROOM, reps=PILOT)
    row = STUDY.rounds.once(f"pilot, {label}", pilot)[::6]  # the ARL is all but linear along it
    found = STUDY.rounds.pooled(label, partial(arls, chart, process, row, {0: LIMIT_RUNS}))
    return STUDY.limit(row, found[0])


def moments(lengths: Floats) -> Floats:
    """The mean and mean square of some runs."""
    return np.array([lengths.mean(axis=0), np.square(lengths).mean(axis=0)])


class Cell(NamedTuple):
    """A chart's ARL0 on a process, and the noise that a single study of it would have."""

    arl0: Estimate
    variance_of_a_run: float
    variance_over_phase1: float
    """That of the ARL0 given Phase I, over the square of its mean. Noise can make it negative."""


@cache
def robustness(kind: str, parameter: float, p: int) -> dict[tuple[str, float], Cell]:
    """The cell of each chart of Table 1 on one process. A round has one Phase I."""
    process = rl.as_process(f"zi-{kind}({p},{parameter:g})")
    limits = {
        (name, lam): nominal(name, "normal" if kind == "t" else kind, p, lam)
        for name, lam in itertools.product(("MDSE", "REWMA"), LAMS)
    }

    def one_round(rng: Rng) -> Floats:
        x, data = process.sample(KNOWN, rng=rng), Replayed(process)
        known = {name: estimates(name, x) for name in ("MDSE", "REWMA")}
        found = []
        for (name, lam), limit in limits.items():
            chart = FAMILIES[name](lam, 1, **known[name])
            found.append(
                moments(*run_lengths(chart, data.rewound(), limit.row, {0: CELL_RUNS}, rng))
            )
        return np.hstack(found)

    label, cells, first = f"ARL0, {kind} {parameter:g}, p {p}", {}, 0
    pooled, each = STUDY.rounds.pooled(label, one_round), STUDY.rounds.each(label, one_round)
    for chart, limit in limits.items():
        count = len(limit.row)
        means, squares = each[:, :, first + count // 2].T  # the middle limit is near enough
        within = float(np.mean(squares - means**2))
        between = means.var(ddof=1) - within / (CELL_RUNS - 1)
        arl0 = limit.read(pooled[0, first : first + count]).estimate()
        cells[chart], first = Cell(arl0, within, between / means.mean() ** 2), first + count
    return cells


def papers_error(name: str, kind: str, parameter: float, p: int, lam: float) -> float:
    """The error of a printed ARL0: from its runs, as many for its limit, and its Phase I.

    One cell gives too rough a figure for the last, so it is pooled over p and lam.
    """
    alike = [robustness(kind, parameter, size)[name, weight] for size in PS for weight in LAMS]
    relative = max(float(np.mean([cell.variance_over_phase1 for cell in alike])), 0)
    arl0, variance, _ = robustness(kind, parameter, p)[name, lam]
    return round(math.sqrt(2 * variance / PAPERS_RUNS + relative * arl0.value**2), 1)


def mixed_arl0(p: int, lam: float, df: int) -> float:
    """The computed ARL0 of the REWMA on mixed data, with known parameters.

    The variables are independent, so P(T > t) is the product of that of each one's EWMA.
    """
    ewma = rl.EWMA(lam, math.sqrt(independent_limit(p, lam)))
    times = np.arange(30 * ARL0)  # the tail beyond is about exp(-30) of the sum
    heavy, skewed = (
        ewma.run_length(dist=dist).sf(times) for dist in (f"t({df})", f"gamma({(df // 2 + 1) / 2})")
    )
    return float(np.sum(heavy ** (p // 2) * skewed ** (p - p // 2)))


def table_1() -> None:
    rows, halved, simulated = [], [], []
    for kind, zeta, *cells in lines(TABLE_1):
        columns = itertools.product(("MDSE", "REWMA"), (10, 20), (0.1, 0.05, 0.025))
        for (name, p, lam), cell in list(zip(columns, cells, strict=True))[:: STUDY.size(1, 6)]:
            limit = nominal(name, "normal" if kind == "t" else kind, p, lam).value().estimate()
            readings = [(rows, kind, int(zeta)), (halved, "gamma, other reading", int(zeta) / 2)]
            for into, group, parameter in readings if kind == "gamma" else readings[:1]:
                ours = robustness(kind, parameter, p)[name, lam].arl0
                theirs = Estimate(float(cell), papers_error(name, kind, parameter, p, lam))
                if (name, kind) == ("REWMA", "mixed"):
                    label = f"computed, mixed {zeta}, p {p}, lam {lam}"
                    computed = STUDY.rounds.once(
                        label, lambda _, a=(p, lam, int(zeta)): mixed_arl0(*a)
                    )
                    simulated.append([zeta, p, lam, f"{computed:.1f}", shown(ours)])
                    ours = Estimate(float(computed))
                judged = STUDY.judged(f"Table 1, {group}", ours, theirs)
                into.append([kind, zeta, name, p, lam, as_limit(limit), *judged])
    header = ["data", "zeta", "chart", "p", "lam", "limit", "paper", "exactrl", "verdict"]
    STUDY.say("## Table 1: ARL0 with limits set for normal data")
    STUDY.say(
        f"A round has one Phase I of {KNOWN:,} observations, and {CELL_RUNS} runs of each chart. "
        "The six charts on one process share their data, so their errors are correlated."
    )
    STUDY.table(header, rows)
    STUDY.say(
        "On mixed data the REWMA is one EWMA for each of p independent variables, so its ARL0 for "
        "known parameters is computed. Here it is beside our simulation with estimates."
    )
    STUDY.table(["zeta", "p", "lam", "computed", "simulated"], simulated)
    STUDY.say(f"The gamma rows with a shape of zeta / 2, {POST_HOC}:")
    STUDY.table(header, halved)


@cache
def after_shifts(name: str, process: str, p: int, lam: float, pattern: str = "first") -> Resampled:
    """At each shift: the ARL, the share of right diagnoses, and the limit.

    A round has its own Phase I, and its own limit for an ARL0 of 200 on the process itself.
    """
    process, places = process.format(p), np.arange(1, p + 1)
    along = {
        "first": places == 1,
        "equal": places <= p // 2,
        "rising": places * (places <= p // 2),
    }[pattern]

    def one_round(rng: Rng) -> list[list[float]]:
        chart = FAMILIES[name](
            lam, 1, **estimates(name, rl.as_process(process).sample(KNOWN, rng=rng))
        )
        if name == "MSEWMA":
            limit = msewma_limit(p, lam)
        else:
            limit = rl.calibrate(chart, process, ARL0, reps=STUDY.size(1000, 128), rng=rng).limit
        chart, found = replace(chart, L=limit), []
        for shift in SHIFTS:
            move = shift * along / np.linalg.norm(along)
            runs = rl.simulate(chart, process, move, tau=TAU, reps=FIGURE_RUNS, rng=rng)
            right = np.zeros(2) if name == "MSEWMA" else runs.diagnoses == 0
            found.append([runs.lengths.mean(), right.mean(), limit])
        return found

    return STUDY.rounds.pooled(f"curve, {name}, {process}, lam {lam}, {pattern}", one_round)


@cache
def msewma_limit(p: int, lam: float) -> float:
    """The MSEWMA's limit from its Markov chain, as in the paper."""
    return rl.MSEWMA.design(lam=lam, p=p, arl0=ARL0).L


def curve(name: str, process: str, p: int, lam: float, pattern: str = "first") -> Curve:
    found = after_shifts(name, process, p, lam, pattern)
    limit = Estimate(msewma_limit(p, lam)) if name == "MSEWMA" else found[0, 2].estimate()
    return Curve(found[:, 0], {"limit": as_limit(limit)})


def diagnosed(group: str, name: str, process: str, lam: float, shift: str, cell: str) -> list[str]:
    """A cell of Table 2. The paper's error is from its runs, its Phase I and its rounding."""
    found = after_shifts(name, process, 20, lam, "first")[SHIFTS.index(float(shift))]
    share, error, [label] = found[1].estimate()
    of_a_round = error**2 * STUDY.rounds.count(label)
    between_samples = max(of_a_round - share * (1 - share) / FIGURE_RUNS, 0)
    variance = share * (1 - share) / PAPERS_RUNS + between_samples + 0.01**2 / 12
    theirs = Estimate(float(cell), round(math.sqrt(variance), 3))
    return STUDY.judged(group, found[1].estimate(), theirs)


def table_2() -> None:
    rows, halved = [], []
    for shift, *cells in lines(TABLE_2):
        for (kind, (name, lam)), cell in some(itertools.product(SCENARIOS, CHARTS), cells):
            group = f"Table 2, {'gamma' if kind == 'gamma' else 'other data'}"
            judged = diagnosed(group, name, SCENARIOS[kind], lam, shift, cell)
            rows.append([kind, name, lam, shift, *judged])
            if kind == "gamma":
                judged = diagnosed(f"{group}, other reading", name, HALVED, lam, shift, cell)
                halved.append([kind, name, lam, shift, *judged])
    header = ["data", "chart", "lam", "shift", "paper", "exactrl", "verdict"]
    STUDY.say("## Table 2: the share of diagnoses that are right, at p 20")
    STUDY.table(header, sorted(rows))
    STUDY.say(f"The gamma cells with a shape of 1, {POST_HOC}:")
    STUDY.table(header, sorted(halved))


def with_estimates(name: str, lam: float, process: str, m: int, limit: Limit) -> list[Estimate]:
    """The ARL0 and SDRL with estimates from m observations."""
    chart, process = FAMILIES[name](lam, 1), process.format(10)

    def one_round(rng: Rng) -> Floats:
        options = {"reference": m, "samples": SAMPLES}
        return moments(*run_lengths(chart, process, limit.row, {0: RUNS}, rng, **options))

    found = limit.read(
        STUDY.rounds.pooled(f"ARL0, {name}, {process}, lam {lam}, m0 {m}", one_round)
    )
    mean, square = found.values.T
    return [found[0].estimate(), replace(found, values=np.sqrt(square - mean**2)).estimate()]


def table_3() -> None:
    rows, halved = [], []
    for m, *cells in lines(TABLE_3):
        columns = itertools.product(("normal", "gamma"), ("MDSE", "REWMA"), (0.05, 0.025))
        pairs = zip(map(float, cells[::2]), map(float, cells[1::2]), strict=True)
        for (kind, name, lam), (arl, sdrl) in some(columns, pairs):
            # The paper's runs and its limit each add SDRL^2 / runs to the variance of its ARL. A
            # geometric sample's SDRL has twice the variance of its mean, so that has three shares.
            share = sdrl / math.sqrt(PAPERS_RUNS)
            theirs = [
                Estimate(arl, round(math.sqrt(2) * share, 1)),
                Estimate(sdrl, round(math.sqrt(3) * share, 1)),
            ]
            readings = [(rows, kind, SCENARIOS[kind]), (halved, "gamma, other reading", HALVED)]
            for into, group, process in readings if kind == "gamma" else readings[:1]:
                ours = with_estimates(name, lam, process, int(m), nominal(name, kind, 10, lam))
                means = STUDY.judged(f"Table 3, {group}", ours[0], theirs[0])
                spreads = STUDY.judged(f"Table 3, {group}", ours[1], theirs[1])
                into.append([kind, name, lam, int(m), *means, *spreads])
    STUDY.say("## Table 3: ARL0 and SDRL with estimates from m0 observations, at p 10")
    STUDY.say(
        f"A round has {RUNS} runs from each of {SAMPLES} Phase I samples. The limits are those of "
        "Table 1: its t rows have the limits for normal data. SDRL is the run length's standard "
        "deviation."
    )
    ours = "exactrl", "verdict"
    header = ["data", "chart", "lam", "m0", "paper's ARL0", *ours, "paper's SDRL", *ours]
    STUDY.table(header, sorted(rows))
    STUDY.say(f"The gamma cells with a shape of 1, {POST_HOC}:")
    STUDY.table(header, sorted(halved))


def quicker(first: Curve, second: Curve) -> str:
    """The shifts at which the first curve is below the second by three standard errors."""
    points = zip(SHIFTS, first.arls.estimates(), second.arls.estimates(), strict=True)
    return ", ".join(f"{shift:g}" for shift, a, b in points if is_below(rounded(a), rounded(b)))


def race(number: Any, caption: str, panels: dict[str, Any]) -> None:
    """A figure of both charts, and the shifts at which each is the quicker."""
    claims = [(["normal"], f"REWMA {lam}", f"MDSE {lam}") for lam in (0.1, 0.025)]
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
    STUDY.say("## The figures")
    STUDY.say(
        "Each round sets its own limit for an actual ARL0 of 200, from 1,000 runs, and the mean "
        f"limit is shown. The MSEWMA's is computed. A round has {FIGURE_RUNS} runs at each shift, "
        f"which give Table 2 as well. {CLAIMS}"
    )
    for number, p in (1, 10), (2, 20):
        panels = {
            kind: {f"{name} {lam}": curve(name, process, p, lam) for name, lam in CHARTS}
            for kind, process in list(SCENARIOS.items())[: STUDY.size(4, 1)]
        }
        race(number, f"a shift of the first variable at p {p}", panels)
    panels = {
        f"gamma, p {p}": {f"{name} {lam}": curve(name, HALVED, p, lam) for name, lam in CHARTS}
        for p in PS
    }
    race("2a", f"the gamma panels of Figures 1 and 2 with a shape of 1, {POST_HOC}", panels)
    panels = {
        pattern: {
            name: curve(name, SCENARIOS["t"], 20, 0.025, pattern) for name in ("MDSE", "MSEWMA")
        }
        for pattern in ("first", "equal", "rising")[: STUDY.size(3, 1)]
    }
    claims = [(["first"], "MDSE", "MSEWMA"), (["equal", "rising"], "MSEWMA", "MDSE")]
    STUDY.figure(3, "a shift of one variable, or of ten, equal or rising", SHIFTS, panels, claims)


def example() -> None:
    stages, rows = rl.Multistage(20, 1.2, 0.8, "t(5)"), []

    def one_round(chart: Any, shift: float, rng: Rng) -> list[float]:
        move, tau = shift * stages.directions["stage 10"], TAU if shift else 0
        lengths = rl.simulate(chart, stages, move, tau=tau, reps=FIGURE_RUNS, rng=rng).lengths
        return [lengths.mean(), lengths.std()]

    for name, limit, printed in ("MDSE", 9.59, (199, 31.4)), ("REWMA", 9.61, (181, 45.7)):
        chart = FAMILIES[name](0.025, limit, stages.directions, cov=stages.cov)
        for shift, arl in zip((0, 2), printed, strict=True):
            label = f"multistage, {name}, shift {shift}"
            ours, sdrl = STUDY.rounds.pooled(label, partial(one_round, chart, shift)).estimates()
            theirs = Estimate(arl, round(sdrl.value / math.sqrt(PAPERS_RUNS), 2))
            rows.append([name, limit, shift, *STUDY.judged("Section 4", ours, theirs)])
    STUDY.say("## Section 4: twenty stages, t(5) noise, a shift at stage 10")
    STUDY.table(["chart", "L", "shift", "paper", "exactrl", "verdict"], rows)


def main() -> None:
    STUDY.say(f"This page repeats the paper's simulations of average run lengths (ARLs). {NOISE}")
    STUDY.say(
        f"The paper gives no standard errors, so we infer them. They count its {PAPERS_RUNS:,} "
        "runs to a cell, and as many for a limit, whose number it does not give. In Tables 1 and "
        f"2 they also count the noise of its one Phase I of {KNOWN:,} observations, which we "
        f"estimate from the spread of our rounds. In Table 2 they count its rounding too. {RULE}"
    )
    STUDY.say(
        f"After a shift, run lengths are counted from point {TAU}, among the runs that get there. "
        "In control they are counted from the start, and limits are set for 200 by that count. The "
        "paper says that it gives only the former kind, but Table 3 has an SDRL of 170 beside an "
        f"ARL0 of 200, and run lengths from point {TAU} have an SDRL close to their mean."
    )
    STUDY.say(
        "The paper calls zeta the gamma's shape, and that is the literal reading here. Each gamma "
        "cell is given again with zeta as the Wishart matrix's degrees of freedom, which is a "
        "shape of zeta / 2, or 1 outside Table 1. That reading was picked because it came closer "
        "to Table 1, so its agreement there is weaker evidence. It has some support in the paper, "
        'whose Section 3.4 speaks of a gamma "with two degrees of freedom".'
    )
    for part in table_1, figures, table_2, table_3, example:
        part()
    STUDY.finish()


if __name__ == "__main__":
    main()
