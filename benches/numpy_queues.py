"""The kernels for queues and models in vectorised NumPy. Each returns the weights and the steps."""

import numpy as np

_RATIOS = np.array([1 / 3, 0.7 / 1.7])


def choose(rng, rates):
    """`rates` has a row for each move and a column for each path."""
    sums = np.cumsum(rates, axis=0)
    return (rng.random(sums.shape[1]) * sums[-1] >= sums[:-1]).sum(axis=0)


def plain_steps(rng, rates_of, moves, steps, level, samples):
    states = np.zeros((moves.shape[1], samples), dtype=np.int64)
    for _ in range(steps):
        states += moves.T[:, choose(rng, np.broadcast_arrays(*rates_of(*states)))]
    return 1.0 * (states.sum(axis=0) >= level), samples * steps


def geometric_mixture(rng, level, theta, chances, samples):
    scales = -1 / np.log(np.outer([1, np.exp(theta)], _RATIOS)).ravel()
    norms, powers = (1 - _RATIOS * np.exp(theta)) / (1 - _RATIOS), np.exp(theta * np.arange(400))
    switches = np.searchsorted(np.cumsum(chances), rng.random(samples))
    queues, densities = np.full(samples, 10), np.zeros(samples)
    for step, chance in enumerate(chances):
        busy = np.sign(queues)
        draws = (rng.standard_exponential(samples) * scales[2 * (step >= switches) + busy]).astype(
            int
        )
        densities = (densities + chance) * powers[draws] * norms[busy]
        queues += draws - busy
    return (queues >= level) / densities, samples * len(chances)


def fork_join_mixture(rng, levels, tilts, chances, samples):
    moves, (parts, steps) = np.array([[1, 1], [-1, 0], [0, -1]]), chances.shape
    plain = np.array([[1, 1.5 * (face // 2), 2 * (face % 2)] for face in range(4)])
    gains = np.exp(np.vstack([tilts, [0, 0]]) @ moves.T)[:, None]
    tilted = plain * gains
    ratios = (gains * (plain.sum(axis=1) / tilted.sum(axis=2))[..., None])[:parts].reshape(
        parts, -1
    )
    own, switches = np.divmod(np.searchsorted(np.cumsum(chances), rng.random(samples)), steps)
    queues, densities = np.zeros((2, samples), dtype=np.int64), np.zeros((parts, samples))
    for step in range(steps):
        faces = 2 * (queues[0] > 0) + (queues[1] > 0)
        taken = choose(
            rng, tilted.reshape(-1, 3).T[:, 4 * np.where(step >= switches, own, parts) + faces]
        )
        queues += moves.T[:, taken]
        densities = (densities + chances[:, step, None]) * ratios[:, 3 * faces + taken]
    return ((queues[0] >= levels[0]) | (queues[1] >= levels[1])) / densities.sum(
        axis=0
    ), samples * steps


def steered_queue(rng, grid, thetas, cgfs, climb, samples):
    tilted = np.minimum(np.outer(np.exp(thetas), _RATIOS), 0.99)
    tables = -1 / np.log(tilted), np.log((1 - tilted) / (1 - _RATIOS)), np.log(tilted / _RATIOS)
    (scales, norms, slopes), queues, logs = (
        map(np.ravel, tables),
        np.full(samples, 4),
        np.zeros(samples),
    )
    for left in range(100, 0, -1):
        gaps, busy = grid[0] - queues, np.sign(queues)
        rungs = np.clip((gaps / left - grid[1]) / grid[2] + 0.5, 0, len(thetas) - 1).astype(int)
        in_time = left > climb[1] + climb[2] * queues
        rungs *= ~(in_time & (thetas[rungs] * gaps - left * cgfs[rungs] >= climb[0]))
        cells = 2 * rungs + busy
        draws = (rng.standard_exponential(samples) * scales[cells]).astype(int)
        logs -= draws * slopes[cells] + norms[cells]
        queues += draws - busy
    return np.exp(logs) * (queues >= grid[0]), samples * 100


def tandem_subsolution(rng, service, level, growth, resting, samples):
    a, b, weights = (
        np.ones(samples, dtype=np.int64),
        np.zeros(samples, dtype=np.int64),
        np.ones(samples),
    )
    powers, flat, ends, steps = (
        service ** np.arange(level + 1),
        resting * (1 + growth * level),
        [],
        0,
    )
    while len(a):
        first, both, size = powers[a], powers[a + b], 1 + growth * (level - a - b)
        ahead = flat + np.array(
            [
                service * (first * (size - growth) + both),
                first * size / service + both,
                first * (size + growth) + both / service,
            ]
        )
        rates = np.array([np.ones(len(a)), service * (a > 0), service * (b > 0)])
        taken = choose(rng, tilted := rates * ahead)
        weights *= tilted.sum(axis=0) / (rates.sum(axis=0) * np.choose(taken, ahead))
        a, b, steps = (
            a + (taken == 0) - (taken == 1),
            b + (taken == 1) - (taken == 2),
            steps + len(a),
        )
        live = (a + b > 0) & (a + b < level)
        ends.append((weights * (a + b > 0))[~live])
        a, b, weights = a[live], b[live], weights[live]
    return np.concatenate(ends), steps


def reversal(rng, level, samples):
    a = rng.integers(level + 1, size=samples) - 1
    b, visits, ends, steps = level - 1 - a, np.zeros(samples), [], 0
    moves = np.array([[0, -1, -1, 1], [1, 0, 1, -1]])
    while len(a):
        live = (a >= 0) & (a + b > 0) & (a + b < level)
        ends.append(visits[~live])
        a, b, visits = a[live], b[live], (visits + ((a == 1) & (b == 0)))[live]
        taken = choose(rng, [np.ones(len(a)), 4.0 * (a > 0), 2.0 * (a > 0), 6.0 * (b > 0)])
        a, b, steps = a + moves[0, taken], b + moves[1, taken], steps + len(a)
    return np.concatenate(ends) * (level + 1) * 0.25 ** (level - 1) * 4 / 7, steps


def dpr(rng, service, level, roots):
    """All particles step together. Each has its queues, its level of birth and its root."""
    particles, hits, steps = np.array([[1, 0, 1, root] for root in range(roots)]).T, [], 0
    while size := particles.shape[1]:
        a, b, floors, owners = particles
        taken = choose(rng, [np.ones(size), service * (a > 0), service * (b > 0)])
        a += (taken == 0) * 1 - (taken == 1)
        b += (taken == 1) * 1 - (taken == 2)
        hit, steps = a + b == level, steps + size
        hits.append(owners[hit])
        risen = particles[:, (taken == 0) & ~hit]
        risen[2] = risen[0] + risen[1]
        born = np.repeat(risen, (service - 1 + rng.random(risen.shape[1])).astype(int), axis=1)
        particles = np.hstack([particles[:, (a + b >= floors) & ~hit], born])
    return np.bincount(np.concatenate(hits), minlength=roots) * service ** -(level - 2.0), steps
