"""Solves `x = P x + b` for a substochastic `P`, with relative accuracy in every entry.

Elimination without subtraction is exact on any stiff chain, but fills in on wide graphs. There the
system is first scaled by each state's likeliest path to a source, which brings all entries near 1.
It is then factorised if the graph is flat, and summed as a series if it is not. Both come with a
bound on their error.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._checks import Floats
from .._errors import NotApplicable
from .distances import distances

_ACCURATE = 1e-8
_ACCEPTABLE = 1e-3
_NARROW, _WIDEST_FACTORISED = 60, 2500
# Steps of the series that cost as much as factorising, for each state and unit of width.
_FILL_IN = 20
_QUICK_WORK, _MOST_WORK = 5 * 10**7, 2 * 10**9
_SERIES_WORK = 3 * 10**9


class Solution(NamedTuple):
    logs: Floats
    rel_error: float


class System(NamedTuple):
    """Without its diagonal, and only on the states from which a source can be reached."""

    links: Any
    leaks: Floats
    log_sources: Floats
    log_scales: Floats
    """The log-chance of each state's likeliest path to a source, times that source."""
    rows: Any
    """The place of each state in the original system."""
    size: int

    @classmethod
    def of(cls, matrix: Any, leaks: Floats, log_sources: Floats) -> "System":
        from scipy import sparse

        entries, size = matrix.tocoo(), len(leaks)
        moving = (entries.row != entries.col) & (entries.data > 0)
        row, column, data = entries.row[moving], entries.col[moving], entries.data[moving]
        # Dividing by the chance to leave takes the self-loops out.
        leaving = np.maximum(leaks + np.bincount(row, data, size), 1e-300)
        data, leaks, log_sources = (
            data / leaving[row],
            leaks / leaving,
            log_sources - np.log(leaving),
        )
        fed = np.flatnonzero(log_sources > -np.inf)
        top = log_sources.max() if fed.size else 0.0
        costs = np.maximum(np.concatenate([-np.log(data), top - log_sources[fed]]), 1e-300)
        ends = np.concatenate([column, np.full(len(fed), size)]), np.concatenate([row, fed])
        backwards = sparse.csr_array((costs, ends), shape=(size + 1, size + 1))
        log_scales = top - distances(backwards, size)[:size]
        alive = log_scales > -np.inf
        leaks = leaks + np.bincount(row, data * ~alive[column], size)
        # Sweeps go fastest from the sources outwards.
        rows = np.argsort(-log_scales, kind="stable")[: alive.sum()]
        links = sparse.csr_array((data, (row, column)), shape=(size, size))[rows][:, rows]
        links.sort_indices()
        return cls(links, leaks[rows], log_sources[rows], log_scales[rows], rows, size)

    def scaled(self) -> tuple[Any, Floats]:
        links, entries = self.links.copy(), self.links.tocoo()
        links.data = np.exp(
            np.log(links.data) + self.log_scales[entries.col] - self.log_scales[entries.row]
        )
        return links, np.exp(self.log_sources - self.log_scales)

    def widened(self, logs: Floats) -> Floats:
        everywhere = np.full(self.size, -np.inf)
        everywhere[self.rows] = logs
        return everywhere


def plain(matrix: Any) -> tuple[Any, Any, Floats]:
    """A sparse matrix as the core takes it."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data


def logarithm(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)


def solve(matrix: Any, leaks: Floats, log_sources: Floats) -> Solution:
    """`leaks` is what each row of the matrix lacks to sum to 1."""
    system = System.of(matrix, leaks, log_sources)
    if not len(system.rows):
        return Solution(system.widened(np.zeros(0)), 0.0)
    width, size = _width(system.links), len(system.rows)
    attempts: list[Callable[[System], Solution | None]] = [_series]
    if width <= _WIDEST_FACTORISED:
        # Beyond two dimensions the factors fill in, and the series is usually far quicker.
        is_flat = width**2 <= 4 * size
        first_try = partial(_series, work=min(_FILL_IN * width * size, _SERIES_WORK))
        attempts = [_factorise, _series] if is_flat else [first_try, _factorise, _series]
    best = _eliminate(system, _QUICK_WORK) if width <= _NARROW or size < 1000 else None
    for attempt in [*attempts, _eliminate]:
        if best is None or best.rel_error > _ACCURATE:
            found = [x for x in (best, attempt(system)) if x and x.rel_error < _ACCEPTABLE]
            best = min(found, key=lambda x: x.rel_error, default=None)
    if best is None:
        raise NotApplicable(
            f"this chain of {system.size:,} states is too stiff for its size to solve; use estimate"
        )
    return Solution(system.widened(best.logs), best.rel_error)


def likeliest_paths(matrix: Any, leaks: Floats, log_sources: Floats, work: int) -> Floats:
    """A lower bound: the likeliest path from each state, and as many others as the work allows."""
    system = System.of(matrix, leaks, log_sources)
    links, sources = system.scaled()
    sums, _ = _core.sum_series(plain(links), sources, 1e-2, 4 + work // (links.nnz + 100))
    if not np.isfinite(sums).all():
        # So many paths are about as likely that their count overflows.
        return solve(matrix, leaks, log_sources).logs
    return system.widened(system.log_scales + np.log(np.maximum(sums, 1)))


def _width(links: Any) -> int:
    """The most states at one distance from the first: roughly, what it takes to cut the graph."""
    steps = distances(links, 0, directed=False, unweighted=True)
    return int(np.bincount(steps[np.isfinite(steps)].astype(int)).max())


def _eliminate(system: System, work: int = _MOST_WORK) -> Solution | None:
    logs = _core.eliminate(plain(system.links), system.leaks, system.log_sources, work)
    if logs is None:
        return None
    return Solution(logs, 1e-15 * (10 + len(logs) + float(np.abs(logs).max())))


def _series(system: System, work: int = _SERIES_WORK) -> Solution | None:
    links, sources = system.scaled()
    sweeps = min(10**5, work // (links.nnz + len(sources)))
    sums, error = _core.sum_series(plain(links), sources, _ACCURATE / 100, sweeps)
    return _unscaled(system, sums, error + 1e-15 * sweeps)


def _factorise(system: System) -> Solution | None:
    from scipy import sparse
    from scipy.sparse import linalg

    links, sources = system.scaled()
    matrix = (sparse.eye_array(len(sources)) - links).tocsc()
    try:
        factors = linalg.splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    with np.errstate(all="ignore"):
        x = factors.solve(sources)
        # The inverse has no negative entry, so it carries a bound on the residual to the error.
        rounding = 2e-16 * (4 + np.abs(system.log_scales)) * x
        errors = factors.solve(np.abs(sources + links @ x - x) + rounding)
        return _unscaled(system, x, float(np.max(np.abs(errors / x))))


def _unscaled(system: System, x: Floats, error: float) -> Solution | None:
    if not (math.isfinite(error) and (x > 0).all() and np.isfinite(x).all()):
        return None
    return Solution(
        system.log_scales + np.log(x), error + 1e-15 * float(np.abs(system.log_scales).max())
    )
