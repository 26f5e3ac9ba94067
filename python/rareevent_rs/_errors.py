"""The library's own error and warning."""


class NotApplicable(ValueError):
    """A method, `exact` or `approximate` does not fit the problem. The message says why."""


class ReliabilityWarning(UserWarning):
    """An estimate's error bar is in doubt, or a run fell short of what was asked of it."""
