"""The tail of a continuous sum, by inverting its transform along the line through the saddlepoint.

    P(S > b) = (1 / pi) * integral over t > 0 of Re[M(z) exp(-z b) / z],   z = theta + i t.

The trapezoidal rule with step `2 pi / L` returns the sum over all whole `k` of
`exp(theta k L) P(S > b + k L)`, so Chernoff bounds say how long the period `L` must be. Where the
integrand decays too slowly to be cut off, a smooth filter ends it. That converges very fast unless
the density has a kink right at the level, and the error is then read off two shorter integrals.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Floats
from .._errors import NotApplicable
from .._laws import Law
from .result import Exact, rounding
from .transforms import Complex, cgf, log_mgf, saddlepoint, work_per_point

# Neglected terms are this many e-folds below the integral's scale.
_DEPTH = 40.0
_MOST_POINTS = 2**19
_MOST_WORK = 2**27
_CHUNK = 2**15


def continuous_tail(law: Law, n: int, level: float, atoms: tuple[Law, float] | None) -> Exact:
    """The share of `P(S_n > level)` from paths with at least one jump that is not an atom.

    `atoms` is the law given that it takes an atom, and the log-probability of that.
    """
    theta = saddlepoint(law, n, level)
    log_scale = n * cgf(law, theta) - theta * level

    def transform(t: Floats, envelope: bool = False) -> Complex:
        z = theta + 1j * t
        whole = n * log_mgf(law, z, envelope=envelope)
        of_atoms: Any = (
            n * (log_mgf(atoms[0], z, envelope=envelope) + atoms[1]) if atoms else -np.inf
        )
        if envelope:
            whole, of_atoms = whole.real + 0j, np.real(of_atoms)
        shift = (theta if envelope else z) * level + log_scale
        return np.asarray((np.exp(whole - shift) - np.exp(of_atoms - shift)) / z)

    step = 2 * math.pi / _period(law, n, level, theta, log_scale)
    needed = _points_needed(transform, step)
    points = min(needed, _MOST_POINTS, _MOST_WORK // work_per_point(law))
    chunks = np.array_split(step * np.arange(points), 1 + points // _CHUNK)
    values = np.concatenate([transform(t).real for t in chunks]) * step / math.pi
    values[0] /= 2
    if points == needed:
        total, error = values.sum(), 0.0
    else:
        total, *shorter = (_filtered_sum(values[: points // cut]) for cut in (1, 2, 4))
        error = 2 * max(abs(total - other) for other in shorter)
    error += np.abs(values).sum() * rounding(n, log_scale, theta * level) + math.exp(-_DEPTH)
    if not total > 0:
        if atoms:
            # Too small to see beside the atoms, so only its bound counts.
            return Exact(log_scale + math.log(error), 1.0)
        raise NotApplicable(
            "exact lost all its digits inverting this sum's transform; use estimate"
        )
    return Exact(log_scale + math.log(total), error / total)


def _period(law: Law, n: int, level: float, theta: float, log_scale: float) -> float:
    """Long enough that the copies of the tail on both sides are negligible."""

    def period_by(other: float) -> float:
        excess = n * cgf(law, other) - other * level - log_scale
        return (_DEPTH + 5 + excess) / abs(other - theta) if math.isfinite(excess) else math.inf

    halvings = 0.5 ** np.arange(1, 24)
    room = min(law.domain[1] - theta, 128 * theta)
    beyond = min(period_by(theta + room * share) for share in halvings)
    before = min(period_by(theta * (1 - 2 * share)) for share in halvings)
    return max(beyond, before)


def _points_needed(transform: Callable[[Floats, bool], Complex], step: float) -> int:
    """Where the envelope's integral from there on becomes negligible."""
    counts = 2 ** np.arange(3, 60, 1 / 8)
    per_octave = np.abs(transform(step * counts, True)) * step * counts
    matters = np.flatnonzero(~(per_octave < math.exp(-_DEPTH)))
    return int(1.1 * counts[matters[-1] if matters.size else 0]) + 1


def _filtered_sum(values: Floats) -> float:
    position = np.arange(len(values)) / len(values)
    return float((values * np.exp(-36 * position**8)).sum())
