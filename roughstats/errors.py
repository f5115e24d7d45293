"""The errors and warnings that roughstats raises on purpose. Each message says what to do."""

from roughstats._results.findings import Finding
from roughstats._results.remedies import Choice, Remedy, choices


class RoughstatsError(Exception):
    """The base class of `InputError` and `DownloadError`.

    Examples
    --------
    >>> import roughstats as rs
    >>> issubclass(rs.InputError, rs.RoughstatsError)
    True
    """


class InputError(RoughstatsError, ValueError):
    """A file, a series or an argument cannot be used as given.

    Attributes
    ----------
    fact : str
        What is wrong.
    remedies : tuple
        The advice that names keywords. Each has them in a dict, `options`; the value ``...`` is yours to choose.

    Examples
    --------
    >>> import roughstats as rs
    >>> try:
    ...     rs.RoughHeston(hurst=0.7, v0=0.04, theta=0.04, kappa=0.3, nu=0.3, rho=-0.7)
    ... except rs.InputError as error:
    ...     print(error.fact)
    hurst must be in (0, 0.5]; got 0.7.
    """

    def __init__(self, problem: str = "", *remedies: Remedy | str) -> None:
        own = problem if isinstance(problem, Finding) else Finding("error", str(problem))
        message = Finding("error", own.fact, *own.remedies, *remedies)
        super().__init__(message)
        self.fact = message.fact
        self.remedies = message.remedies

    def __str__(self) -> str:
        return "".join(self.args)  # plain text, and not the finding


class DownloadError(RoughstatsError, OSError):
    """A named data set is not in the cache, and could not be fetched. It is also an `OSError`.

    Examples
    --------
    >>> import roughstats as rs
    >>> try:
    ...     rv = rs.datasets.oxford_man()[".SPX"]
    ... except rs.DownloadError:
    ...     rv = rs.datasets.sp500()
    """


class RoughstatsWarning(UserWarning):
    """A result was returned, but probably not the one that was meant.

    Examples
    --------
    To make each one an error:

    >>> import warnings
    >>> import roughstats as rs
    >>> with warnings.catch_warnings(action="error", category=rs.RoughstatsWarning):
    ...     fit = rs.estimate_hurst(rs.datasets.sp500())
    """


def message_of(error: BaseException) -> Finding:
    """Return an error's or a warning's text as a `Finding`, which has its fact and its remedies as fields."""
    first = error.args[0] if error.args else None
    return first if isinstance(first, Finding) else Finding("error", str(error))


def refusal(problem: str, *each: Choice) -> InputError:
    """Return an error that states the problem, and then the options that the user could pass to solve it."""
    return InputError(problem, *choices(*each))
