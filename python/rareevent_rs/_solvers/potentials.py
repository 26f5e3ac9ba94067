"""Hitting probabilities to steer by, discounted where there is a horizon."""

import math

import numpy as np

from .._checks import Floats
from .absorption import leaks
from .graph import FRONTIER, TARGET, Graph
from .linear_systems import likeliest_paths, logarithm, solve

_GROWTH = 1.5


def log_potential(
    graph: Graph, row: int, horizon: tuple[int | None, float | None], *, work: int | None
) -> Floats:
    """For each state seen, the log-chance of hitting the target; NaN where the graph cannot tell.

    With `work`, only the likeliest paths are summed. A horizon is met by discounting at the rate
    that minimises Chernoff's bound on arriving in time from `row`.
    """
    steps, time = horizon

    def discounted(rate: float) -> Floats:
        per_visit = (
            rate / (graph.outflows + rate)
            if time and rate
            else np.full(graph.size, -math.expm1(-rate))
        )
        kept = (
            graph.outflows / (graph.outflows + rate)
            if time and rate
            else np.full(graph.size, math.exp(-rate))
        )
        chances = graph.chances * kept[graph.sources]
        system = (
            graph.matrix(chances),
            kept * leaks(graph) + per_visit,
            logarithm(graph.into(TARGET, values=chances)),
        )
        return solve(*system).logs if work is None else likeliest_paths(*system, work)

    logs, length = discounted(0.0), steps or time
    if length:
        # The bound is convex, so the search ends where it first rises.
        rate, bound = 0.5 / length, logs[row]
        while (time or rate < 30) and (trial := discounted(rate))[row] + rate * length < bound:
            logs, bound, rate = trial, trial[row] + rate * length, _GROWTH * rate
    seen = np.full(len(graph.seen), np.nan)
    seen[graph.origins] = np.where(np.isinf(logs) & graph.can_reach(FRONTIER, TARGET), np.nan, logs)
    seen[graph.ends[graph.leads_to == TARGET]] = 0.0
    return seen
