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
