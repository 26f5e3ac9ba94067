"""Kernels for several routes and for vectors, beside batched numba loops for Gaussian jumps."""

import math

import numpy as np
import numpy_walks
import rareevent_rs as rev
from runners import BATCH, jit, ours, peer, stretch

N, UP, DOWN = 100, 50.0, -52.0
TWO_TAILS = rev.SumTail(rev.Normal(), N, above=UP, below=DOWN)
RHO, FIRST, SECOND = 0.8, 70.0, 72.0
ACROSS = math.sqrt(1 - RHO**2)
PLANE = rev.MultivariateNormal([0, 0], [[1, RHO], [RHO, 1]])


@jit
def fill_normal(rng, out):
    for i in range(len(out)):
        out[i] = rng.standard_normal()


@jit
def mixture_numba(rng, samples):
    weights, up, down = np.zeros(samples), UP / N, DOWN / N
    for k in range(samples):
        total = UP if rng.random() < 0.5 else DOWN
        for _ in range(N):
            total += rng.standard_normal()
        if total >= UP or total <= DOWN:
            densities = math.exp(up * (total - UP / 2)) + math.exp(down * (total - DOWN / 2))
            weights[k] = 2 / densities
    return weights, samples * N


@jit
def dupuis_wang_numba(rng, samples):
    weights, noise = np.empty(samples), np.empty(BATCH)
    for start in range(0, samples, BATCH):
        sums, logs = np.zeros(BATCH), np.zeros(BATCH)
        for left in range(N, 1, -1):
            fill_normal(rng, noise)
            for i in range(BATCH):
                rise, fall = max(UP - sums[i], 0.0), max(sums[i] - DOWN, 0.0)
                theta = (rise if rise <= fall else -fall) * (1 / left)
                logs[i] -= theta * (0.5 * theta + noise[i])
                sums[i] += theta + noise[i]
        for i in range(BATCH):
            tails = math.erfc((UP - sums[i]) / 2**0.5) + math.erfc((sums[i] - DOWN) / 2**0.5)
            weights[start + i] = math.exp(logs[i]) * 0.5 * tails
    return weights, samples * N


@jit
def subsolution_numba(rng, samples):
    weights, noise, coins = np.empty(samples), np.empty(BATCH), np.empty(BATCH)
    up, down = UP / N, DOWN / N
    for start in range(0, samples, BATCH):
        sums, logs = np.zeros(BATCH), np.zeros(BATCH)
        for left in range(N, 0, -1):
            at_zero = down * DOWN - up * UP + left * (up * up - down * down) / 2
            for i in range(BATCH):
                noise[i], coins[i] = rng.standard_normal(), rng.random()
            for i in range(BATCH):
                odds = math.exp(min(max(at_zero + (up - down) * sums[i], -30.0), 30.0))
                jump = noise[i] + (up if coins[i] * (1 + odds) < odds else down)
                low, high = down * (jump - down / 2), up * (jump - up / 2)
                logs[i] -= low + math.log((1 + odds * math.exp(high - low)) / (1 + odds))
                sums[i] += jump
        for i in range(BATCH):
            weights[start + i] = math.exp(logs[i]) if sums[i] >= UP or sums[i] <= DOWN else 0.0
    return weights, samples * N


@jit
def plane_noise(rng, jumps, first, second):
    for i in range(BATCH):
        x = y = 0.0
        for _ in range(jumps):
            x += rng.standard_normal()
            y += rng.standard_normal()
        first[i], second[i] = x, RHO * x + ACROSS * y


@jit
def union_numba(rng, samples):
    weights, first, second = np.empty(samples), np.empty(BATCH), np.empty(BATCH)
    for start in range(0, samples, BATCH):
        gap_x, gap_y = np.full(BATCH, FIRST), np.full(BATCH, SECOND)
        log_x, log_y, along_x = np.zeros(BATCH), np.zeros(BATCH), rng.random(BATCH) < 0.5
        left = N
        while left > 0:
            jumps, share = stretch(left), 1 / left
            plane_noise(rng, jumps, first, second)
            for i in range(BATCH):
                a, b = max(gap_x[i] * share, 0.0), max(gap_y[i] * share, 0.0)
                x = first[i] + jumps * (a if along_x[i] else RHO * b)
                y = second[i] + jumps * (RHO * a if along_x[i] else b)
                log_x[i] += a * (x - jumps * a / 2)
                log_y[i] += b * (y - jumps * b / 2)
                gap_x[i] -= x
                gap_y[i] -= y
            left -= jumps
        for i in range(BATCH):
            hit = gap_x[i] <= 0 or gap_y[i] <= 0
            weights[start + i] = 2 / (math.exp(log_x[i]) + math.exp(log_y[i])) if hit else 0.0
    return weights, samples * N


@jit
def intersection_numba(rng, tilt, samples):
    weights, first, second = np.empty(samples), np.empty(BATCH), np.empty(BATCH)
    for start in range(0, samples, BATCH):
        gap_x, gap_y, logs = np.full(BATCH, FIRST), np.full(BATCH, SECOND), np.zeros(BATCH)
        last_b, left = np.full(BATCH, tilt), N
        while left > 0:
            jumps, share = stretch(left), 1 / left
            plane_noise(rng, jumps, first, second)
            for i in range(BATCH):
                a = max(gap_x[i] * share - RHO * last_b[i], 0.0)
                b = last_b[i] = max(gap_y[i] * share - RHO * a, 0.0)
                drift_x, drift_y = jumps * (a + RHO * b), jumps * (RHO * a + b)
                logs[i] -= a * (first[i] + drift_x / 2) + b * (second[i] + drift_y / 2)
                gap_x[i] -= drift_x + first[i]
                gap_y[i] -= drift_y + second[i]
            left -= jumps
        for i in range(BATCH):
            weights[start + i] = math.exp(logs[i]) if gap_x[i] <= 0 and gap_y[i] <= 0 else 0.0
    return weights, samples * N


def race_on(race, problem, method, numba, numpy, *arguments):
    levels = (UP, DOWN) if problem is TWO_TAILS else (PLANE.cov, [FIRST, SECOND])
    race(
        ours(problem, method, 16384),
        rev.exact(problem).log_value,
        numba=peer(numba, *arguments, 4096),
        numpy=peer(numpy, N, *levels, *arguments, 4096),
    )


def test_two_tails_mixture(race):
    race_on(race, TWO_TAILS, "mixture", mixture_numba, numpy_walks.mixture)


def test_two_tails_dupuis_wang(race):
    race_on(race, TWO_TAILS, "dupuis-wang", dupuis_wang_numba, numpy_walks.dupuis_wang)


def test_two_tails_subsolution(race):
    race_on(race, TWO_TAILS, "subsolution", subsolution_numba, numpy_walks.subsolution)


def test_plane_union_mce(race):
    problem = rev.SumTail(PLANE, N, above=[FIRST, SECOND])
    race_on(race, problem, "mce", union_numba, numpy_walks.union)


def test_plane_intersection_mce(race):
    problem = rev.SumTail(PLANE, N, above=[FIRST, SECOND], require="all")
    tilt = rev.estimate(problem).plan.theta[1]
    race_on(race, problem, "mce", intersection_numba, numpy_walks.intersection, tilt)
