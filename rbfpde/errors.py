"""The library's one error and one warning."""


class InputError(ValueError):
    """The input is malformed, or the problem it describes has no answer.

    Examples:
        >>> try:
        ...     rp.Domain.disk(-1)
        ... except rp.InputError as error:
        ...     print(error)
        radius must be positive, got -1
    """


class AccuracyWarning(UserWarning):
    """A result was returned, but it may be less accurate than was asked.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=rp.AccuracyWarning):
        ...     solution = rp.solve(rp.Poisson(1), rp.Domain.disk(1), rp.Dirichlet(0))
        >>> solution.report.converged
        True
    """
