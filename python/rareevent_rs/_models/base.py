"""What a problem needs from a model, however that was stated."""

from functools import cached_property
from typing import Any

import numpy as np

from .. import _core
from .._immutable import Immutable

State = tuple[int, ...]


class Process(Immutable):
    """A Markov model. Each check takes an argument's name, and returns its plain form."""

    @cached_property
    def _native(self) -> _core.Chain:
        return self._build()

    def _build(self) -> _core.Chain:
        raise NotImplementedError

    def _check_state(self, name: str, value: Any) -> Any:
        raise NotImplementedError

    def _check_set(self, name: str, value: Any) -> Any:
        raise NotImplementedError

    def _check_function(self, name: str, value: Any) -> Any:
        raise NotImplementedError

    def _field(self, checked: Any) -> _core.Field:
        """A checked set or function, for the core."""
        raise NotImplementedError

    def _value(self, checked: Any, state: Any) -> float:
        return float(self._field(checked).at(len(state), np.array(state))[0])

    def _recipe(self, checked: Any) -> object:
        """The same, for fingerprints."""
        return checked
