"""The library's one error and one warning."""


class InputError(ValueError):
    """The input is malformed, or the problem it describes has no answer."""


class AccuracyWarning(UserWarning):
    """A result was returned, but it may be less accurate than was asked."""
