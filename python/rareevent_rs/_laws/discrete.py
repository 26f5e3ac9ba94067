"""A law on finitely many values, such as observed data."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _core
from .._checks import Floats
from .atoms import Atoms, Lattice, common_span
from .base import Law


class Discrete(Law):
    """Takes each of `values` with its probability. Without `probs`, each entry counts the same.

    `values` may be a list, an array or a pandas Series, with repeats and in any order. The
    attributes hold the distinct values, sorted, and their probabilities. A table with a row for
    each value gives a law of vectors.
    """

    values: Floats
    probs: Floats

    def __new__(cls, values: ArrayLike = (), probs: ArrayLike | None = None) -> Any:
        if not _checks.is_table(values):
            return super().__new__(cls)
        # Its marginals are of this class.
        from .vectors import DiscreteRows

        return DiscreteRows(values, probs)

    def __init__(self, values: ArrayLike, probs: ArrayLike | None = None) -> None:
        values, probs = merge_repeats(_checks.array("values", values, (1,)), probs)
        if len(values) > 1:
            _checks.positive("the range of values", values[-1] - values[0])
        self._set(values=values, probs=probs)

    def _build(self) -> _core.Law:
        return _core.Law.discrete(self.values, self.probs)

    @cached_property
    def _atoms(self) -> Atoms:
        span = common_span(self.values)
        origin = float(self.values[np.argmin(np.abs(self.values))])
        return Atoms(True, True, True, None if span is None else Lattice(origin, span))

    @cached_property
    def _centred(self) -> tuple[Law, float]:
        low, high = float(self.values[0]), float(self.values[-1])
        near = min(low, high, key=abs)
        if abs(near) <= 1000 * (high - low):
            return self, 0.0
        moved, grid = self.values - near, self._atoms.lattice
        if grid and grid.span:
            # The rounding errors of the large values would hide the lattice among small ones.
            moved = np.round(moved / grid.span) * grid.span
        return Discrete(moved, self.probs), near


def merge_repeats(values: Floats, probs: ArrayLike | None) -> tuple[Floats, Floats]:
    """The distinct values, or rows, that have a positive probability, in order."""
    axis = 0 if values.ndim > 1 else None
    if probs is None:
        distinct, counts = np.unique(values, return_counts=True, axis=axis)
        masses = counts / len(values)
    else:
        weights = _checks.probabilities("probs", probs, len(values))
        distinct, places = np.unique(values, return_inverse=True, axis=axis)
        masses = np.bincount(places.ravel(), weights).astype(float)
    return _checks.read_only(distinct[masses > 0]), _checks.read_only(masses[masses > 0])
