"""Kernels for queues and networks, beside numba loops written for each model."""

import math

import numpy as np
import numpy_queues
import rareevent_rs as rev
from runners import jit, ours, peer

LEVEL, STEPS, SERVICE = 25, 250, 4.5
TANDEM = rev.queues.tandem(1, [SERVICE, SERVICE])
TOTAL = sum(TANDEM.variables)


@jit
def geometric_mixture_numba(rng, theta, chances, samples):
    """A geometric variable is the floor of a scaled exponential one."""
    weights, ratios = np.zeros(samples), np.array([1 / 3, 0.7 / 1.7])
    scales = -1 / np.log(np.outer(np.array([1.0, math.exp(theta)]), ratios))
    norms = (1 - ratios * math.exp(theta)) / (1 - ratios)
    powers, sums = np.exp(theta * np.arange(400)), np.cumsum(chances)
    for k in range(samples):
        switch, queue, density = np.searchsorted(sums, rng.random()), 10, 0.0
        for step in range(STEPS):
            busy = int(queue > 0)
            draw = int(rng.standard_exponential() * scales[int(step >= switch), busy])
            density = (density + chances[step]) * powers[draw] * norms[busy]
            queue += draw - busy
        if queue >= LEVEL:
            weights[k] = 1 / density
    return weights, samples * STEPS


def test_geometric_queue_mixture(race):
    model = rev.queues.geometric(idle_mean=0.5, busy_mean=-0.3)
    problem = rev.Transient(model, (10,), model.variables[0] >= LEVEL, steps=STEPS)
    plan = rev.estimate(problem, "mixture", rng=0).plan
    bell = np.exp(-0.5 * ((np.arange(STEPS) - plan.switching_times[0]) / plan.widths[0]) ** 2)
    chances = 0.9 * bell / bell.sum() + 0.1 / STEPS
    numba = peer(geometric_mixture_numba, plan.tilts[0, 0], chances, 4096)
    numpy = peer(numpy_queues.geometric_mixture, LEVEL, plan.tilts[0, 0], chances, 4096)
    race(ours(problem, plan, 2**15), rev.exact(problem).log_value, numba=numba, numpy=numpy)


@jit
def fork_join_mixture_numba(rng, tilts, chances, samples):
    """`chances` has a row for each component. Faces and moves index all tables."""
    weights, parts = np.zeros(samples), len(tilts)
    sums, ratios = np.empty((parts + 1, 4, 3)), np.empty((4, 3, parts))
    for face in range(4):
        rates = np.array([1.0, 1.5 * (face // 2), 2.0 * (face % 2)])
        sums[parts, face] = np.cumsum(rates) / rates.sum()
        for c in range(parts):
            gains = np.exp(np.array([tilts[c].sum(), -tilts[c, 0], -tilts[c, 1]]))
            sums[c, face] = np.cumsum(rates * gains) / (rates * gains).sum()
            ratios[face, :, c] = gains * rates.sum() / (rates * gains).sum()
    picks, densities = np.cumsum(chances.ravel()), np.empty(parts)
    for k in range(samples):
        own, switch = divmod(np.searchsorted(picks, rng.random()), STEPS)
        a = b = 0
        densities[:] = 0.0
        for step in range(STEPS):
            face, row, u = 2 * (a > 0) + (b > 0), own if step >= switch else parts, rng.random()
            first, second = int(u >= sums[row, face, 0]), int(u >= sums[row, face, 1])
            a, b = a + 1 - 2 * first + second, b + 1 - first - second
            for c in range(parts):
                densities[c] = (densities[c] + chances[c, step]) * ratios[face, first + second, c]
        if a >= LEVEL or b >= 30:
            weights[k] = 1 / densities.sum()
    return weights, samples * STEPS


def test_fork_join_mixture(race):
    model = rev.queues.fork_join(1, [1.5, 2])
    a, b = model.variables
    problem = rev.Transient(model, (0, 0), (a >= LEVEL) | (b >= 30), steps=STEPS)
    plan = rev.estimate(problem, "mixture", rng=0).plan
    offsets = np.arange(STEPS) - plan.switching_times[:, None]
    bells = np.exp(-0.5 * (offsets / np.maximum(plan.widths, 0.1)[:, None]) ** 2)
    chances = bells / bells.sum(axis=1, keepdims=True) * np.array(plan.weights)[:, None]
    numba = peer(fork_join_mixture_numba, np.array(plan.tilts), chances, 4096)
    numpy = peer(numpy_queues.fork_join_mixture, (LEVEL, 30), plan.tilts, chances, 4096)
    race(ours(problem, plan, 2**15), rev.exact(problem).log_value, numba=numba, numpy=numpy)


@jit
def steered_queue_numba(rng, grid, thetas, cgfs, climb, samples):
    weights, ratios = np.zeros(samples), np.array([1 / 3, 0.7 / 1.7])
    tilted = np.minimum(np.outer(np.exp(thetas), ratios), 0.99)
    scales, norms = -1 / np.log(tilted), np.log((1 - tilted) / (1 - ratios))
    logs, slopes = np.log(tilted / ratios), 1 / (np.arange(1, 101) * grid[2])
    for k in range(samples):
        queue, log, offset = 4, 0.0, 0.5 - grid[1] / grid[2]
        for left in range(100, 0, -1):
            gap, busy = grid[0] - queue, int(queue > 0)
            rung = min(max(int(gap * slopes[left - 1] + offset), 0), len(thetas) - 1)
            in_time = left > climb[1] + climb[2] * queue
            rung *= 1 - (in_time & (thetas[rung] * gap - left * cgfs[rung] >= climb[0]))
            draw = int(rng.standard_exponential() * scales[rung, busy])
            log -= draw * logs[rung, busy] + norms[rung, busy]
            queue += draw - busy
        if queue >= grid[0]:
            weights[k] = math.exp(log)
    return weights, samples * 100


def test_geometric_queue_mce(race):
    model = rev.queues.geometric(idle_mean=0.5, busy_mean=-0.3)
    problem = rev.Transient(model, (4,), model.variables[0] >= 10, steps=100)
    plan = rev.estimate(problem, "mce", rng=0).plan
    tables = [np.array(x) for x in (plan.grid, plan.tilts, plan.cgfs, plan.climb)]
    numba = peer(steered_queue_numba, *tables, 8192)
    numpy = peer(numpy_queues.steered_queue, *tables, 4096)
    race(ours(problem, plan, 2**16), rev.exact(problem).log_value, numba=numba, numpy=numpy)


@jit
def subsolution_numba(rng, level, growth, resting, samples):
    weights, steps = np.zeros(samples), 0
    for k in range(samples):
        a, b, weight = 1, 0, 1.0
        flat, first, both = resting * (1 + growth * level), SERVICE, SERVICE
        while 0 < a + b < level:
            size = 1 + growth * (level - a - b)
            up = flat + SERVICE * (first * (size - growth) + both)
            across, down = (
                flat + first * size / SERVICE + both,
                flat + first * (size + growth) + both / SERVICE,
            )
            on_a, on_b = SERVICE * (a > 0), SERVICE * (b > 0)
            tilted = up + on_a * across + on_b * down
            u = rng.random() * tilted
            past_up, past_across = int(u >= up), int(u >= up + on_a * across)
            ahead = (1 - past_up) * up + (past_up - past_across) * across + past_across * down
            weight *= tilted / ((1 + on_a + on_b) * ahead)
            first *= (SERVICE, 1 / SERVICE, 1.0)[past_up + past_across]
            both *= (SERVICE, 1.0, 1 / SERVICE)[past_up + past_across]
            a, b = a + 1 - 2 * past_up + past_across, b + past_up - 2 * past_across
            steps += 1
        weights[k] = weight * (a + b > 0)
    return weights, steps


def test_tandem_subsolution(race):
    problem = rev.Hitting(TANDEM, (1, 0), TOTAL >= 50, before=TOTAL == 0)
    plan = rev.estimate(problem, "subsolution", rng=0).plan
    numba = peer(subsolution_numba, 50, plan.delta, plan.resting_weight, 4096)
    numpy = peer(
        numpy_queues.tandem_subsolution, SERVICE, 50, plan.delta, plan.resting_weight, 4096
    )
    race(ours(problem, plan, 2**15), rev.exact(problem).log_value, numba=numba, numpy=numpy)


@jit
def reversal_numba(rng, level, samples):
    """Two queues at load 1/4 with flows 1.5 forwards and 0.5 back, which reversal swaps round."""
    weights, steps = np.zeros(samples), 0
    for k in range(samples):
        a = int(rng.random() * (level + 1))
        a, b, visits = a - 1, level - a, 0
        while a >= 0 and 0 < a + b < level:
            visits += (a == 1) & (b == 0)
            leave = 1 + 4.0 * (a > 0)
            back = leave + 2.0 * (a > 0)
            u = rng.random() * (back + 6.0 * (b > 0))
            past_arrival, past_leave, past_back = int(u >= 1), int(u >= leave), int(u >= back)
            a += -past_arrival + 2 * past_back
            b += 1 - past_arrival + past_leave - 2 * past_back
            steps += 1
        weights[k] = visits * (level + 1) * 0.25 ** (level - 1) * 4 / 7
    return weights, steps


def test_feedback_subsolution(race):
    model = rev.queues.jackson([1, 0], [6, 6], [[0, 1], [1 / 3, 0]])
    total = sum(model.variables)
    problem = rev.Hitting(model, (1, 0), total >= 50, before=total == 0)
    numba = peer(reversal_numba, 50, 4096)
    numpy = peer(numpy_queues.reversal, 50, 4096)
    race(
        ours(problem, "subsolution", 2**15), rev.exact(problem).log_value, numba=numba, numpy=numpy
    )
