"""Apley (2002): Table 2, and the share of users whom the widened limits protect"""

import csv
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from _study import Study
from _verdicts import RULE, Estimate, shown

import exactrl as rl

TABLE_2 = Path(__file__).parents[1] / "tables" / "published" / "apley-table-2.csv"
ESTIMATED = rl.ARMA([0.909], [0.652], 1.007, 75)
PAPERS_RUNS = 10_000
# The true coefficient, the number of values that are fitted, lam, and the L for an ARL0 of 500.
FITS = [(0.5, 100, 0.1, 2.814), (0.9, 100, 0.1, 2.814), (0.5, 50, 1, 3.09)]
LEVELS = [100, 250, 500]
RUNS_OF_EACH_USER = 200  # the error of a user's ARL, 7%, is then small beside its spread over users
CAP = 1500


def simulated(row: dict[str, str], reps: int, rng: np.random.Generator) -> list[float]:
    """The mean and standard error of runs of a row's chart, whose model and limits are given."""
    runs = rl.simulate(chart_of(row), row["process"], float(row["shift"]), reps=reps, rng=rng)
    return [runs.mean(), runs.stderr]


def chart_of(row: dict[str, str]) -> rl.ResidualEWMA:
    return rl.ResidualEWMA(ESTIMATED, float(row["lam"]), float(row["L"]), kind=row["kind"])


def table_2(study: Study) -> None:
    """The printed ARLs, beside the computed ones and those of our own simulation."""
    reps = study.size(40_000, 300)
    study.say("## Table 2")
    study.say(
        "The residual filter is warmed up, and the EWMA starts at 0. The paper gives no standard "
        f"errors: those shown for it are our SDRL over the root of its {PAPERS_RUNS:,} runs. The "
        f"verdict is on the paper beside the computed ARL. {RULE} The last column is our own "
        f"simulation, of {reps:,} runs."
    )
    rows = []
    for row in list(csv.DictReader(TABLE_2.read_text().splitlines()))[:: study.size(1, 16)]:
        chart = chart_of(row)
        name = "Shewhart" if chart.lam == 1 else f"{chart.kind} EWMA"
        shift, process = float(row["shift"]), row["process"]
        length = chart.run_length(shift, process=process)
        theirs = Estimate(float(row["arl"]), float(f"{length.std() / math.sqrt(PAPERS_RUNS):.2g}"))
        ours = Estimate(*study.rounds.once(f"{name}, {shift}", partial(simulated, row, reps)))
        judged = study.judged("Table 2", Estimate(length.mean()), theirs)
        rows.append([name, shift, f"{length.mean():.9g}", *judged, shown(ours)])
    study.table(["chart", "shift", "computed", "paper", "rounded", "verdict", "simulated"], rows)


def users_arls(chart: rl.ResidualEWMA, users: int, rng: np.random.Generator) -> list[float]:
    """The ARL0 of users who each fit the chart's model afresh, by simulating their own charts."""
    true, arls = rl.ARMAProcess(chart.model), []
    for _ in range(users):
        fitted = rl.ARMA.fit(true.sample(chart.model.nobs, rng=rng).ravel(), (1, 0))
        own = replace(chart, model=fitted)
        runs = rl.simulate(own, true, reps=RUNS_OF_EACH_USER, cap=CAP, rng=rng, workers=1)
        arls.append(float(runs.lengths.sum()) / max(runs.reps - runs.censored, 1))
    return arls


def protected(study: Study) -> None:
    """The computed distribution of the ARL0 over the estimates, beside fresh fits."""
    users = study.size(1000, 5)
    study.say("## The share of users whose true ARL0 is above a level")
    study.say(
        f"Each of {users:,} users fits an AR(1) model with `ARMA.fit`, and sets widened limits "
        f"for a nominal ARL0 of 500. Their ARL0 is estimated from {RUNS_OF_EACH_USER} runs of at "
        f"most {CAP:,} points, as the points for each signal. The computed shares are those of "
        "`conditional_arl`."
    )
    rows = []
    for phi, nobs, lam, L in FITS[: study.size(len(FITS), 1)]:
        chart = rl.ResidualEWMA(rl.ARMA([phi], nobs=nobs), lam, L)
        arls = study.rounds.once(f"{phi}, {nobs}, {lam}", partial(users_arls, chart, users))
        for level, computed in zip(LEVELS, chart.conditional_arl().sf(LEVELS), strict=True):
            share, error = (arls > level).mean(), math.sqrt(computed * (1 - computed) / users)
            figures = f"{computed:.3f}", f"{share:.3f}", f"{(share - computed) / error:+.1f}"
            rows.append([phi, nobs, lam, level, *figures])
    header = ["phi", "nobs", "lam", "level", "computed", "simulated", "standard errors apart"]
    study.table(header, rows)


def main() -> None:
    study = Study(__file__, __doc__)
    table_2(study)
    protected(study)
    study.finish()


if __name__ == "__main__":
    main()
