"""The tail of a sum of light-tailed jumps: its atoms by convolution, and the rest by inversion."""

import math

from scipy import special

from .._laws import Normal
from .._problems import Tail
from .convolution import discrete_tail
from .inversion import continuous_tail
from .masses import atomic_part, is_discrete
from .result import Exact, add, rounding
from .transforms import cgf


def light_tail(tail: Tail) -> Exact:
    law, n = tail.law, tail.n
    if tail.impossible or tail.certain:
        return Exact(0.0 if tail.certain else -math.inf, 0.0)
    if isinstance(law, Normal):
        log_value = float(special.log_ndtr((n * law.mean - tail.level) / (law.sd * math.sqrt(n))))
        return Exact(log_value, rounding(log_value))
    if tail.drift < law.mean:
        theta = law._native.tilt_for_mean(tail.threshold / n)
        if n * cgf(law, theta) - theta * tail.threshold < -40:
            return Exact(0.0, math.exp(-40))
        # The smaller tail is the one that inversion gets right.
        other = Tail.of(law, n, tail.level, -1)
        if not law._atoms.anywhere and other.theta > 0:
            rest = light_tail(other)
            if rest.value < 0.5:
                return Exact(math.log1p(-rest.value), 2 * rest.value * rest.rel_error + rounding())
    if is_discrete(law):
        return discrete_tail(tail)
    parts, atoms = [], atomic_part(law)
    if atoms:
        of_atoms = light_tail(Tail.of(atoms[0], n, tail.threshold, 1))
        log_value = of_atoms.log_value + n * atoms[1]
        parts.append(Exact(log_value, of_atoms.rel_error + rounding(n, n * atoms[1])))
    if tail.level + tail.slack < n * law.support[1]:
        parts.append(continuous_tail(law, n, tail.level, atoms))
    return add(parts)
