"""Statements of what is to be estimated. They know no method."""

from .base import Problem, check_problem
from .sum_tail import SumTail
from .tail import Tail

__all__ = ["Problem", "SumTail", "Tail", "check_problem"]
