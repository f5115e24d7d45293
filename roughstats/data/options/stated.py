"""What the user says of a chain."""

from typing import Any, NamedTuple

from roughstats import _checks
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
        checks: dict[str, Any] = {
            "spot": lambda name, level: _checks.number(name, level, 0, ends="()"),
            "rate": checked_rate,
            "exercise": lambda name, style: _checks.one_of(
                name, str(style).lower(), ("american", "european")
            ),
            "moneyness": lambda name, base: _checks.one_of(name, base, ("spot", "forward")),
        }
        checks |= {"forward": checks["spot"], "dividend": checked_rate}
        given = {name: value for name, value in self._asdict().items() if value is not None}
        return Stated(**given | {name: checks[name](name, given[name]) for name in checks if name in given})
