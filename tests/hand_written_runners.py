"""Runners of the EWMA, the CUSUM and the Shiryaev-Roberts chart, written out by hand.

They share no arithmetic with the update rules, and so check all that is derived from those. Each
takes points in the units of the statistic's law, one row to a run, and gives the score at every
point and the limit that it must exceed. A point beyond a `shewhart` limit scores infinity.
"""

import math

import numpy as np

import exactrl as rl


def pair(given):
    return tuple(map(float, given)) if isinstance(given, tuple) else (float(given),) * 2


def standardised(chart, points):
    mean, sd = map(float, chart._statistic.moments())
    return (points - mean) / sd * (-1 if chart.sided == "lower" else 1)


def ewma(chart, points):
    """The score is in the units of L, on the upper side."""
    lam, (low, start, high) = float(chart.lam), chart._levels
    x = standardised(chart, points) / math.sqrt(lam / (2 - lam))
    floor = -math.inf if chart.sided == "two" else low
    scores, last = np.empty(x.shape), np.full(len(x), start)
    for t in range(x.shape[1]):
        scores[:, t] = last = np.maximum((1 - lam) * last + lam * x[:, t], floor)
    if chart.varying:
        scores /= np.sqrt(1 - (1 - lam) ** (2 * np.arange(1, x.shape[1] + 1)))
    if chart.sided == "two":
        scores = np.maximum(scores, scores * (high / low))
    return scores, high


def cusum(chart, points):
    """The score is the upper sum of the points, mirrored for a lower chart, or else the larger."""
    (low, high), (other, limit) = pair(chart.k), pair(chart.h)
    low = -low if chart.statistic == "mean" else low
    x = (points - (low + high) / 2) * (-1 if chart.sided == "lower" else 1)
    k, weight = (high - low) / 2, limit / other if chart.sided == "two" else 0
    lower, upper = (np.full(len(x), start) for start in pair(chart.head_start))
    scores = np.empty(x.shape)
    for t in range(x.shape[1]):
        upper, lower = np.maximum(upper + x[:, t] - k, 0), np.maximum(lower - x[:, t] - k, 0)
        scores[:, t] = np.maximum(upper, lower * weight)
    return scores, limit


def shiryaev_roberts(chart, points):
    k = float(chart.k)
    ratios = np.exp(2 * k * (standardised(chart, points) - k))
    scores, last = np.empty(ratios.shape), np.full(len(ratios), float(chart.head_start))
    for t in range(ratios.shape[1]):
        scores[:, t] = last = (1 + last) * ratios[:, t]
    return scores, float(chart.h)


def scores_and_limit(chart, points):
    runner = {rl.EWMA: ewma, rl.CUSUM: cusum, rl.ShiryaevRoberts: shiryaev_roberts}[type(chart)]
    scores, limit = runner(chart, points)
    if chart.shewhart is not None:
        x = standardised(chart, points)
        scores[(abs(x) if chart.sided == "two" else x) > float(chart.shewhart)] = math.inf
    return scores, limit
