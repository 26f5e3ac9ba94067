"""Models stated by a matrix."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _core
from .._checks import Floats
from .base import Process


class MarkovChain(Process):
    """A discrete-time chain with transition matrix `P`, dense or sparse.

    States are indices. A set is a collection of indices, or a mask. Each step takes unit time.
    """

    size: int
    continuous: bool
    _starts: NDArray[np.int64]
    _columns: NDArray[np.int64]
    _rates: Floats

    def __init__(self, P: Any) -> None:
        matrix = _check_matrix("P", P)
        _check_entries("P", matrix)
        sums = matrix.sum(axis=1)
        if (wrong := np.flatnonzero(np.abs(sums - 1) > 1e-9)).size:
            raise ValueError(
                f"row {wrong[0]} of P must sum to 1, but sums to {sums[wrong[0]]:.12g}"
            )
        self._keep(matrix, continuous=False)

    @classmethod
    def from_rates(cls, Q: Any) -> "MarkovChain":
        """A continuous-time chain. The diagonal of `Q` is zero, or makes each row sum to zero."""
        matrix = _check_matrix("Q", Q)
        diagonal, entries = matrix.diagonal(), matrix.tocoo()
        matrix.data[entries.row == entries.col] = 0
        _check_entries("Q", matrix)
        outflows = matrix.sum(axis=1)
        wrong = np.flatnonzero((diagonal != 0) & ~(np.abs(diagonal + outflows) <= 1e-9 * outflows))
        if wrong.size:
            total = diagonal[wrong[0]] + outflows[wrong[0]]
            raise ValueError(f"row {wrong[0]} of Q must sum to 0, but sums to {total:.12g}")
        chain = cls.__new__(cls)
        chain._keep(matrix, continuous=True)
        return chain

    def __repr__(self) -> str:
        time = "continuous" if self.continuous else "discrete"
        return (
            f"<MarkovChain in {time} time: {self.size:,} states, {len(self._rates):,} transitions>"
        )

    def _keep(self, matrix: Any, *, continuous: bool) -> None:
        matrix.eliminate_zeros()
        self._set(
            size=matrix.shape[0],
            continuous=continuous,
            _starts=matrix.indptr.astype(np.int64),
            _columns=matrix.indices.astype(np.int64),
            _rates=matrix.data,
        )

    def _build(self) -> _core.Chain:
        return _core.Chain.matrix(self._starts, self._columns, self._rates)

    def _check_state(self, name: str, value: Any) -> int:
        (index,) = value if isinstance(value, tuple) and len(value) == 1 else (value,)
        return _checks.integer(name, index, least=0, most=self.size - 1)

    def _check_set(self, name: str, value: Any) -> NDArray[np.bool_]:
        members = (
            np.array(value, ndmin=1)
            if isinstance(value, np.ndarray)
            else _checks.unchecked_array(_checks.entries(name, value))
        )
        if members.dtype == bool and members.shape == (self.size,):
            return _checks.read_only(members)
        if members.size and (members.dtype.kind not in "iu" or members.ndim != 1):
            raise TypeError(
                f"{name} must be indices or {self.size} flags, not {_checks.shown(value)}"
            )
        if (outside := members[(members < 0) | (members >= self.size)]).size:
            raise ValueError(
                f"{name} has state {outside[0]}, but states run from 0 to {self.size - 1}"
            )
        return _checks.read_only(np.isin(np.arange(self.size), members))

    def _check_function(self, name: str, value: Any) -> Floats:
        values = _checks.array(name, value, (0, 1))
        if values.ndim and len(values) != self.size:
            raise ValueError(
                f"{name} needs an entry for each of {self.size} states, not {len(values)}"
            )
        return _checks.read_only(values + np.zeros(self.size))

    def _field(self, checked: NDArray[Any]) -> _core.Field:
        return _core.Field.array(checked.astype(float))


def _check_matrix(name: str, value: Any) -> Any:
    from scipy import sparse

    if sparse.issparse(value) and value.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {value.dtype}")
    given = value if sparse.issparse(value) else _checks.array(name, value, (2,))
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.shape[0]:
        raise ValueError(f"{name} must be a square matrix, but has shape {given.shape}")
    matrix = sparse.csr_array(given, dtype=float, copy=True)
    matrix.sum_duplicates()
    return matrix


def _check_entries(name: str, matrix: Any) -> None:
    entries = matrix.tocoo()
    if (wrong := np.flatnonzero(~((entries.data >= 0) & (entries.data <= _checks.LARGEST)))).size:
        place, value = f"{entries.row[wrong[0]]}, {entries.col[wrong[0]]}", entries.data[wrong[0]]
        raise ValueError(f"{name}[{place}] must be finite and not negative, but is {value}")
