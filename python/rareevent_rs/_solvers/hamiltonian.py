"""The large deviations of a walk on the orthant whose jumps depend on the face alone.

On each face the Hamiltonian is `H(theta) = log E exp(theta . jump)`. A function that rises with
gradient `theta` is a subsolution if no path can gain it more cheaply than it rises. Inside the
orthant that is `H(theta) <= 0`. Along a boundary, the entries of `theta` for the empty queues are
free, and some choice of them must give `H <= 0` on that face and on every face that it borders.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .._models import Model, Process
from .._models.conditions import Threshold

MOST_DIMENSIONS = 5
"""The conditions number three to this power."""
_TOLERANCE = 1e-7

Face = tuple[bool, ...]
"""Which variables are positive."""


class Jumps(NamedTuple):
    """The moves on one face."""

    steps: Floats
    log_chances: Floats
    rate: float

    def hamiltonian(self, theta: Floats) -> tuple[float, Floats]:
        """Its value, and its gradient: the mean jump under the tilt."""
        if not self.rate:
            return 0.0, 0 * theta
        logs = self.log_chances + self.steps @ theta
        weights = np.exp(logs - logs.max())
        return float(logs.max() + np.log(weights.sum())), weights @ self.steps / weights.sum()


@dataclass(frozen=True)
class OrthantWalk:
    dimension: int
    faces: dict[Face, Jumps]

    @classmethod
    def of(cls, model: Process, most_dimensions: int = MOST_DIMENSIONS) -> "OrthantWalk | None":
        """None unless the model is such a walk, never leaves the orthant, and is small enough."""
        if not isinstance(model, Model) or model._face_rates is None:
            return None
        size, moves = len(model.variables), []
        for _, increments, chances, _ in model._compiled[0]:
            steps = np.zeros((len(chances), size))
            for axis, values in increments:
                if not isinstance(values[0], int):
                    return None
                steps[:, axis] = values
            moves.append((steps, np.array(chances)))
        if size > most_dimensions:
            return None
        steps, faces = np.vstack([steps for steps, _ in moves]), {}
        for face in itertools.product([False, True], repeat=size):
            own = (
                table[sum(face[a] << k for k, a in enumerate(axes[::-1]))]
                for axes, table in model._face_rates
            )
            rates = np.concatenate(
                [rate * chances for rate, (_, chances) in zip(own, moves, strict=True)]
            )
            used, total = rates > 0, float(rates.sum())
            if rates.min() < 0 or (steps[used] + face < 0).any():
                return None
            faces[face] = Jumps(steps[used], np.log(rates[used] / (total or 1)), total)
        return cls(size, faces)

    def bordering(self, face: Face) -> Iterator[Jumps]:
        """The face itself, and those with more positive variables."""
        return (jumps for other, jumps in self.faces.items() if all(np.greater_equal(other, face)))

    def excess(self, face: Face, theta: Floats) -> float:
        """The least, over the free entries, of the largest Hamiltonian. A subsolution has <= 0."""
        from scipy import optimize

        free, neighbours = ~np.array(face), list(self.bordering(face))

        def heights(entries: Floats) -> Floats:
            full = theta.copy()
            full[free] = entries
            return np.array([jumps.hamiltonian(full)[0] for jumps in neighbours])

        if not free.any() or heights(theta[free]).max() <= 0:
            return float(heights(theta[free]).max())
        best = optimize.minimize(
            lambda x: x[0],
            np.append(heights(0 * theta[free]).max(), 0 * theta[free]),
            method="SLSQP",
            bounds=[(-1, None)] + [(-50, 50)] * int(free.sum()),
            constraints={"type": "ineq", "fun": lambda x: x[0] - heights(x[1:])},
            options={"ftol": 1e-12},
        )
        return float(heights(best.x[1:]).max())

    def steepest_piece(self, target: Threshold) -> tuple[Floats, float] | None:
        """The affine subsolution that rises most to the target: its gradient, and its value there.

        The gradient is at least `t` times the target's normal, for the largest `t`, and otherwise
        as flat as it can be. None if there is none that rises.
        """
        from scipy import optimize

        size, unit = self.dimension, target.normal / np.abs(target.normal).max()
        # Each face's tilt picks its entries from the unknowns: t, the gradient, and the free ones.
        picks, count = [], 1 + size
        for face in filter(any, self.faces):
            pick, free = 1 + np.arange(size), ~np.array(face)
            pick[free] = count + np.arange(free.sum())
            picks += [(pick, jumps) for jumps in self.bordering(face)]
            count += int(free.sum())
        above_normal = np.column_stack([-unit, np.eye(size, count - 1)])
        costs = np.concatenate([[-1], np.full(size, 1e-4), np.zeros(count - size - 1)])

        def room(x: Floats) -> Floats:
            return np.append(
                [-jumps.hamiltonian(x[pick])[0] for pick, jumps in picks], above_normal @ x
            )

        def slopes(x: Floats) -> Floats:
            rows = np.zeros((len(picks), count))
            for row, (pick, jumps) in zip(rows, picks, strict=True):
                row[pick] = -jumps.hamiltonian(x[pick])[1]
            return np.vstack([rows, above_normal])

        best = optimize.minimize(
            lambda x: (costs @ x, costs),
            np.full(count, 0.1),
            jac=True,
            method="SLSQP",
            bounds=[(-50, 50)] * count,
            constraints={"type": "ineq", "fun": room, "jac": slopes},
            options={"ftol": 1e-13, "maxiter": 300},
        )
        t, gradient = (
            best.x[0],
            np.where(np.abs(best.x[1 : 1 + size]) > 1e-7, best.x[1 : 1 + size], 0),
        )
        if room(best.x).min() < -_TOLERANCE or not 1e-4 < t < 49:
            return None
        return gradient, t * target.level / np.abs(target.normal).max()
