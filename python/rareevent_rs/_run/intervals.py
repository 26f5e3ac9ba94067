"""Confidence intervals, in log space."""

import math
from statistics import NormalDist
from typing import NamedTuple

from .._logs import log
from .plan import Traits


class Interval(NamedTuple):
    low: float
    high: float


def score_interval(log_value: float, rel_error: float, level: float) -> Interval:
    """The means that lie within `z` of their own standard errors of the estimate.

    The variance is taken to grow with the mean, as that of a count does. At small errors this is
    the usual symmetric interval; with few hits it stays positive and leans upwards, as it should.
    """
    z = -NormalDist().inv_cdf((1 - level) / 2)
    half_width = 2 * math.asinh(z * rel_error / 2)
    return Interval(log_value - half_width, log_value + half_width)


def log_limit_without_hits(samples: int, traits: Traits, level: float) -> float:
    """The most that the answer can be: the chance of a hit, times the largest possible weight."""
    if samples == 0:
        return traits.log_bound
    log_chance = log(-math.expm1(math.log((1 - level) / 2) / samples))
    return min(traits.log_bound, traits.log_weight_bound + log_chance)
