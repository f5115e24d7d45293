"""The errors and warnings that roughstats raises on purpose. Each message says what to do."""

from collections.abc import Mapping, Sequence

from roughstats._results.findings import Finding
from roughstats._results.remedies import Choice, Options, Remedy, choices

# The kinds of message that `readers/search.py` tells apart. Any other error has the kind "error".
QUESTION = "question"
BAD_CELL = "bad cell"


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
        The part of the message that says what is wrong.
    remedies : tuple
        The pieces of advice in the message. Each piece has a dict called `options`, with the keyword arguments that
        it suggests. The value ``...`` means that you must choose the value yourself.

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
        kind = own.kind if own.kind in (QUESTION, BAD_CELL) else "error"
        message = Finding(kind, own.fact, *own.remedies, *remedies, **own.figures)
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
    """A warning that a result was returned, but that it may be unreliable or may not be what you intended.

    Examples
    --------
    To turn these warnings into errors:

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


def question(
    problem: str,
    *remedies: Remedy,
    stand_ins: Options | None = None,
    fallbacks: Mapping[str, Sequence[object]] | None = None,
    suspects: Sequence[str] = (),
    certain: Sequence[str] = (),
) -> InputError:
    """Return an error that asks for something that a file truly lacks, such as its date or a choice of symbol.

    `stand_ins` has a value for each option that the remedies leave to the user, with which the advice can be tried.
    `fallbacks` has further values for such an option, which are tried if its stand-in fails.
    `suspects` are roles for which another column might make the question needless. `certain` are roles that must keep
    their column even if the advice fails, as when leaving one out would pool several assets.
    """
    figures = {"stand_ins": dict(stand_ins or {}), "suspects": suspects, "certain": certain}
    return InputError(Finding(QUESTION, problem, *remedies, fallbacks=dict(fallbacks or {}), **figures))


def contradiction(
    problem: str, *remedies: Remedy, suspects: Sequence[str], dispensable: Sequence[str] = ()
) -> InputError:
    """Return an error for a reading that contradicts itself.

    The `suspects` are roles that may have a wrong column. Those that are optional for the reader are also tried with no
    column, and so are those that this file makes `dispensable`, by stating them twice.
    """
    return InputError(Finding("error", problem, *remedies, suspects=suspects, dispensable=dispensable))
