"""The one error and the one warning that queuelens addresses to its user."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class AccuracyWarning(UserWarning):
    """A result that deserves less trust: an approximation out of range, or a fit that did not converge."""
