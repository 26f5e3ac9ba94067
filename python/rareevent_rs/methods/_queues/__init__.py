"""Methods for queues and networks, built on their large deviations."""
