"""Chooses a method from a problem's structure."""

from .._problems import Problem
from ._scheme import Method
from ._walks.mce import MCE


def choose(problem: Problem) -> Method:
    return MCE()
