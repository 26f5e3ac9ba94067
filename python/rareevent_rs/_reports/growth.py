"""How a method's relative variance grows as the event gets rarer."""

import numpy as np

from .._checks import Floats
from .table import Row

# Degrees of a power of the rarity. One fixed tilt has 0.5.
_FLAT, _STEEP = 0.22, 1.5
_LEAST_SPAN = 1.4


def verdict(rows: list[Row]) -> str:
    """ "bounded", "polynomial", "exponential" or "unknown", from one method's rows."""
    if any(x["estimate"] and x["estimate"].method == "crude" and x["value"] is None for x in rows):
        # Counting hits has the relative variance 1 / p.
        return "exponential"
    measured = [x for x in rows if x["value"] is not None and x["estimate"].rel_error]
    known = [x for x in measured if x["log_efficiency"] is not None]
    # The sample variance of an unreliable run is too low, so it can only convict.
    if "exponential" in (_growth(known), _growth(measured)):
        return "exponential"
    return _growth(measured) if all(x["reliable"] for x in rows) else "unknown"


def _growth(rows: list[Row]) -> str:
    points = {x["rarity"]: np.log1p(x["relative_variance"]) for x in rows}
    points = {rarity: y for rarity, y in points.items() if rarity > 0 and np.isfinite(y)}
    if len(points) < 3 or max(points) < _LEAST_SPAN * min(points):
        return "unknown"
    return _fit(*np.transpose(sorted(points.items())))


def _fit(rarities: Floats, log_moments: Floats) -> str:
    logs = np.log(rarities)
    middle = int(np.argmin(np.abs(logs[:-1] - (logs[0] + logs[-1]) / 2)))
    degree = (log_moments[-1] - log_moments[middle]) / (logs[-1] - logs[middle])
    if degree < _FLAT:
        return "bounded"
    is_straighter = np.corrcoef(rarities, log_moments)[0, 1] > np.corrcoef(logs, log_moments)[0, 1]
    return "exponential" if degree > _STEEP and is_straighter else "polynomial"
