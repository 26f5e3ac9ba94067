"""The exact variance of a tilting rule for one queue, by a backward recursion."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._checks import Floats
from ..._problems import Transient
from ..._problems.geometry import Geometry

_MOST_WORK = 4 * 10**7
# The paths behind a larger variance are too rare for an ordinary run to meet enough of them.
_LARGEST_SOUND = 3000.0


def relative_variance(
    problem: Transient, geometry: Geometry, rule: Callable[[int, Floats], Any]
) -> float | None:
    """`rule(step, queues)` gives the tilts. None if there are several queues, or too much to do."""
    faces = list(geometry.router.walk.faces.values())
    if len(faces) > 2 or problem.steps is None:
        return None
    level = min(target.level / target.normal[0] for target in geometry.targets)
    size = int(3 * max(level, problem._start[0])) + 50
    jumps = np.unique(np.concatenate([x.steps[x.log_chances > -60, 0] for x in faces]))
    if problem.steps * size * len(jumps) > _MOST_WORK:
        return None
    by_face = [
        [np.exp(x.log_chances[x.steps[:, 0] == jump]).sum() for jump in jumps] for x in faces
    ]
    queues = np.arange(size)
    chances = np.array(by_face)[np.minimum(queues, 1)]
    ends = np.clip(queues[:, None] + jumps, 0, size - 1).astype(int)
    first = second = 1.0 * (queues >= level)
    with np.errstate(all="ignore"):
        for step in reversed(range(problem.steps)):
            factors = np.exp(np.multiply.outer(rule(step, queues.astype(float)), jumps))
            first = (chances * first[ends]).sum(axis=1)
            second = (chances * factors).sum(axis=1) * (chances / factors * second[ends]).sum(
                axis=1
            )
        ratio = float(second[problem._start[0]] / first[problem._start[0]] ** 2)
    return ratio - 1 if math.isfinite(ratio) else math.inf


def cautions(variance: float) -> tuple[str, ...]:
    if variance < _LARGEST_SOUND:
        return ()
    size = (
        f" (exactly {variance:.2g} times the squared answer here)"
        if math.isfinite(variance)
        else ""
    )
    return (
        f"This scheme's variance can grow exponentially{size}, through paths that a sample rarely "
        "shows, so its error bar is too narrow. Use method='mixture' or 'auto'.",
    )
