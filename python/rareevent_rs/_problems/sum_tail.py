"""The tail of a sum of independent jumps."""

from functools import cached_property

from .. import _checks
from .._laws import Law, LawLike, as_law
from .base import Problem
from .tail import Tail

LONGEST_WALK = 10**12


class SumTail(Problem):
    """The probability that the sum of `n` independent jumps is `>= above` or `<= below`.

    Examples
    --------
    >>> import rareevent_rs as rev
    >>> round(rev.exact(rev.SumTail(rev.Bernoulli(0.5), n=10, above=9)).value * 1024, 6)
    11.0
    """

    jump: Law
    n: int
    above: float | None
    below: float | None

    def __init__(
        self, jump: LawLike, n: int, *, above: float | None = None, below: float | None = None
    ) -> None:
        if (above is None) == (below is None):
            raise ValueError("give one level: above=... or below=...")
        self._set(
            jump=as_law("jump", jump),
            n=_checks.integer("n", n, most=LONGEST_WALK),
            above=None if above is None else _checks.real("above", above, infinite=True),
            below=None if below is None else _checks.real("below", below, infinite=True),
        )

    @cached_property
    def _tails(self) -> tuple[Tail, ...]:
        levels = ((self.above, 1), (self.below, -1))
        return tuple(Tail.of(self.jump, self.n, x, sign) for x, sign in levels if x is not None)

    @property
    def _evident(self) -> float | None:
        (tail,) = self._tails
        return 1.0 if tail.certain else 0.0 if tail.impossible else None
