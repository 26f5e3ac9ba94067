"""Recognises an open Jackson network from a model's transitions, however it was made."""

from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .._models import Model, Process


class Stretch(NamedTuple):
    """A straight part of a fluid path, and the tilt under which it is the mean."""

    duration: float
    change: Floats
    theta: Floats


class Network(NamedTuple):
    names: list[str]
    arrivals: Floats
    flows: Floats
    """While queue `i` is busy, jobs move from it to queue `j` at the rate `flows[i, j]`."""
    exits: Floats
    throughputs: Floats

    @property
    def services(self) -> Floats:
        return np.asarray(self.flows.sum(axis=1) + self.exits)

    @property
    def loads(self) -> Floats:
        return self.throughputs / self.services

    def check_stable(self) -> None:
        if (loads := self.loads).max() >= 1 - 1e-12:
            raise ValueError(
                f"queue {self.names[int(loads.argmax())]} is unstable, with load "
                f"{loads.max():.4g}, so the network has no stationary law"
            )

    def drain(self, start: Floats, *, in_steps: bool) -> list[Stretch]:
        """How a stable network empties."""
        return [part._replace(theta=0 * start) for part in self._flow(start, in_steps)]

    def fill(self, end: Floats, *, in_steps: bool) -> list[Stretch]:
        """The likeliest way from empty to `end`, if every queue gets jobs."""
        flows = (self.flows * self.loads[:, None]).T / self.loads[:, None]
        reverse = self._replace(
            arrivals=self.exits * self.loads, flows=flows, exits=self.arrivals / self.loads
        )
        return [x._replace(change=-x.change) for x in reversed(reverse._flow(end, in_steps))]

    def _flow(self, point: Floats, in_steps: bool) -> list[Stretch]:
        """Each `theta` is the log of how much faster than usual the queues pass jobs on."""
        routing, stretches = (self.flows / self.services[:, None]).T, []
        tiny = 1e-9 * point.max()
        while point.any():
            # Empty queues pass on what they get, unless that is more than they can serve.
            passing, outputs = np.zeros(len(point), dtype=bool), self.services
            while (
                keeps_up := ~passing
                & (point == 0)
                & (self.arrivals + routing @ outputs < self.services)
            ).any():
                passing |= keeps_up
                matrix = np.eye(len(point)) - routing * passing[:, None]
                outputs = np.linalg.solve(
                    matrix, np.where(passing, self.arrivals, self.services)
                ).astype(float)
            velocity = self.arrivals + routing @ outputs - outputs
            falling = (point > 0) & (velocity < 0)
            time = float(np.min(point[falling] / -velocity[falling]))
            pace = float(self.arrivals.sum() + outputs.sum()) if in_steps else 1.0
            stretches.append(
                Stretch(time * pace, time * velocity, np.log(outputs / self.throughputs))
            )
            point = np.where((moved := point + time * velocity) > tiny, moved, 0)
        return stretches


def jackson_network(model: Process) -> Network | None:
    if not isinstance(model, Model) or model._face_rates is None:
        return None
    size = len(model.variables)
    arrivals, flows, exits = np.zeros(size), np.zeros((size, size)), np.zeros(size)
    for (_, increments, chances, _), (axes, rates) in zip(
        model._compiled[0], model._face_rates, strict=True
    ):
        if any(not isinstance(values[0], int) for _, values in increments) or min(rates) < 0:
            return None
        for outcome, chance in enumerate(chances):
            changes = sorted(
                (values[outcome], axis) for axis, values in increments if values[outcome]
            )
            match changes:
                case []:
                    pass
                case [(1, to)] if len(set(rates)) == 1:
                    arrivals[to] += chance * rates[0]
                case [(-1, source)] if axes == [source] and rates[0] == 0:
                    exits[source] += chance * rates[1]
                case [(-1, source), (1, to)] if axes == [source] and rates[0] == 0:
                    flows[source, to] += chance * rates[1]
                case _:
                    return None
    services = flows.sum(axis=1) + exits
    if not services.all():
        return None
    passing = np.eye(size) - (flows / services[:, None]).T
    if np.linalg.cond(passing) > 1e12:
        return None
    throughputs = np.maximum(np.linalg.solve(passing, arrivals), 0)
    return Network([x.name for x in model.variables], arrivals, flows, exits, throughputs)
