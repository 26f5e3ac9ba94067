"""Recognises an open Jackson network from a model's transitions, however it was made."""

from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .._models import Model, Process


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
