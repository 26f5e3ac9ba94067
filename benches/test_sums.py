"""Sequential MCE for one tail, beside the same algorithm in numba and in NumPy.

The numba peers advance a batch of paths together and draw their random numbers in a loop of their
own, so that LLVM vectorises the rest. That is 1.5 to 2.5 times as fast as a path at a time.
"""

import math

import numpy as np
import rareevent_rs as rev
from runners import BATCH, jit, ours, peer, stretch
from scipy import special

N = 1000


@jit
def gaussian_numba(rng, level, samples):
    weights, noise = np.empty(samples), np.empty(BATCH)
    for start in range(0, samples, BATCH):
        gaps, logs = np.full(BATCH, level), np.zeros(BATCH)
        for left in range(N, 1, -1):
            share = 1 / left
            for i in range(BATCH):
                noise[i] = rng.standard_normal()
            for i in range(BATCH):
                theta = max(gaps[i] * share, 0.0)
                logs[i] -= theta * (0.5 * theta + noise[i])
                gaps[i] -= theta + noise[i]
        for i in range(BATCH):
            weights[start + i] = math.exp(logs[i]) * 0.5 * math.erfc(gaps[i] / math.sqrt(2))
    return weights, samples * N


def gaussian_numpy(rng, level, samples):
    gaps, logs, noise = np.full(samples, level), np.zeros(samples), np.empty(samples)
    for left in range(N, 1, -1):
        rng.standard_normal(out=noise)
        theta = np.maximum(gaps * (1 / left), 0.0)
        logs -= theta * (0.5 * theta + noise)
        gaps -= theta + noise
    return np.exp(logs + special.log_ndtr(-gaps)), samples * N


@jit
def laplace_numba(rng, level, samples):
    weights, sizes, sides = np.empty(samples), np.empty(BATCH), np.empty(BATCH)
    for start in range(0, samples, BATCH):
        gaps, logs, tilts = np.full(BATCH, level), np.zeros(BATCH), np.empty(BATCH)
        left = N
        while left > 1:
            jumps, share, sums = stretch(left), 1 / left, np.zeros(BATCH)
            for i in range(BATCH):
                drift = max(gaps[i] * share, 0.0)
                tilts[i] = drift / (1 + math.sqrt(1 + drift * drift))
            for _ in range(jumps):
                for i in range(BATCH):
                    sizes[i] = rng.standard_exponential()
                    sides[i] = rng.random()
                for i in range(BATCH):
                    sums[i] += sizes[i] * (tilts[i] + math.copysign(1, tilts[i] + 1 - 2 * sides[i]))
            for i in range(BATCH):
                shrink = 1 - tilts[i] * tilts[i]
                logs[i] -= tilts[i] * sums[i] / shrink + jumps * math.log(shrink)
                gaps[i] -= sums[i] / shrink
            left -= jumps
        for i in range(BATCH):
            far = 0.5 * math.exp(-abs(gaps[i]))
            weights[start + i] = math.exp(logs[i]) * (far if gaps[i] > 0 else 1 - far)
    return weights, samples * N


def laplace_numpy(rng, level, samples):
    gaps, logs, left = np.full(samples, level), np.zeros(samples), N
    while left > 1:
        jumps, drift = stretch(left), np.maximum(gaps * (1 / left), 0.0)
        tilts = drift / (1 + np.sqrt(1 + drift * drift))
        sides = np.copysign(1, tilts + 1 - 2 * rng.random((jumps, samples)))
        shrink = 1 - tilts * tilts
        moved = (rng.standard_exponential((jumps, samples)) * (tilts + sides)).sum(axis=0) / shrink
        logs -= tilts * moved + jumps * np.log(shrink)
        gaps -= moved
        left -= jumps
    far = 0.5 * np.exp(-np.abs(gaps))
    return np.exp(logs) * np.where(gaps > 0, far, 1 - far), samples * N


def test_gaussian_mce(race):
    problem = rev.SumTail(rev.Normal(), N, above=2 * N / 3)
    race(
        ours(problem, "mce", 16384),
        rev.exact(problem).log_value,
        numpy=peer(gaussian_numpy, problem.above, 2048),
        numba=peer(gaussian_numba, problem.above, 2048),
    )


def test_laplace_mce(race):
    problem = rev.SumTail(rev.Laplace(), N, above=N)
    race(
        ours(problem, "mce", 8192),
        rev.exact(problem).log_value,
        numpy=peer(laplace_numpy, problem.above, 2048),
        numba=peer(laplace_numba, problem.above, 2048),
    )
