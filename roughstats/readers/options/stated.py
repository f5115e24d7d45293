"""The user's options that describe an option chain, such as its spot and its exercise style."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from roughstats._arguments import checks
from roughstats.pricing.arguments import checked_rate
from roughstats.readers.options.markets import MARKETS
from roughstats.readers.options.quote_time import checked_date

_CHOICES = {
    "exercise": ("american", "european"),
    "moneyness": ("spot", "forward"),
    "option_type": ("call", "put"),
    "market": tuple(MARKETS),
    "price_unit": ("currency", "cents", "coins"),
}


class ChainSettings(NamedTuple):
    """What the user says about a chain. Each field is the argument of `read_options` with the same name.

    None means that the user said nothing, so that the file decides.
    """

    symbol: str | None = None
    spot: float | None = None
    forward: float | None = None
    rate: float | None = None
    dividend: float = 0.0
    exercise: str | None = None
    moneyness: str | None = None
    option_type: str | None = None
    expiry: Any = None
    market: str | None = None
    price_unit: str | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "ChainSettings":
        """Return the checked settings among a reader's keyword options."""
        return cls(**{name: options[name] for name in cls._fields if name in options}).checked()

    def checked(self) -> "ChainSettings":
        """Return the options in standard form, with choices in lower case and the expiry as a Timestamp.

        Raise an InputError for an invalid value.
        """
        given = {name: value for name, value in self._asdict().items() if value is not None}
        for name, value in given.items():
            if name in _CHOICES:
                given[name] = checks.one_of(name, str(value).lower(), _CHOICES[name])
            elif name in ("spot", "forward"):
                given[name] = checks.number(name, value, low=0, ends="()")  # strictly positive
            elif name in ("rate", "dividend"):
                given[name] = checked_rate(name, value)  # refuses what looks like a percentage
            elif name == "expiry":
                given[name] = checked_date(value)
        return ChainSettings(**given)
