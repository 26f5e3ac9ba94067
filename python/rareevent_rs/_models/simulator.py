"""A process stated by the user's own step function."""

import threading
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks, _core
from .._checks import Floats
from .._laws import Law, as_law
from .expression import Expression, Variable
from .expression import variables as new_variables
from .symbolic import Symbolic

_MOST_VARIABLES = 32
_PROBES = 8


class Simulator(Symbolic):
    """A process on floats that moves by `step(x, noise)`, one unit of time at a call.

    `x[i]` is the `i`-th variable and `noise[j]` a fresh draw from the `j`-th law. The function
    returns the new variables, or changes `x` in place. It must use no other randomness.

    If it is compiled with `numba.njit`, it gets one state at a time, and runs without the GIL on
    all threads. Otherwise each `x[i]` and `noise[j]` is an array with an entry for each particle,
    and it is called from one thread at a time.

    Parameters
    ----------
    step
        The function.
    variables
        Their names, as for `variables`. Sets are conditions on `simulator.variables`.
    noise
        A law for each random number that a step needs.
    """

    step: Callable[[Any, Any], Any]
    noise: tuple[Law, ...]

    def __init__(
        self,
        step: Callable[[Any, Any], Any],
        variables: str | Iterable[str],
        *,
        noise: Iterable[object],
    ) -> None:
        if not callable(step):
            raise TypeError(f"step must be a function, not {_checks.shown(step)}")
        named = new_variables(variables)
        _checks.integer("the number of variables", len(named), most=_MOST_VARIABLES)
        laws = [
            as_law(f"noise[{j}]", law)
            for j, law in enumerate(_checks.items("noise", noise, "laws"))
        ]
        self._set(step=step, variables=named, noise=tuple(laws))

    def _check_coordinate(self, name: str, value: object) -> float:
        return _checks.real(name, value)

    def _value(self, checked: Expression, state: Sequence[float]) -> float:
        return _core.evaluate(self._recipe(checked), state)

    def _identity(self) -> object:
        return len(self.variables), self.noise

    def _behaviour(self, start: Sequence[float]) -> list[str]:
        """A few steps on fixed noise. A function is known by what it does."""
        states = np.repeat(start, _PROBES).astype(float)
        for seed in range(4):
            noise = np.concatenate(
                [law.sample(_PROBES, rng=seed * 100 + j) for j, law in enumerate(self.noise)]
            )
            states = self._advance(states, noise, _PROBES)
        return [f"{x:.6g}" for x in states]

    def _world(self, *recipes: Any) -> "_core.World":
        names = [variable.name for variable in self.variables]
        return self._advance, [law._native for law in self.noise], names, list(recipes)

    def _advance(self, flat_states: Floats, flat_noise: Floats, count: int) -> Floats:
        states, noise = flat_states.reshape(-1, count), flat_noise.reshape(-1, count)
        if hasattr(self.step, "py_func"):
            self._compiled(states, noise)
            return flat_states
        with self._lock:
            returned = self.step(states, noise)
        return (
            flat_states if returned is None else _as_rows(returned, self.variables, count).ravel()
        )

    @cached_property
    def _lock(self) -> threading.Lock:
        return threading.Lock()

    @cached_property
    def _compiled(self) -> Callable[[Floats, Floats], None]:
        """A loop over a batch, made for the kind of thing that the step returns."""
        import numba

        step, size = self.step, len(self.variables)
        vector = numba.float64[::1]
        step.compile((vector, vector))  # type: ignore[attr-defined]
        kind = step.overloads[vector, vector].signature.return_type  # type: ignore[attr-defined]

        def in_place(x: Floats, noise: Floats) -> None:
            step(x, noise)

        def from_number(x: Floats, noise: Floats) -> None:
            x[0] = step(x, noise)

        def from_sequence(x: Floats, noise: Floats) -> None:
            returned = step(x, noise)
            if len(returned) != size:
                raise ValueError("step must return one number for each variable")
            for axis in range(size):
                x[axis] = returned[axis]

        is_number = isinstance(kind, numba.types.Number)
        if is_number and size > 1:
            raise ValueError(f"step must return {size} numbers, one for each variable, not one")
        move = numba.njit(
            in_place if kind == numba.none else from_number if is_number else from_sequence
        )

        def batch(states: Floats, noise: Floats) -> None:
            x, draws = np.empty(size), np.empty(len(noise))
            for particle in range(states.shape[1]):
                for axis in range(size):
                    x[axis] = states[axis, particle]
                for j in range(len(noise)):
                    draws[j] = noise[j, particle]
                move(x, draws)
                for axis in range(size):
                    states[axis, particle] = x[axis]

        compiled: Callable[[Floats, Floats], None] = numba.njit(batch, nogil=True)
        return compiled


def _as_rows(returned: Any, variables: tuple[Variable, ...], count: int) -> Floats:
    rows = np.array(returned, dtype=float, ndmin=2)
    if rows.shape != (len(variables), count):
        raise ValueError(
            f"step must return an array of {count} particles for each of {variables}, but gave "
            f"the shape {rows.shape}. Without numba.njit, x[i] and noise[j] are arrays"
        )
    return rows
