"""Write fill_weights.csv: simulated, skewed weights in 45 batches of 5, heavier from batch 36."""

from pathlib import Path

import numpy as np

grams = 496 + np.random.default_rng(1).gamma(4, 1, (45, 5))
grams[35:] += 2.5
lines = [f"{batch},{value:.4f}\n" for batch, row in enumerate(grams, 1) for value in row]
Path(__file__).with_name("fill_weights.csv").write_text("batch,grams\n" + "".join(lines))
