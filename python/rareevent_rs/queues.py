"""Common queueing networks. Each is an ordinary `Model`, whose variables are the queue lengths."""

from ._models.queues import fork_join, geometric, jackson, mm1, tandem

__all__ = ["fork_join", "geometric", "jackson", "mm1", "tandem"]
