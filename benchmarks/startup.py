"""How long the command takes to start, beside the import of the SciPy modules that it needs."""

import subprocess
import sys
from pathlib import Path

from _timing import best, report

COMMAND = str(Path(sys.executable).with_name("exactrl"))
PEER = [sys.executable, "-c", "import scipy.special, scipy.linalg"]
LINES = (
    "--help",
    "arl precedence --m 125 --n 5 --a 19 --rule 2-of-2-dr",
    "arl shewhart --rules we",
    "arl ewma --lam 0.1 --L 2.814",
    "arl cusum --k 0.5 --h 4",
    "arl residual-ewma --phi 0.909 --theta 0.652 --nobs 75 --lam 0.05 --L 2.616",
)


def seconds(words: list[str]) -> float:
    return best(lambda: subprocess.check_output(words), 0.3)[0]


def main() -> None:
    for line in LINES:
        rounds = [(seconds([COMMAND, *line.split()]), seconds(PEER)) for _ in range(5)]
        ours, theirs = map(min, zip(*rounds, strict=True))
        report("exactrl " + " ".join(line.split()[:2]), ours, "importing SciPy", theirs, 0.5)


if __name__ == "__main__":
    main()
