"""`exactrl monitor` on a million rows, beside the same on 100,000."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

CHARTS = {
    "precedence": "--sample lot --reference 100 --rule 2-of-2-kl",
    "shewhart": "--sample lot --reference 100 --rules nelson1,nelson2",
    "xbar-r": "--sample lot --rules we --exclude 3,7 --reset",
    "i-mr": "--reference 500 --reset",
    "cusum": "--reference all --k 0.5 --reset",
    "ewma": "--reference 500 --lam 0.1",
    "g-cusum": "--reference 500 --k 0.1 --h 12.6",
}


def cost(*words: str) -> tuple[float, float]:
    """The command's processor time in seconds, and its peak memory in Linux's kilobytes."""
    child = subprocess.Popen([sys.executable, "-m", "exactrl", *words], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        files = [str(Path(folder) / f"{rows}.csv") for rows in (1000, 100_000, 1_000_000)]
        for file in files:
            x = np.random.default_rng(1).normal(size=int(Path(file).stem))
            rows = np.column_stack([np.arange(len(x)) // 5, x])
            np.savetxt(file, rows, "%d,%.9f", header="lot,x", comments="")
        for chart, options in CHARTS.items():
            _, small, large = (  # the first compiles whatever is not yet compiled
                cost("monitor", chart, file, "--value", "x", *options.split()) for file in files
            )
            print(
                f"monitor {chart}: {large[0]:.1f} s and {large[1] / 1000:.0f} MB, which is "
                f"{large[0] / small[0]:.1f} times the time and {large[1] / small[1]:.1f} times the "
                "memory (target: at most about 10)"
            )


if __name__ == "__main__":
    main()
