"""Wraps the library and its peers alike, for the `race` fixture."""

import math

import numba
import numpy as np
import rareevent_rs as rev

# The fastest of NumPy's generators, and every licence that numba offers.
RNG = np.random.Generator(np.random.SFC64(1))
jit = numba.njit(fastmath=True, error_model="numpy")
BATCH = 256


def ours(problem, method, samples, threads=1):
    plan = rev.estimate(problem, method, samples=samples, rng=0).plan

    def run():
        result = rev.estimate(problem, plan, samples=samples, threads=threads, rng=RNG)
        return result.log_value, result.rel_error, result.steps

    return run


def peer(function, *arguments):
    """`function(rng, *arguments)` returns the weights and the steps that it took."""

    def run():
        weights, steps = function(RNG, *arguments)
        mean = weights.mean()
        return math.log(mean), (weights / mean).std() / math.sqrt(len(weights)), steps

    return run
