"""How an option table is to be read: what its names propose, completed by its values."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from roughstats._arguments import checks
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy, choices
from roughstats.errors import InputError
from roughstats.readers.roles.casting import Casting
from roughstats.readers.roles.chains.by_name import SIDED, find_sides, grid_places
from roughstats.readers.roles.chains.by_value import AXES, TERMS, Reading, Roles, readings
from roughstats.readers.roles.chains.sample import Sample, sampled

NEEDS = {
    "expiry or maturity": TERMS,
    "strike or moneyness": AXES,
    "bid and ask, price or implied volatility": ("price", "mid_vol", "ask", "ask_vol"),
}
_ALIKE = 0.015  # of a price at the money; about 0.3 volatility points
_LARGEST_RATE = 0.2


@dataclass(frozen=True)
class Plan:
    """Each role's column. A role may be led by its side, as in call_bid."""

    roles: Roles
    notes: tuple[str, ...] = ()
    is_grid: bool = False

    def of_side(self, side: str) -> dict[str, int]:
        """For "call", "put", or "" for what both share."""
        return {role: place for (own, role), place in self._split().items() if own == side}

    @property
    def bare_roles(self) -> set[str]:
        return {role for _, role in self._split()}

    def _split(self) -> dict[tuple[str, str], int]:
        found = {}
        for key, place in self.roles.items():
            side, _, role = key.partition("_")
            found[(side, role) if side in ("call", "put") else ("", key)] = place
        return found


def plan_chain(casting: Casting, told: Collection[str], level: float | None = None) -> Plan:
    """`told` names the roles that the user's options fill for all rows. `level` is the user's spot or forward."""
    named = Plan(_without_stray_letters(casting, find_sides(casting)))
    has_sides = len(named.of_side("")) < len(named.roles)
    if len(grid_places(casting.table)) >= 2 and not has_sides and not set(SIDED) & named.bare_roles:
        return Plan(named.roles, is_grid=True)
    known = {*named.bare_roles, *told}
    if "contract" in known:
        known |= {"expiry", "strike", "kind"}
    missing = [what for what, roles in NEEDS.items() if not known & set(roles)]
    lacks_kind = not has_sides and "kind" not in known and bool(known & {"price", "ask"})
    if not missing and not (lacks_kind and any(len(set(each.cells)) == 2 for each in casting.free())):
        return named

    # One letter is too little to go by, once other names have failed.
    letters = {role: place for role, place in named.roles.items() if _is_a_letter(casting, role, place)}
    sample = sampled(
        casting, {role: place for role, place in named.roles.items() if role not in letters}, level
    )
    best = _best(readings(sample, "expiry" in told), letters)
    if not missing and not (len(best) == 1 and "kind" in best[0].roles):
        return named
    best = [each for found in best for each in _with_carry(sample, found, letters, told)] if missing else best
    if len(best) != 1 or best[0].score < 0:
        raise refusal_for(casting, missing, [_new_roles(sample, each) for each in best])
    return _chosen(casting, sample, best[0])


def _without_stray_letters(casting: Casting, roles: Roles) -> Roles:
    """A letter gives way to the user's own choice of a term or a strike."""
    settled = {role for group in (TERMS, AXES) if casting.given.keys() & set(group) for role in group}
    strays = [role for role, place in roles.items() if role in settled and _is_a_letter(casting, role, place)]
    for role in strays:
        del casting.roles[roles[role]]
    return {role: place for role, place in roles.items() if role not in strays}


def _is_a_letter(casting: Casting, role: str, place: int) -> bool:
    return role not in casting.given and len(casting.columns[place].name) == 1


def _best(found: list[Reading], letters: Roles) -> list[Reading]:
    """Those that obey the most laws, with one for all that give the same quotes."""
    ranks = [(each.score, len(each.roles.items() & letters.items())) for each in found]
    distinct: list[Reading] = []
    for each, rank in zip(found, ranks, strict=True):
        if rank == max(ranks) and not any(_are_alike(each, other) for other in distinct):
            distinct.append(each)
    return distinct


def _are_alike(one: Reading, other: Reading) -> bool:
    has_same_terms = all(one.roles.get(role) == other.roles.get(role) for role in (*TERMS, *AXES))
    if one.quotes is None or other.quotes is None or not has_same_terms:
        return False
    first, second = (each.set_index("is_call", append=True) for each in (one.quotes, other.quotes))
    return bool(((first["mid"] - second["mid"]).abs() / first["size"]).quantile(0.9) < _ALIKE)


def _new_roles(sample: Sample, reading: Reading) -> Roles:
    return {role: place for role, place in reading.roles.items() if sample.held.get(role) != place}


def _with_carry(sample: Sample, reading: Reading, letters: Roles, told: Collection[str]) -> list[Reading]:
    """Without parity, no law tells the rate. A column that could be it is only suggested, unless it is called r."""
    roles = {**sample.held, **reading.roles}
    is_by_spot = "strike" in roles and "forward" not in {*roles, *told}
    if reading.has_parity or (reading.quotes is None and not is_by_spot):
        return [reading]
    groups = next((sample.rows[roles[role]] for role in TERMS if role in roles), np.zeros(len(sample.rows)))
    steady = [
        place for place in sample.numbers if place not in roles.values() and sample.is_steady(place, groups)
    ]
    named = _carry_by_letter(
        {role: place for role, place in letters.items() if place in steady}, sample, roles
    )
    rates = [place for place in steady if 0 < sample.rows[place].median() < _LARGEST_RATE]
    if not rates or {"rate", "discount"} & {*roles, *named, *told}:
        return [reading._replace(roles={**reading.roles, **named})]
    return [reading._replace(roles={**reading.roles, "rate": place}, score=-1) for place in rates]


def _chosen(casting: Casting, sample: Sample, reading: Reading) -> Plan:
    found = _new_roles(sample, reading)
    roles = {**{role: place for role, place in sample.held.items() if place >= 0}, **found}
    casting.roles = {place: role for role, place in roles.items()}
    remedy = Remedy("If not, give their roles with ", {"columns": ...}, ".")
    return Plan(
        roles,
        (Finding("columns", f"By their values, {_described(casting, found)}.", remedy),) if found else (),
    )


def _carry_by_letter(letters: Roles, sample: Sample, roles: Roles) -> Roles:
    """Columns called r and q count if they have a rate's size; q only beside a rate."""
    sized = {
        role: place for role, place in letters.items() if abs(sample.rows[place].median()) < _LARGEST_RATE
    }
    wanted = {"rate", "dividend"} - roles.keys() if "rate" in {*sized, *roles} else set()
    return {role: place for role, place in sized.items() if role in wanted}


def _described(casting: Casting, roles: Roles) -> str:
    words = {
        "kind": "type",
        "mid_vol": "implied volatility",
        "days": "maturity in days",
        "maturity": "maturity in years",
    }
    return ", ".join(
        f"{casting.table.names[place]!r} is the {words.get(role, role.replace('_', ' '))}"
        for role, place in roles.items()
    )


def _option(casting: Casting, roles: Roles) -> Mapping[str, object]:
    return casting.with_columns(**{role: casting.columns[place] for role, place in roles.items()})


def refusal_for(casting: Casting, missing: list[str], possible: list[Roles]) -> InputError:
    """It names at once all that is missing, and offers only whole readings that obey the laws."""
    remedies = []
    for roles in possible:
        own = {
            role: place
            for role, place in roles.items()
            if not all(each.get(role) == place for each in possible)
        }
        remedies.append((f"if {_described(casting, own or roles)}", _option(casting, roles)))
    known = "expiry, maturity, days, strike, moneyness, type, bid, ask, price and implied_vol"
    general = [Remedy("Give their roles with ", {"columns": ...}, f", from {known}.")]
    if any("rate" in roles for roles in possible):
        general.append(Remedy("If it holds no interest rate, give one with ", {"rate": ...}, "."))
    if "expiry or maturity" in missing and not possible:
        general.append(Remedy("If all rows have one expiry, give it with ", {"expiry": ...}, "."))
        months = [each.name for each in casting.free() if "month" in each.words and each.typical > 1000]
        if months:
            general.append(
                Remedy(
                    f"{months[0]!r} has no day: add a column called expiry, with dates such as 2024-04-19."
                )
            )
    return InputError(
        f"{casting.table.file} has no column {'that is clearly' if possible else 'for'} the "
        f"{', nor for the '.join(missing)}. Its columns are {checks.listing(casting.table.names, 30)}.",
        *general,
        *choices(*remedies),
    )
