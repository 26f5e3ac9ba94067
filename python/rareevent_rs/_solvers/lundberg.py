"""Tilts that make a walk with a downward drift climb to a level."""

import math
from collections.abc import Callable

from .._laws import Law


def bisect(
    holds: Callable[[float], bool],
    start: float,
    end: float,
    scale: float,
    *,
    precision: float = 0.0,
) -> float:
    """The last point from `start` towards `end`, which may be infinite, at which `holds`."""
    reach = math.copysign(scale, end - start)
    while math.isinf(end) and abs(reach) < 1e200:
        start, end = (start + reach, end) if holds(start + reach) else (start, start + reach)
        reach *= 4
    while precision < abs(end - start) < math.inf and (middle := (start + end) / 2) not in (
        start,
        end,
    ):
        start, end = (middle, end) if holds(middle) else (start, middle)
    return start


def tilt_scale(law: Law) -> float:
    """A tilt that changes the law noticeably, but not wildly."""
    size = math.sqrt(law.variance) or abs(law.mean)
    return 1 / size if 0 < size < math.inf else 1.0


def adjustment_coefficient(jump: Law) -> float:
    """The positive root of the cgf, or 0 if the walk does not drift down."""
    if jump.mean >= 0:
        return 0.0
    lowest = jump._native.tilt_for_mean(0.0)
    return bisect(lambda theta: jump._cgf(theta) <= 0, lowest, jump.domain[1], tilt_scale(jump))


def tilts_by_deadline(
    claims: Law, waits: Law, premium: float, speed: float, least: float
) -> tuple[float, float]:
    """Tilts of claims and waits under which the walk climbs at `speed` a unit of time.

    Their cgfs cancel, so that a path's weight depends on its height and its time alone. The tilt
    of the claims is at least `least`, the adjustment coefficient.
    """

    def of_waits(theta: float) -> float:
        wanted = -claims._cgf(theta)
        if wanted > 0:
            return bisect(
                lambda w: waits._cgf(w) <= wanted, 0.0, waits.domain[1], tilt_scale(waits)
            )
        return bisect(lambda w: waits._cgf(w) > wanted, 0.0, -math.inf, tilt_scale(waits))

    def too_slow(theta: float) -> bool:
        if theta > most or math.isinf(claims._cgf(theta)):
            return False
        wait = waits._native.cumulants(of_waits(theta))[1]
        return claims._native.cumulants(theta)[1] < (premium + speed) * wait

    # With bounded claims and waits, the speed may be out of reach on average.
    most = max(least, 1e4 * tilt_scale(claims))
    if not too_slow(least):
        return least, -premium * least
    theta = bisect(too_slow, least, claims.domain[1], tilt_scale(claims))
    return theta, of_waits(theta)
