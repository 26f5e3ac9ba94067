"""Methods for Markov models."""
