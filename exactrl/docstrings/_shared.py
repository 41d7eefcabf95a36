"""The descriptions of the arguments that many calls share, by topic.

One name may mean different things under different topics, as `reference` does. So each call names
the topics that it draws on, in `documented`.

The command's help shows these words too. It spells `name` as --name, and leaves out each sentence
that begins with "In Python".
"""

# What a chart is made of

SAMPLES = """
n
    The number of observations in each sample.
statistic
    What is plotted for each sample. For measurements it is "mean", "median", "variance",
    "sd" or "range", and for times between events "exponential". For counts it is
    "poisson(MEAN)", "binomial(SIZE,P)", "geometric(P)" or "negative-binomial(SIZE,MEAN)".
    The distribution-free ones are "sign", "signed-rank" and "exceedance(M,R)". A chart
    signals strictly beyond its limit.
"""

MEMORY = """
lam
    The weight of the newest point, above 0 and at most 1. A small weight suits small
    shifts.
sided
    The direction of the changes to detect: "two" for both, "upper" or "lower".
shewhart
    Add Shewhart limits, at this many standard deviations of the plotted statistic from its
    in-control mean. One sample beyond them signals, on a side that the chart watches.
"""

SIMULATED_CHART = """
k
    The allowance, which is subtracted from the statistic at each point.
h
    The control limit. The chart signals when its statistic exceeds this.
max_lag
    The longest lag at which observations are taken to be correlated.
p
    The number of variables.
"""

UPDATE = """
x
    The newest plotted point. For means, it is in standard deviations of one mean from the
    centre.
"""

# The conditions of a run length

CHANGE = """
shift
    The amount that is added to every observation after the change, in standard deviations
    of one observation. In Python, with a SciPy distribution, it is in that distribution's
    own units.
scale
    The factor that multiplies the spread of the observations about their mean, after the
    change.
dist
    The in-control distribution of one observation. It may be "normal", "t(df)",
    "gamma(shape)", "lognormal(sigma)", "weibull(shape)", "exponential", "laplace",
    "logistic" or "uniform", each standardised to mean 0 and variance 1. In Python it may
    also be a SciPy distribution, which is used as it is.
after
    Another distribution, which replaces the in-control one from the change on. Any `shift`
    and `scale` then act on it.
drift
    A further shift that grows with time. The t-th point after the change, counting from 1,
    is shifted by shift + t * drift.
start
    When the change comes. With "zero" it comes before the first point. With "conditional"
    it comes after a long time in control without a signal. With "cyclical" it comes after a
    long time in control, during which the chart was restarted at each false alarm.
tau
    The number of in-control points before the change. The run length is counted from the
    change, given that there was no signal before it.
**others
    Any other argument raises `TypeError`, which says what may be given instead.
"""

# For a chart that takes a `statistic`, these go before CHANGE.
PLOTTED_DATA = """
scale
    The factor that multiplies the spread of the observations about their mean, after the
    change. For counts and for times between events, it multiplies the mean.
dist
    The in-control distribution. On a chart of means it is that of the plotted mean itself,
    on the chart's scale, so for that of one observation give `process`. For medians, signs
    and ranks it is that of one observation. It may be "normal", "t(df)", "gamma(shape)",
    "lognormal(sigma)", "weibull(shape)", "exponential", "laplace", "logistic" or "uniform",
    each standardised to mean 0 and variance 1. In Python it may also be a SciPy
    distribution, which is used as it is.
process
    The in-control distribution of each observation, in place of `dist`. It may be anything
    that `dist` may be. For autocorrelated data it is a normal ARMA process, written
    "arma(phi)" or "arma(phi;theta)", as in "arma(0.9;0.5)". In Python it may also be an
    `ARMA`.
"""

ESTIMATION = """
reference
    The number of Phase I samples from which the centre and sigma are estimated. The run
    length is then averaged over all Phase I data of that size. If it is left out, the
    parameters are known.
estimate
    Which parameters are estimated from Phase I: "both", "center" or "sigma".
estimator
    How sigma is estimated from Phase I. For samples it is "pooled-c4" (the default),
    "pooled", "mean-s" or "mean-range". For single values it is "moving-range" (the
    default). Either may also use "overall" or "overall-c4", the standard deviation of all
    the values.
"""

ACCURACY = """
digits
    Compute this many significant digits, up to 1,000, in place of double precision. In
    Python the results are then `mpmath.mpf` numbers.
exact
    Give exact results, as SymPy numbers or formulas. Where there is no formula, this raises
    `AccuracyError`.
"""

# Design

TARGETS = """
arl0
    The target for the in-control average run length (ARL0). If no target is given, it is
    370.
median
    A target for the in-control median run length, in place of `arl0`.
quantile
    A target in place of `arl0`, as two numbers q and k. A false alarm is then to come
    within k points with probability q.
guarantee
    The probability, such as 0.9, with which the limits that one user estimates from Phase I
    must give an in-control ARL of at least `arl0`. It needs a `reference`.
start
    The state in which the shift of `for_shift` finds the chart: "zero", or the
    "conditional" or the "cyclical" steady state. The in-control target is always for the
    zero state.
digits
    Find the limit to this many significant digits. A limit that no float holds is a
    `Fraction`. This is refused with a guarantee, with a search, for probability or unbiased
    limits, and for a median or a quantile with estimated parameters.
"""

# For a design whose limit is found by simulation.
CALIBRATION = """
reference
    The Phase I data, with an observation in each row and a variable in each column.
arl0
    The target for the in-control average run length (ARL0).
varying
    Give each point its own limit, so that false alarms come at the constant rate 1 / arl0.
reps
    The number of simulated runs from which the limit is found.
rng
    The seed of those runs. The same seed gives the same limit. In Python it may also be a
    numpy `Generator`.
missing
    What to do with an observation of Phase I that lacks a value: "error" stops, and "skip"
    leaves it out with a warning.
"""

# Data

# Here `reference` is the data of Phase I, and not their number.
MONITORING = """
data
    The Phase II data, which are to be judged. Give a list, an array or a table with a
    sample in each row, or a flat list of single values.
reference
    The Phase I data, from which the in-control parameters are estimated. They are laid out
    as the Phase II data are.
center
    The in-control mean. If it is left out, it is estimated from Phase I, or without a Phase
    I taken as 0.
sigma
    The in-control standard deviation of one observation. If it is left out, it is estimated
    from Phase I, or without a Phase I taken as 1.
missing
    What to do with a sample that lacks a value: "error" stops, and "skip" leaves the sample
    out with a warning.
dist
    The in-control distribution under which the estimates and the ARL0 are found, such as
    "exponential" or "t(4)". On a chart of means it is that of the plotted mean. If it is
    left out, it is the one that the chart was designed for, or else the normal.
process
    The in-control distribution of each observation, or an ARMA process, in place of `dist`.
"""

# For a chart of several variables, these go before MONITORING.
VARIABLES = """
data
    The Phase II data, with an observation in each row and a variable in each column. Each n
    rows in turn make a subgroup.
"""

SAVING = """
path
    The file to write. It is written whole or not at all, and replaces any file of that
    name.
"""

# Running and drawing

PROCESSES = """
workers
    The number of processes to compute in; one if left out. The results are the same for any
    number.
scheduler
    The address of a Dask scheduler, to compute on a cluster instead.
progress
    Show a progress bar on standard error.
"""

DRAWING = """
ax
    The matplotlib axes to draw on. If they are left out, a new figure is made.
label
    The name of the curve in the legend, which tells it from others on the same axes.
title
    The title of the plot, in place of the usual one.
"""
