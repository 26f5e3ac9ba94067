"""Numerical solvers that problems and methods share.

They import SciPy when called, which keeps importing the package quick.
"""
