"""Splitting on the tandem, beside a plain DPR: depth first in numba, and breadth first in NumPy."""

import numpy as np
import numpy_queues
import rareevent_rs as rev
from runners import jit, ours, peer

LEVEL, SERVICE = 30, 4.5


@jit
def dpr_numba(rng, roots):
    weights, stack = np.zeros(roots), np.empty((1024, 3), dtype=np.int64)
    steps, weight = 0, SERVICE ** -(LEVEL - 2.0)
    for root in range(roots):
        stack[0], size = (1, 0, 1), 1
        while size:
            size -= 1
            a, b, floor = stack[size]
            while a + b >= floor:
                steps += 1
                first = 1.0 + SERVICE * (a > 0)
                u = rng.random() * (first + SERVICE * (b > 0))
                if u >= 1.0:
                    moved = int(u < first)
                    a, b = a - moved, b + 2 * moved - 1
                elif a + b + 1 == LEVEL:
                    weights[root] += weight
                    break
                else:
                    a += 1
                    for _ in range(int(SERVICE - 1 + rng.random())):
                        stack[size] = a, b, a + b
                        size += 1
    return weights, steps


def test_tandem_gdpr(race):
    network = rev.queues.tandem(1, [SERVICE, SERVICE])
    total = sum(network.variables)
    problem = rev.Hitting(network, (1, 0), total >= LEVEL, before=total == 0)
    race(
        ours(problem, "gdpr", 2**16),
        rev.exact(problem).log_value,
        numba=peer(dpr_numba, 4096),
        numpy=peer(numpy_queues.dpr, SERVICE, LEVEL, 2048),
    )
