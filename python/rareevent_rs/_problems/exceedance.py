"""Scores of random inputs that all reach their levels."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks
from .._checks import Floats
from .._laws import LawLike, VectorLaw
from .._laws.vectors import as_vector_law
from .base import Problem
from .polyhedron import Polyhedron

_MOST_CONSTRAINTS = 1000
_PROBES = 64


class Exceedance(Problem):
    """The probability that every `score(X)` is at least its `level`.

    Parameters
    ----------
    inputs
        A list of independent laws, or a vector law.
    score
        A matrix with a row for each score, or a function. The function gets an `(N, d)` array of
        inputs and returns `N` scores, or an `(N, k)` array of them. It is called from one thread
        at a time, and must give the same scores for the same inputs.
    level
        One for all scores, or one for each.
    """

    inputs: VectorLaw
    score: Floats | Callable[[Floats], ArrayLike]
    level: Floats

    def __init__(
        self, inputs: LawLike, score: ArrayLike | Callable[[Floats], ArrayLike], level: ArrayLike
    ) -> None:
        law, levels = as_vector_law("inputs", inputs), check_levels(level)
        if not callable(score):
            score, levels = check_matrix(score, levels, law.dimension)
        self._set(inputs=law, score=score, level=levels)

    @cached_property
    def _polyhedron(self) -> Polyhedron | None:
        """The event, if the scores are linear."""
        if callable(self.score):
            return None
        marginals = self.inputs._marginals
        sizes = [abs(x.mean) + x.variance**0.5 if x._atoms.anywhere else 0 for x in marginals]
        # An atom that lies on a face but for rounding counts as inside.
        atom_sizes = np.abs(self.score) @ np.nan_to_num(sizes, posinf=0)
        slack = 1e-14 * (atom_sizes + np.abs(self.level) * (atom_sizes > 0))
        return Polyhedron(self.inputs, 1, self.score, self.level, self.level - slack)

    @property
    def _evident(self) -> float | None:
        return self._polyhedron.evident if self._polyhedron else None

    def _margins(self, points: Floats) -> Floats:
        """By how much each point's scores pass their levels."""
        if self._polyhedron:
            return np.asarray(points @ self._polyhedron.normals.T - self._polyhedron.thresholds)
        return evaluate(self.score, points, len(self.level)) - self.level

    def _hits(self, points: Floats) -> NDArray[np.bool_]:
        return np.asarray((self._margins(points) >= 0).all(axis=1))

    def _identity(self) -> object:
        if not callable(self.score):
            return super()._identity()
        # A function is known by what it does. Rounding hides differences between platforms.
        margins = self._margins(self.inputs.sample(_PROBES, rng=0))
        return self.inputs, self.level, [f"{margin:.6g}" for margin in margins.flat]


def check_levels(level: ArrayLike) -> Floats:
    return np.atleast_1d(_checks.array("level", level, (0, 1)))


def check_matrix(score: object, levels: Floats, dimension: int) -> tuple[Floats, Floats]:
    matrix = np.atleast_2d(_checks.array("score", score, (0, 1, 2)))
    rows = _checks.integer("the number of scores", len(matrix), most=_MOST_CONSTRAINTS)
    if matrix.shape[1] != dimension:
        raise ValueError(
            f"score needs a column for each of {dimension} inputs, not {matrix.shape[1]}"
        )
    if len(levels) not in (1, rows):
        raise ValueError(f"level needs an entry for each of {rows} scores, not {len(levels)}")
    return matrix, _checks.read_only(levels + np.zeros(rows))


def evaluate(score: Any, points: Floats, levels: int) -> Floats:
    """The user's scores, with a row for each point."""
    # The copy lets the function work in place.
    scores = np.asarray(score(points.copy()))
    if scores.dtype.kind not in "iuf":
        raise TypeError(
            f"score must return real numbers that rise towards the event, not {scores.dtype}"
        )
    table = scores[:, None] if scores.ndim == 1 else scores
    if table.ndim != 2 or len(table) != len(points) or levels not in (1, table.shape[1]):
        wanted = f"({len(points)}, {levels})" if levels > 1 else f"({len(points)},)"
        raise ValueError(
            f"score was given an array of shape {points.shape}, with a row for each point, and "
            f"must return the shape {wanted}, not {scores.shape}"
        )
    if np.isnan(table).any():
        point = points[np.isnan(table).any(axis=1)][0]
        raise ValueError(f"score returned NaN for the input {_checks.shown(point.tolist())}")
    return table.astype(float)
