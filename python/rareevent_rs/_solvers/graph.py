"""The explored part of a chain, as sparse matrices."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._checks import Floats
from .._models import State
from .distances import distances

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

TARGET, TABOO, FRONTIER = -1, -2, -3
"""Where a move leads, if not to a row. The frontier is open, but was not explored."""
MOST_MOVES = 12_000_000
_MOVES_PER_ROW = 30
_OCCUPATION_STEPS = 200


@dataclass(frozen=True, eq=False)
class Graph:
    """Has a row for each open state that was expanded. Row 0 is the start, even if it is taboo."""

    native: _core.Graph
    seen: Integers
    """Every state that a move leads to, a row each."""
    origins: Integers
    """Each row's place in `seen`."""
    sources: Integers
    """For each move, its row; and below, its end in `seen`, where it leads, and its rate."""
    ends: Integers
    leads_to: Integers
    rates: Floats

    @classmethod
    def explore(cls, setting: _core.Setting, start: State, most_rows: int) -> "Graph":
        native = setting.explore(start, most_rows, min(_MOVES_PER_ROW * most_rows, MOST_MOVES))
        (flat, kinds, origins, starts, ends), rates = native.arrays()
        places = np.full(len(kinds), FRONTIER)
        places[origins] = np.arange(len(origins))
        places[kinds > 0] = -kinds[kinds > 0]
        sources = np.repeat(np.arange(len(origins)), np.diff(starts))
        return cls(
            native, flat.reshape(-1, len(start)), origins, sources, ends, places[ends], rates
        )

    @property
    def size(self) -> int:
        return len(self.origins)

    @property
    def states(self) -> Integers:
        return self.seen[self.origins]

    def reaches(self, place: int) -> bool:
        return bool((self.leads_to == place).any())

    @cached_property
    def outflows(self) -> Floats:
        return np.bincount(self.sources, self.rates, self.size).astype(float)

    @cached_property
    def chances(self) -> Floats:
        return self.rates / self.outflows[self.sources]

    def matrix(self, values: Floats | None = None) -> Any:
        """The moves between rows, with their chances or with other values."""
        from scipy import sparse

        inner, values = self.leads_to >= 0, self.chances if values is None else values
        entries = values[inner], (self.sources[inner], self.leads_to[inner])
        return sparse.csr_array(entries, shape=(self.size, self.size))

    def into(self, *places: int, values: Floats | None = None) -> Floats:
        """For each row, the sum over its moves to these places."""
        chosen, values = np.isin(self.leads_to, places), self.chances if values is None else values
        return np.bincount(self.sources[chosen], values[chosen], self.size).astype(float)

    def steps_to(self, *places: int) -> Floats:
        """The fewest steps from each row to one of these places."""
        last = np.flatnonzero(self.into(*places, values=self.rates))
        if not last.size:
            return np.full(self.size, np.inf)
        backwards = self.matrix(np.ones(len(self.rates))).T
        return 1 + distances(backwards, last, unweighted=True)

    def can_reach(self, *places: int) -> Mask:
        return np.isfinite(self.steps_to(*places))

    def with_taboo(self, row: int) -> "Graph":
        return replace(self, leads_to=np.where(self.leads_to == row, TABOO, self.leads_to))

    def first(self, rows: int) -> "Graph":
        """What a shorter exploration would have given."""
        cut = int(np.searchsorted(self.sources, rows))
        leads_to = np.where(self.leads_to[:cut] >= rows, FRONTIER, self.leads_to[:cut])
        moves = self.sources[:cut], self.ends[:cut], leads_to, self.rates[:cut]
        return Graph(self.native, self.seen, self.origins[:rows], *moves)

    def row_of(self, state: State) -> int:
        return int(np.flatnonzero((self.states == state).all(axis=1))[0])

    @cached_property
    def occupation(self) -> Floats:
        """The mean visits to each row in the first steps."""
        forwards, masses = self.matrix().T.tocsr(), np.zeros(self.size)
        masses[0] = 1
        visits = masses.copy()
        for _ in range(min(_OCCUPATION_STEPS, 20 + 10**7 // (1 + len(self.rates)))):
            masses = forwards @ masses
            visits += masses
        return visits

    @cached_property
    def busiest(self) -> int:
        """The row to which the chain returns most, among those that can go on to the target."""
        times = self.occupation / np.maximum(self.outflows, 1e-300) ** 0.01
        return int(np.argmax(times * self.can_reach(TARGET, FRONTIER)))
