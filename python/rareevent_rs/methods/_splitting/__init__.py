"""Splitting methods, for Markov models and simulators."""
