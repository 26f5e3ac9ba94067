"""Unions and intersections of tails."""

import itertools
import math

import numpy as np

from .._errors import NotApplicable
from .._laws import Independent, Law, MultivariateNormal, Normal, VectorLaw
from .._laws.base import combine
from .._laws.heavy import has_closed_cgf
from .._laws.vectors import correlation_of
from .._logs import log_complement
from .._problems import Exceedance, SumTail, Tail
from .brackets import bracketed_tail
from .gaussian_plane import joint_tail
from .result import ZERO, Exact, add, multiply
from .sums import light_tail

_WORST_ERROR = 0.25
_NO_WAY = "exact covers independent coordinates, and Gaussian vectors in the plane; use estimate"


def one_tail(tail: Tail) -> Exact:
    if tail.impossible or tail.certain:
        return Exact(0.0, 0.0) if tail.certain else ZERO
    # Searches try tilts at which a transform overflows, and check what they get.
    with np.errstate(all="ignore"):
        result = light_tail(tail) if has_closed_cgf(tail.law) else bracketed_tail(tail)
    if not result.rel_error < _WORST_ERROR:
        raise NotApplicable("exact cannot get even one digit of this sum right; use estimate")
    return Exact(min(result.log_value, 0.0), result.rel_error)


def sum_tail(problem: SumTail) -> Exact:
    law, tails = problem._vector, problem._tails
    axes = [list(group) for _, group in itertools.groupby(tails, lambda tail: tail.axis)]
    if len(axes) == 1 or _independent_laws(law):
        parts = [add(map(one_tail, group)) for group in axes]
        return multiply(parts) if problem.require == "all" else _independent_union(parts)
    if len(axes) > 2 or not isinstance(law, MultivariateNormal):
        raise NotApplicable(_NO_WAY)
    correlation = correlation_of(law.cov)[axes[0][0].axis, axes[1][0].axis]
    overlap = add(
        joint_tail(_standard(x), _standard(y), x.sign * y.sign * correlation)
        for x, y in itertools.product(*axes)
    )
    if problem.require == "all":
        return overlap
    # The overlap is at most half the total, so little cancels.
    total = add(map(one_tail, tails))
    log_value = total.log_value + log_complement(overlap.log_value - total.log_value)
    return Exact(log_value, 2 * total.rel_error + overlap.rel_error)


def exceedance(problem: Exceedance) -> Exact:
    if callable(problem.score):
        raise NotApplicable("exact needs the score as a matrix, not a function; use estimate")
    law, matrix, laws = problem.inputs, problem.score, _independent_laws(problem.inputs)
    if isinstance(law, MultivariateNormal) or (laws and all(isinstance(x, Normal) for x in laws)):
        scores = MultivariateNormal(matrix @ law.mean, matrix @ law.cov @ matrix.T)
    elif laws and (np.count_nonzero(matrix, axis=0) <= 1).all():
        sums = (combine(zip(row.tolist(), laws, strict=True)) for row in matrix)
        return multiply(
            one_tail(Tail.of(x, 1, b, 1)) for x, b in zip(sums, problem.level, strict=True)
        )
    else:
        raise NotApplicable(
            "exact covers scores that share no input, and two scores of normal inputs; use estimate"
        )
    return sum_tail(SumTail(scores, 1, above=problem.level, require="all"))


def _independent_laws(law: VectorLaw) -> tuple[Law, ...] | None:
    diagonal = isinstance(law, MultivariateNormal) and not np.triu(law.cov, 1).any()
    return law._marginals if isinstance(law, Independent) or diagonal else None


def _independent_union(parts: list[Exact]) -> Exact:
    """Adds up the chance that each is the first to happen."""
    firsts, log_none = [], 0.0
    for part in parts:
        firsts.append(Exact(part.log_value + log_none, part.rel_error))
        log_none += log_complement(min(part.log_value, 0.0))
    return add(firsts)


def _standard(tail: Tail) -> float:
    return (tail.level - tail.n * tail.law.mean) / math.sqrt(tail.n * tail.law.variance)
