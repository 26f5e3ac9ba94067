"""Draws the README's picture. `make picture` runs this."""

import rareevent_rs as rev
from manual import DOCS
from matplotlib.figure import Figure

QUEUE = rev.queues.geometric(idle_mean=0.5, busy_mean=-0.3)


def backlog(n):
    return rev.Transient(QUEUE, 2 * n // 5, QUEUE.variables[0] >= n, steps=10 * n)


figure = Figure((9.6, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
problem = backlog(500)
result = rev.estimate(problem, rng=1)
rev.plot.paths(problem, result, count=14, rng=2, ax=left)
left.set(title=f"A queue of 500 at step 5,000: {result.value:.1e}", ylabel="queue", ylim=(0, 800))
rev.plot.convergence(problem, result, exact=rev.exact(problem), ax=right)
right.set(title="The estimate and its error bar", xlim=(300, None), ylim=(0, 6))
figure.savefig(DOCS / "picture.png", dpi=130)
