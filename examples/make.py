"""Write the simulated data in this folder."""

from pathlib import Path

import numpy as np

HERE, RNG = Path(__file__).parent, np.random.default_rng(1)


def write_batches(name: str, grams: np.ndarray, first: int) -> None:
    lines = [f"{batch},{value:.4f}\n" for batch, row in enumerate(grams, first) for value in row]
    (HERE / name).write_text("batch,grams\n" + "".join(lines))


# Skewed weights in 45 batches of 5, heavier from batch 36, and then 5 batches more.
weights = 496 + RNG.gamma(4, 1, (50, 5))
weights[35:] += 2.5
write_batches("fill_weights.csv", weights[:45], 1)
write_batches("fill_weights_next.csv", weights[45:], 46)

# Three correlated, heavy-tailed readings. The pressure is higher from row 321.
noise = RNG.multivariate_normal([0, 0, 0], 0.5 + 0.5 * np.eye(3), 340)
readings = [180, 40, 12] + [2, 0.5, 0.1] * noise / np.sqrt(RNG.chisquare(5, (340, 1)) / 5)
readings[320:, 1] += 0.75
np.savetxt(HERE / "oven.csv", readings, "%.4f", ",", header="heat,pressure,flow", comments="")

# Normal diameters of 4 shafts a day. A gauge slipped on day 8; the tool wears from day 33.
shafts = RNG.normal(25, 0.02, (40, 4))
shafts[7] += 0.07
shafts[32:] += 0.03
days = np.datetime64("2026-03-02") + np.arange(40)
lines = [f"{day},{x:.3f}\n" for day, row in zip(days, shafts, strict=True) for x in row]
(HERE / "shafts.csv").write_text("day,mm\n" + "".join(lines))

# Rejects among a varying number inspected, fewer with the second supplier.
inspected, old = RNG.integers(15, 26, 40) * 10, np.arange(40) < 22
rejected = RNG.binomial(inspected, np.where(old, 0.11, 0.06))
rows = zip(days, np.where(old, "first", "second"), rejected, inspected, strict=True)
lines = [",".join(map(str, row)) + "\n" for row in rows]
(HERE / "rejects.csv").write_text("day,supplier,rejected,inspected\n" + "".join(lines))

# Five rows of a published table, small enough to prove at once. These are not simulated.
published = HERE.parent / "tables" / "published" / "precedence-tables-1-to-3.csv"
header, *rows = published.read_text().splitlines(keepends=True)
chosen = [row for row in rows if row.startswith("1,2-of-2-dr,200,5,")]
(HERE / "published_rows.csv").write_text(header + "".join(chosen))


def simulated_arls(shift: float, runs: int = 10_000) -> list[float]:
    """The mean run lengths of the manuscript's two charts, simulated without exactrl."""
    average, upper, lower = np.zeros(runs), np.full(runs, 2.43), np.full(runs, 2.43)
    running, points = np.ones((2, runs), bool), np.zeros(2)
    while running.any():
        x = RNG.normal(shift, 1, runs)
        average = 0.9 * average + 0.1 * x
        upper, lower = np.maximum(0, upper + x - 0.5), np.maximum(0, lower - x - 0.5)
        points += running.sum(axis=1)
        running &= [np.maximum(upper, lower) <= 4.86, abs(average) <= 2.7 * np.sqrt(0.1 / 1.9)]
    return list(points / runs)


# The table of an imaginary manuscript, for the referee's tutorial. One cell has two digits swapped.
cells = {shift: [f"{arl:.2f}" for arl in simulated_arls(shift)] for shift in (0, 0.5, 1, 2)}
right = cells[0.5][1]
cells[0.5][1] = right[1] + right[0] + right[2:]
lines = [f"{shift},{','.join(row)}\n" for shift, row in cells.items()]
heading = "shift,CUSUM k=0.5 h=4.86 head_start=2.43,EWMA lam=0.1 L=2.7\n"
(HERE / "manuscript.csv").write_text(heading + "".join(lines))
