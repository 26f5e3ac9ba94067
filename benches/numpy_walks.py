"""The kernels for walks in vectorised NumPy. Each returns the weights and the steps."""

import numpy as np
from runners import stretch
from scipy import special


def mixture(rng, n, above, below, samples):
    sums = np.where(rng.random(samples) < 0.5, above, below)
    sums += rng.standard_normal((n, samples)).sum(axis=0)
    densities = sum(np.exp(level / n * (sums - level / 2)) for level in (above, below))
    return 2 / densities * ((sums >= above) | (sums <= below)), samples * n


def dupuis_wang(rng, n, above, below, samples):
    sums, logs = np.zeros((2, samples))
    for left in range(n, 1, -1):
        rise, fall = np.maximum(above - sums, 0), np.maximum(sums - below, 0)
        theta, noise = np.where(rise <= fall, rise, -fall) / left, rng.standard_normal(samples)
        logs -= theta * (0.5 * theta + noise)
        sums += theta + noise
    return np.exp(logs) * (special.ndtr(sums - above) + special.ndtr(below - sums)), samples * n


def subsolution(rng, n, above, below, samples):
    (sums, logs), up, down = np.zeros((2, samples)), above / n, below / n
    for left in range(n, 0, -1):
        at_zero = down * below - up * above + left * (up * up - down * down) / 2
        odds = np.exp(np.clip(at_zero + (up - down) * sums, -30, 30))
        jumps = np.where(rng.random(samples) * (1 + odds) < odds, up, down)
        jumps += rng.standard_normal(samples)
        low, high = down * (jumps - down / 2), up * (jumps - up / 2)
        logs -= low + np.log((1 + odds * np.exp(high - low)) / (1 + odds))
        sums += jumps
    return np.exp(logs) * ((sums >= above) | (sums <= below)), samples * n


def _plane_noise(rng, n, covariance, samples):
    """For each stretch: the steps left, its jumps, and their untilted sum."""
    factor, left = np.linalg.cholesky(covariance), n
    while left > 0:
        jumps = stretch(left)
        yield left, jumps, factor @ rng.standard_normal((jumps, 2, samples)).sum(axis=0)
        left -= jumps


def union(rng, n, covariance, levels, samples):
    gaps, logs = np.outer(levels, np.ones(samples)), np.zeros((2, samples))
    own = np.eye(2)[:, rng.integers(2, size=samples)]
    for left, jumps, noise in _plane_noise(rng, n, covariance, samples):
        tilts = np.maximum(gaps / left, 0)
        moved = noise + jumps * covariance @ (tilts * own)
        logs += tilts * (moved - jumps * tilts / 2)
        gaps -= moved
    return 2 / np.exp(logs).sum(axis=0) * (gaps <= 0).any(axis=0), samples * n


def intersection(rng, n, covariance, levels, tilt, samples):
    gaps, logs = np.outer(levels, np.ones(samples)), np.zeros(samples)
    tilts = np.full((2, samples), tilt)
    for left, jumps, noise in _plane_noise(rng, n, covariance, samples):
        for axis in (0, 1):
            tilts[axis] = np.maximum(gaps[axis] / left - covariance[0, 1] * tilts[1 - axis], 0)
        drifts = jumps * covariance @ tilts
        logs -= (tilts * (noise + drifts / 2)).sum(axis=0)
        gaps -= drifts + noise
    return np.exp(logs) * (gaps <= 0).all(axis=0), samples * n


def siegmund(rng, level, samples):
    heights, ends, steps = np.zeros(samples), [], 0
    while size := len(heights):
        heights += rng.standard_exponential(size) - 0.5 * rng.standard_exponential(size)
        past, steps = heights > level, steps + size
        ends.append(heights[past])
        heights = heights[~past]
    return np.exp(-np.concatenate(ends)), steps


def hazard_twist(rng, n, shape, level, theta, samples):
    hazards = rng.standard_exponential((n, samples)) / (1 - theta)
    hits = (hazards ** (1 / shape)).sum(axis=0) >= level
    return np.exp(-theta * hazards.sum(axis=0)) / (1 - theta) ** n * hits, samples * n


def correlated_twist(rng, n, shape, level, theta, common, samples):
    chosen = np.arange(n)[:, None] == rng.integers(n, size=samples)
    rates = np.where(rng.random(samples) < 0.9, 1 - theta * chosen, 1 - common)
    hazards = rng.standard_exponential((n, samples)) / rates
    density = 0.1 * (1 - common) ** n * np.exp(common * hazards.sum(axis=0))
    density += 0.9 * (1 - theta) * np.exp(theta * hazards).mean(axis=0)
    return ((hazards ** (1 / shape)).sum(axis=0) >= level) / density, samples * n


def asmussen_kroese(rng, n, shape, level, samples):
    terms = rng.standard_exponential((n - 1, samples)) ** (1 / shape)
    needed = np.maximum(terms.max(axis=0), level - terms.sum(axis=0))
    return n * np.exp(-(needed**shape)), samples * n


def heavy_ruin(rng, shape, load, level, samples):
    counts = rng.geometric(1 - load, samples)
    firsts = np.cumsum(counts) - counts
    terms = np.expm1(rng.standard_exponential(counts.sum()) / shape)
    terms[firsts] = 0
    needed = np.maximum(np.maximum.reduceat(terms, firsts), level - np.add.reduceat(terms, firsts))
    return load * counts * (1 + needed) ** -shape, len(terms)
