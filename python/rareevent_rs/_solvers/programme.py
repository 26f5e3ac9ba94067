"""The minimum cross-entropy programme for linear constraints, solved through its dual.

Among laws with `E[A X] >= b`, the closest to that of `X` is its tilt by `A' lambda`, where the
multipliers maximise `lambda . b - cgf(A' lambda)`. Those of inequalities are not negative.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from .._errors import NotApplicable
from .._laws import DiscreteRows, MultivariateNormal, VectorLaw
from .._laws.base import HEAVY_TAIL

_TOLERANCE = 1e-9
_MOST_STEPS = 150


class Infeasible(ValueError):
    """No law on the same values meets the constraints."""


class Dual(NamedTuple):
    multipliers: Floats
    theta: Floats
    divergence: float


def solve(
    law: VectorLaw, matrix: Floats, levels: Floats, equal: NDArray[np.bool_] | None = None
) -> Dual:
    """Newton's method, each step a least-squares problem with bounds."""
    equal = np.zeros(len(levels), dtype=bool) if equal is None else equal
    used = np.flatnonzero(matrix.any(axis=0))
    has_atoms = any(law._marginals[i]._atoms.anywhere for i in used)
    multipliers, value = np.zeros(len(levels)), 0.0
    for _ in range(_MOST_STEPS):
        _, mean, covariance = law._cumulants(matrix.T @ multipliers)
        mean, covariance, part = mean[used], covariance[np.ix_(used, used)], matrix[:, used]
        if not np.isfinite(covariance).all():
            break
        slopes, curvature = levels - part @ mean, part @ covariance @ part.T
        rounding = 4e-16 * (np.abs(levels) + np.abs(part) @ np.abs(mean))
        scales = np.sqrt(np.maximum(curvature.diagonal(), 1e-280))
        unmet = np.where(equal | (multipliers > 0), np.abs(slopes), slopes)
        if ((scales < 1000 * rounding) & (multipliers != 0)).any() and not has_atoms:
            # The tilt has squeezed a density against its end, where there is no mass.
            break
        if (unmet <= _TOLERANCE * scales + rounding).all():
            return Dual(multipliers, matrix.T @ multipliers, max(value, 0.0))
        least = np.where(equal, -np.inf, -multipliers)
        step, free = np.zeros(len(levels)), equal | (multipliers > 0) | (slopes > 0)
        step[free] = _newton_step(
            slopes[free], curvature[np.ix_(free, free)], scales[free], least[free]
        )
        for length in 0.5 ** np.arange(90):
            trial = multipliers + length * step
            trial = np.where(equal | (trial > 1e-13 * multipliers), trial, 0.0)
            gain, cost = float(trial @ levels), law._cgf(matrix.T @ trial)
            if gain - cost >= value - 1e-14 * abs(gain) - 1e-15:
                break
        else:
            break
        multipliers, value = trial, gain - cost
        if value > 1e15:
            break
    raise _failure(law, matrix, levels, equal)


def _newton_step(slopes: Floats, curvature: Floats, scales: Floats, least: Floats) -> Floats:
    from scipy.optimize import lsq_linear

    # The ridge serves constraints that repeat one another.
    sizes, axes = np.linalg.eigh(curvature / scales / scales[:, None])
    roots = np.sqrt(np.maximum(sizes, 0) + 1e-11)
    target = axes.T @ np.clip(slopes / scales, -1e12, 1e12) / roots
    fit = lsq_linear((axes * roots).T, target, (least * scales, np.inf), method="bvls", tol=1e-14)
    return np.asarray(fit.x / scales)


def _failure(
    law: VectorLaw, matrix: Floats, levels: Floats, equal: NDArray[np.bool_]
) -> ValueError:
    used = [law._marginals[i] for i in np.flatnonzero(matrix.any(axis=0))]
    margin = _margin(law, matrix, levels, equal)
    if margin < -1e-7:
        return Infeasible("the programme is infeasible: no law on these values has such means")
    if any(0 in marginal.domain for marginal in used):
        return NotApplicable(HEAVY_TAIL)
    if equal.any() or (margin < 1e-12 and not any(part._atoms.anywhere for part in used)):
        return Infeasible(
            "the programme is infeasible: the means asked for lie at the very edge of the values"
        )
    return NotApplicable("the programme did not converge, since its tilt is too extreme")


def _margin(law: VectorLaw, matrix: Floats, levels: Floats, equal: NDArray[np.bool_]) -> float:
    """By how many standard deviations some mean can beat every inequality, up to 1."""
    from scipy.optimize import linprog

    # The possible means are `origin + basis @ x`, for `x` within bounds.
    origin, bounds = np.zeros(law.dimension), list[Any]()
    if isinstance(law, MultivariateNormal):
        origin, basis, bounds = law.mean, law._factor, [(None, None)] * law.dimension
    elif isinstance(law, DiscreteRows):
        origin, basis, bounds = law.mean, (law.values - law.mean).T, [(0, None)] * len(law.probs)
    else:
        sds = [math.sqrt(x.variance) if 0 < x.variance < math.inf else 1 for x in law._marginals]
        basis = np.diag(sds)
        bounds = [np.divide(x.support, sd) for x, sd in zip(law._marginals, sds, strict=True)]
    rows = matrix @ basis
    sizes = np.where(rows.any(axis=1), np.abs(rows).max(axis=1), 1.0)
    rows = np.column_stack([rows / sizes[:, None], -1.0 * ~equal])
    targets = (levels - matrix @ origin) / sizes
    fixed, fixed_at = rows[equal], targets[equal]
    if isinstance(law, DiscreteRows):
        fixed, fixed_at = np.vstack([fixed, [1] * len(bounds) + [0]]), np.append(fixed_at, 1)
    objective = np.append(np.zeros(len(bounds)), -1)
    best = linprog(
        objective, -rows[~equal], -targets[~equal], fixed, fixed_at, [*bounds, (None, 1)]
    )
    return {0: -(best.fun or 0.0), 2: -math.inf}.get(best.status, 1.0)
