"""Timing R's spc package (Debian: r-cran-spc), inside R, so that R's start-up is not counted."""

import shutil
import subprocess
import sys
from collections.abc import Callable

from _timing import best

_PROGRAM = """
suppressMessages(library(spc))
call <- function() {%s}
clock <- function(n) {
  began <- Sys.time()
  for (i in seq_len(n)) call()
  as.numeric(Sys.time() - began, units = "secs") / n
}
value <- call()
n <- ceiling(0.02 / clock(1))
cat(sprintf("%%.17g", c(min(replicate(if (n > 1) 40 else 5, clock(n))), value)))
"""


def spc(code: str) -> tuple[float, list[float]]:
    """The best time of an R expression, and its value."""
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R with the spc package: apt-get install r-cran-spc")
    words = subprocess.check_output(["Rscript", "-"], input=_PROGRAM % code, text=True).split()
    return float(words[0]), [float(word) for word in words[1:]]


def in_turn(ours: Callable[[], float], code: str) -> tuple[float, float, float, float]:
    """Each side's best time and its value. They take turns, because a machine's speed drifts."""
    rounds = [(best(ours, 0.5), spc(code)) for _ in range(4)]
    (mine, value), (theirs, (other,)) = map(min, zip(*rounds, strict=True))
    return mine, value, theirs, other
