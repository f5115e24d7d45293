"""What the user says of a chain."""

from typing import Any, NamedTuple

from roughstats._arguments import checks
from roughstats.pricing.arguments import checked_rate


class Stated(NamedTuple):
    symbol: str | None = None
    spot: float | None = None
    forward: float | None = None
    rate: float | None = None
    dividend: float = 0.0
    exercise: str | None = None
    moneyness: str | None = None

    def checked(self) -> "Stated":
        checkers: dict[str, Any] = {
            "spot": lambda name, level: checks.number(name, level, 0, ends="()"),
            "rate": checked_rate,
            "exercise": lambda name, style: checks.one_of(name, str(style).lower(), ("american", "european")),
            "moneyness": lambda name, base: checks.one_of(name, base, ("spot", "forward")),
        }
        checkers |= {"forward": checkers["spot"], "dividend": checked_rate}
        given = {name: value for name, value in self._asdict().items() if value is not None}
        return Stated(
            **given | {name: checkers[name](name, given[name]) for name in checkers if name in given}
        )
