"""Where SciPy's special functions keep ten digits, and what is done beyond.

The errors below are the largest relative errors of either tail, down to 1e-290, that were found
against continued fractions in 200 bits. tests/processes/test_special_functions.py holds the
functions to them, so that it fails if a later SciPy is less accurate.

================== ================================== ======= =================================
function           range                              error   beyond the range
================== ================================== ======= =================================
ndtr, ndtri, erfc  all                                3e-13
gammainc, with its shapes up to `MAX_GAMMA_SHAPE`     7e-12   Temme's expansion, in
complement and                                                `processes/_large_gamma.py`
their inverses
stdtr, stdtrit     any df but 1, to `MAX_STUDENT_X`   5e-12   the arctangent for 1 df, and the
                                                              tail's leading power far out
betainc, betaincc  a + b up to `MAX_BETA_TRIALS`      1e-11   no chart takes a larger sample
hyp2f1             binomial tails below 1e-290, with  2e-13   precedence charts stop at n = 201
                   n up to 201
================== ================================== ======= =================================

Poisson, binomial and noncentral chi-squared chances use no special function: they are sums of
positive terms. The other calls (chdtri, chdtrc, fdtrc, betaln) only start a search or decide a
warning, and no result inherits their error.
"""

from fractions import Fraction

MAX_GAMMA_SHAPE = 10_000
"""SciPy cuts its series off at 2,000 terms, which costs the tenth digit from a shape of about
300,000. Rounding a point near the mean also moves it by 1e-16 sqrt(shape) standard deviations."""

MAX_STUDENT_X = 1e100
"""SciPy squares the point, and so gives a tail of 0 from 1e154 on. From 1e100 on, the leading
power is the tail to 200 digits."""

MAX_FLINT_DF = 10_000
"""Under `digits`, flint's incomplete beta function slows down as df grows, and at 1e15 it stalls.
Above this, the tail of Student's t is summed as a series."""

MAX_BETA_TRIALS = 1_000_000
"""The error grows with a + b. This is the largest reference sample that a chart accepts."""

MIN_LOGNORMAL_SIGMA = Fraction(1, 1000)
MAX_WEIBULL_SHAPE = 100
"""A narrower law lies so close to 1 that rounding a point costs a far tail its tenth digit: that
error is 4e-15 / sigma, or 1e-13 times the shape. Such a law is measured from 1 instead of 0."""
