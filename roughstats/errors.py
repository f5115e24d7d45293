"""The errors and warnings that roughstats raises on purpose. Each message says what to do."""


class RoughstatsError(Exception):
    """Base class of every error below."""


class InputError(RoughstatsError, ValueError):
    """A file, a series or an argument cannot be used as given."""


class DownloadError(RoughstatsError, OSError):
    """A named data set is not in the cache and could not be fetched."""


class RoughstatsWarning(UserWarning):
    """A result was returned, but probably not the one that was meant."""
