"""Where a law has point masses. That decides whether a sum can equal a level."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._checks import Floats

EPSILON = float(np.finfo(float).eps)
# On a finer grid than this, rounding errors alone would make any values look like a lattice.
_MOST_CELLS = 10**7


class Lattice(NamedTuple):
    """The points `origin + k * span` for whole `k`. A span of 0 stands for one point."""

    origin: float
    span: float


class Atoms(NamedTuple):
    anywhere: bool
    at_lowest: bool
    at_highest: bool
    lattice: Lattice | None = None
    """Set if all the mass lies on a lattice."""

    def scaled(self, factor: float, shift: float = 0.0) -> "Atoms":
        ends = (self.at_lowest, self.at_highest)[:: 1 if factor > 0 else -1]
        grid = self.lattice and Lattice(
            factor * self.lattice.origin + shift, abs(factor) * self.lattice.span
        )
        return Atoms(self.anywhere, ends[0], ends[1], grid)


NO_ATOMS = Atoms(False, False, False)


def point(value: float) -> Atoms:
    return Atoms(True, True, True, Lattice(value, 0.0))


def of_sum(terms: Sequence[Atoms]) -> Atoms:
    grids = [term.lattice for term in terms if term.lattice]
    span = common_span(np.array([0, *(grid.span for grid in grids)]))
    on_lattice = len(grids) == len(terms) and span is not None
    return Atoms(
        all(term.anywhere for term in terms),
        all(term.at_lowest for term in terms),
        all(term.at_highest for term in terms),
        Lattice(math.fsum(grid.origin for grid in grids), span or 0.0) if on_lattice else None,
    )


def common_lattice(parts: Sequence[Atoms]) -> Lattice | None:
    grids = [part.lattice for part in parts if part.lattice]
    if len(grids) < len(parts):
        return None
    first = grids[0].origin
    points = [grid.origin for grid in grids] + [first + grid.span for grid in grids]
    span = common_span(np.array(points))
    return None if span is None else Lattice(first, span)


def common_span(points: Floats) -> float | None:
    """The widest spacing of a lattice that holds all points but for rounding, if there is one."""
    offsets = points - points.min()
    width, size = float(offsets.max()), float(np.abs(points).max())
    if width == 0:
        return 0.0
    if size < 2**53 and np.array_equal(offsets, np.round(offsets)):
        return float(np.gcd.reduce(offsets.astype(np.int64)))
    ratios, tolerance = offsets / width, 4 * EPSILON * size / width
    cells = 1
    while cells <= _MOST_CELLS and cells * tolerance < 1e-3:
        ratios = ratios[np.abs(ratios * cells - np.round(ratios * cells)) > cells * tolerance]
        if ratios.size == 0:
            return width / cells
        simplest = _simplest_denominator(float(ratios[0]), tolerance)
        if cells % simplest == 0:
            break
        cells = math.lcm(cells, simplest)
    return None


def _simplest_denominator(ratio: float, tolerance: float) -> int:
    for digits in range(1, 8):
        nearby = Fraction(ratio).limit_denominator(10**digits)
        if abs(nearby - ratio) <= tolerance:
            return nearby.denominator
    return _MOST_CELLS + 1
