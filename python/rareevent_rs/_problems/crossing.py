"""A walk that passes a level, and the ruin of an insurer."""

import math
from functools import cached_property
from typing import NamedTuple

from .. import _checks
from .._laws import Law, LawLike, as_law
from .base import Problem
from .sum_tail import LONGEST_WALK

# A sum of atoms that equals a level but for this much rounding does not pass it.
_ROUNDING = 1e-12


class Walk(NamedTuple):
    claims: Law
    waits: Law | None
    premium: float
    level: float
    horizon: float


class Crossing(Problem):
    """The form that both problems share.

    Each step adds a claim, and takes away the premium earned during a wait. Without waits a step
    lasts one unit of time. The event is that the walk passes the level by the horizon.
    """

    @property
    def _walk(self) -> Walk:
        raise NotImplementedError

    @cached_property
    def _jump(self) -> Law:
        claims, waits, premium, _, _ = self._walk
        return claims - premium * waits if waits else claims

    @cached_property
    def _threshold(self) -> float:
        level = self._walk.level
        if not self._jump._atoms.anywhere:
            return level
        size = abs(self._jump.mean) + math.sqrt(self._jump.variance)
        return level + _ROUNDING * (level + (size if math.isfinite(size) else 0.0))

    @property
    def _deadline(self) -> float:
        return self._walk.horizon * (1 + _ROUNDING * bool(self._walk.waits))

    @cached_property
    def _evident(self) -> float | None:
        claims, waits, premium, level, horizon = self._walk
        low, high = self._jump.support
        shortest, longest = waits.support if waits else (1.0, 1.0)
        if level < 0:
            return 1.0
        if high <= _ROUNDING * premium * shortest or horizon == 0:
            return 0.0
        if math.isinf(horizon):
            size = abs(claims.mean) + (math.sqrt(self._jump.variance) if low < 0 else 0)
            no_profit = self._jump.mean >= (-1e-15 * size if math.isfinite(size) else 0.0)
            return 1.0 if no_profit else None
        if shortest > 0:
            most_steps = self._deadline // shortest
            if most_steps == 0 or most_steps * high <= self._threshold:
                return 0.0
        return 1.0 if low > 0 and (self._deadline // longest) * low > self._threshold else None


class LevelCrossing(Crossing):
    """The probability that a walk from 0 is ever above `level`, or is so within `steps` jumps."""

    jump: Law
    level: float
    steps: int | None

    def __init__(self, jump: LawLike, level: float, *, steps: int | None = None) -> None:
        if steps is not None:
            steps = _checks.integer("steps", steps, least=0, most=LONGEST_WALK)
        self._set(jump=as_law("jump", jump), level=_checks.real("level", level), steps=steps)

    @property
    def _walk(self) -> Walk:
        return Walk(
            self.jump, None, 0.0, self.level, math.inf if self.steps is None else self.steps
        )


class Ruin(Crossing):
    """The probability that an insurer's surplus falls below 0, ever or by the time `horizon`.

    The surplus starts at `capital`, grows at the rate `premium`, and pays a claim after each wait.
    Exponential `waits` give Poisson arrivals.
    """

    claims: Law
    waits: Law
    premium: float
    capital: float
    horizon: float | None

    def __init__(
        self,
        claims: LawLike,
        *,
        waits: LawLike,
        premium: float,
        capital: float,
        horizon: float | None = None,
    ) -> None:
        waits = as_law("waits", waits)
        if waits.support[0] < 0 or waits.mean <= 0:
            raise ValueError(
                f"waits must be positive, but span {waits.support} with mean {waits.mean:g}"
            )
        endless = horizon is None or _checks.real("horizon", horizon, infinite=True) == math.inf
        self._set(
            claims=as_law("claims", claims),
            waits=waits,
            premium=_checks.non_negative("premium", premium),
            capital=_checks.non_negative("capital", capital),
            horizon=None if endless else _checks.non_negative("horizon", horizon),
        )

    @property
    def _walk(self) -> Walk:
        horizon = math.inf if self.horizon is None else self.horizon
        return Walk(self.claims, self.waits, self.premium, self.capital, horizon)
