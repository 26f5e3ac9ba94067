"""The joint tail of two correlated standard normals, with relative accuracy."""

import math

from scipy import integrate, optimize, special

from .._errors import NotApplicable
from .._logs import log_complement
from .result import ZERO, Exact, rounding

_DEPTH = 45.0
_FARTHEST = 1e6


def joint_tail(first: float, second: float, correlation: float) -> Exact:
    """`P(X >= first and Y >= second)`, as an integral over `X` of a log-concave function."""
    if abs(correlation) > 1 - 1e-15:
        return _on_a_line(first, second, correlation)
    if max(first, second) > _FARTHEST:
        raise NotApplicable(
            f"in the plane, exact allows levels of up to {_FARTHEST:g} standard deviations"
        )
    first, second = (max(level, -10 * _FARTHEST) for level in (first, second))
    spread = math.sqrt((1 - correlation) * (1 + correlation))

    def height(x: float) -> float:
        return -x * x / 2 + float(special.log_ndtr((correlation * x - second) / spread))

    reach = 10 + abs(first) + abs(second) / max(abs(correlation), spread)
    best = optimize.minimize_scalar(
        lambda x: -height(x), bounds=(first, max(first, 0) + reach), options={"xatol": 1e-12}
    )
    peak = max(first, float(best.x), key=height)
    top = height(peak)

    def end(limit: float) -> float:
        if height(limit) > top - _DEPTH:
            return limit
        return float(optimize.brentq(lambda x: height(x) - top + _DEPTH, peak, limit, xtol=1e-15))

    low, high = end(max(first, peak - 12)), end(peak + 12)
    cliff = [(second + k * spread) / correlation for k in (-8, 0, 8)] if correlation else []
    breaks = sorted({x for x in (peak, *cliff) if low < x < high})
    area, error, *_ = integrate.quad(
        lambda x: math.exp(height(x) - top),
        low,
        high,
        points=breaks or None,
        epsabs=0,
        epsrel=1e-12,
        full_output=True,
    )
    return Exact(top + math.log(area / math.sqrt(2 * math.pi)), error / area + 4 * rounding(top))


def _on_a_line(first: float, second: float, correlation: float) -> Exact:
    low, high = (max(first, second), math.inf) if correlation > 0 else (first, -second)
    if low >= high:
        return ZERO
    low, high = (low, high) if low + high > 0 else (-high, -low)
    whole, beyond = float(special.log_ndtr(-low)), float(special.log_ndtr(-high))
    log_value = whole + log_complement(beyond - whole)
    return Exact(log_value, rounding(whole) * math.exp(whole - log_value))
