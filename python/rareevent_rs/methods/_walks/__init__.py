"""Methods for random walks."""
