"""Decide how an option table is to be read: by its headers where they suffice, and otherwise by its values.

A role says what a column holds, such as "strike" or "bid", and "kind" is the option's type. `Roles` maps roles to the
positions of their columns. `assignment` is the record of which column has which role, and its `given` holds the user's
choices. `sample` holds the first rows as numbers, and its `settled` has the roles that the search by values takes as
known. A `ChainInterpretation` is one complete set of roles that the search found, with a score. `lettered` holds the
roles that rest on a header of one letter, such as K, T or r, which is weak evidence.

An interpretation with a negative score is only suggested to the user, and never adopted. Its `quotes` are the sampled
options that it gives, or None if it reads volatilities, and `has_parity` says that put-call parity gave a forward.
`assignment.roles` maps positions to roles, the reverse of `Roles`. A `Finding` is a note for the user. A `Remedy` is a
sentence of advice in a note or an error. A dict in it names an option to pass, and `...` leaves the value to the user.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from roughstats._arguments import checks
from roughstats._results.findings import Finding
from roughstats._results.remedies import Remedy, choices
from roughstats.errors import InputError
from roughstats.readers.roles.assignment import RoleAssignment
from roughstats.readers.roles.catalogue import EXPIRY_ROLES, STRIKE_ROLES, holds_months
from roughstats.readers.roles.chains.by_name import PER_SIDE_ROLES, grid_positions, roles_by_headers
from roughstats.readers.roles.chains.by_value import ChainInterpretation, find_interpretations
from roughstats.readers.roles.chains.sample import ChainSample, Roles, take_sample

# What every chain needs, in the words of the error message, and the roles of which any one supplies it.
_REQUIREMENTS = {
    "expiry or maturity": EXPIRY_ROLES,
    "strike or moneyness": STRIKE_ROLES,
    "bid and ask, price or implied volatility": ("price", "mid_vol", "ask", "ask_vol"),
}
_ROLES_IN_WORDS = {
    "kind": "type",
    "mid_vol": "implied volatility",
    "days": "maturity in days",
    "maturity": "maturity in years",
}
_SAME_PRICE = 0.015  # as a share of the price at the money; about 0.3 volatility points
_LARGEST_RATE = 0.2  # a larger column is not taken for an interest rate or a dividend yield


@dataclass(frozen=True)
class ChainPlan:
    """How an option table is to be read.

    `roles` has the position of each role's column. A role may be prefixed with its side, as in "call_bid". `notes` tell
    the user which roles were found by values. `is_grid` says that strikes or maturities run across the header, and
    `roles` then covers only the other columns.
    """

    roles: Roles
    notes: tuple[str, ...] = ()
    is_grid: bool = False

    def of_side(self, side: str) -> dict[str, int]:
        """Return the columns of one side by their roles without the prefix. `side` is "call", "put", or "" for both."""
        positions = {}
        for full_role, position in self.roles.items():
            own_side, role = _split_side(full_role)
            if own_side == side:
                positions[role] = position
        return positions

    @property
    def bare_roles(self) -> set[str]:
        """The roles that have a column, without the prefix of their side."""
        return {_split_side(full_role)[1] for full_role in self.roles}


def _split_side(full_role: str) -> tuple[str, str]:
    """Return ("call", "bid") for "call_bid", and ("", role) for a role without a side."""
    side, _, role = full_role.partition("_")
    return (side, role) if side in ("call", "put") else ("", full_role)


def missing_requirements(roles: Collection[str]) -> list[str]:
    """Return, in words, each thing that a chain needs and none of these roles supplies."""
    return [need for need, alternatives in _REQUIREMENTS.items() if not set(alternatives) & set(roles)]


def plan_chain(
    assignment: RoleAssignment, supplied: Collection[str], level: float | None = None
) -> ChainPlan:
    """Return the plan for reading an option table, and record its roles in the assignment.

    `supplied` names the roles that need no column, because the user's options fill them for all rows. `level` is the
    user's spot or forward. Raise an InputError if a needed role is missing, or if the values allow several readings.
    """
    # See how far the headers go. Columns headed by numbers, dates or tenors make a grid, unless other headers name
    # sides, or quotes or contracts' codes (`PER_SIDE_ROLES`).
    by_headers = ChainPlan(_without_overruled_letters(assignment, roles_by_headers(assignment)))
    has_sides = len(by_headers.of_side("")) < len(by_headers.roles)
    has_quote_columns = bool(set(PER_SIDE_ROLES) & by_headers.bare_roles)
    if len(grid_positions(assignment.table)) >= 2 and not has_sides and not has_quote_columns:
        return ChainPlan(by_headers.roles, is_grid=True)
    known = {*by_headers.bare_roles, *supplied}
    if "contract" in known:  # a contract's code spells out these terms
        known |= {"expiry", "strike", "kind"}
    missing = missing_requirements(known)

    # Search the values if a role is missing, or if prices lack a type and a column with two values could be it.
    lacks_type = not has_sides and "kind" not in known and bool(known & {"price", "ask"})
    may_find_type = lacks_type and any(len(set(column.cells)) == 2 for column in assignment.unassigned())
    if not missing and not may_find_type:
        return by_headers

    # Once the headers have failed, one letter is too little to go by, and only breaks ties.
    lettered = {
        role: position
        for role, position in by_headers.roles.items()
        if _is_lettered(assignment, role, position)
    }
    settled = {role: position for role, position in by_headers.roles.items() if role not in lettered}
    sample = take_sample(assignment, settled, level)
    found = find_interpretations(sample, has_user_expiry="expiry" in supplied)
    best = _best_interpretations([each for each in found if not each.roles.keys() & sample.removed], lettered)
    if missing:
        with_rates = []
        for interpretation in best:
            with_rates += _with_rate_columns(sample, interpretation, lettered, supplied)
        best = with_rates
    elif len(best) != 1 or "kind" not in best[0].roles:
        return by_headers  # only a type column was sought, and none was clearly found

    if len(best) != 1 or best[0].score < 0:
        possible = [_new_roles(sample, interpretation) for interpretation in best]
        raise missing_roles_error(assignment, missing, possible, level)
    return _adopt(assignment, sample, best[0])


def _without_overruled_letters(assignment: RoleAssignment, roles: Roles) -> Roles:
    """Return the roles without any one-letter expiry or strike column that the user's own choice replaces.

    For example, if the user chose a column of days, a column headed T is not the maturity. The assignment is updated
    too.
    """
    chosen_by_user: set[str] = set()
    for alternatives in (EXPIRY_ROLES, STRIKE_ROLES):
        if assignment.given.keys() & set(alternatives):
            chosen_by_user.update(alternatives)
    kept = {}
    for role, position in roles.items():
        if role in chosen_by_user and _is_lettered(assignment, role, position):
            del assignment.roles[position]
        else:
            kept[role] = position
    return kept


def _is_lettered(assignment: RoleAssignment, role: str, position: int) -> bool:
    """Return whether the column has this role only because of a header of one letter."""
    return role not in assignment.given and len(assignment.columns[position].name) == 1


def _best_interpretations(
    interpretations: list[ChainInterpretation], lettered: Roles
) -> list[ChainInterpretation]:
    """Return the interpretations with the highest score, keeping only the first of any that give the same quotes.

    Among equal scores, those that agree with the most one-letter headers win.
    """
    ranks = []
    for interpretation in interpretations:
        agreeing_letters = interpretation.roles.items() & lettered.items()
        ranks.append((interpretation.score, len(agreeing_letters)))
    best: list[ChainInterpretation] = []
    for interpretation, rank in zip(interpretations, ranks, strict=True):
        if rank == max(ranks) and not any(_give_same_quotes(interpretation, other) for other in best):
            best.append(interpretation)
    return best


def _give_same_quotes(one: ChainInterpretation, other: ChainInterpretation) -> bool:
    """Return whether two interpretations use the same strikes and expiries, and nine in ten of their prices agree."""
    has_same_terms = all(
        one.roles.get(role) == other.roles.get(role) for role in (*EXPIRY_ROLES, *STRIKE_ROLES)
    )
    if one.quotes is None or other.quotes is None or not has_same_terms:
        return False
    # Match the quotes by row and type, since one row may hold both a call and a put. `atm_price` is the price at the
    # money of the same expiry.
    first = one.quotes.set_index("is_call", append=True)
    second = other.quotes.set_index("is_call", append=True)
    relative_gaps = (first["mid"] - second["mid"]).abs() / first["atm_price"]
    return bool(relative_gaps.quantile(0.9) < _SAME_PRICE)


def _new_roles(sample: ChainSample, interpretation: ChainInterpretation) -> Roles:
    """Return the interpretation's roles that were not already settled."""
    return {
        role: position
        for role, position in interpretation.roles.items()
        if sample.settled.get(role) != position
    }


def _with_rate_columns(
    sample: ChainSample, interpretation: ChainInterpretation, lettered: Roles, supplied: Collection[str]
) -> list[ChainInterpretation]:
    """Return the interpretation with columns for the interest rate and dividend yield, where it needs them.

    It needs them if put-call parity gives no rate, and it has prices to discount or forwards to compute from the
    spot. Nothing in the values then confirms a rate. So columns headed r and q are taken, but any other column that
    could be the rate gives a separate interpretation with a negative score, which is only suggested to the user.
    `supplied` names the roles that the user's options fill.
    """
    roles = {**sample.settled, **interpretation.roles}
    needs_forwards = "strike" in roles and "forward" not in {*roles, *supplied}
    if interpretation.has_parity or (interpretation.quotes is None and not needs_forwards):
        return [interpretation]

    # A rate is constant within each expiry. Without a column for that, all rows are one expiry.
    expiry_columns = [roles[role] for role in EXPIRY_ROLES if role in roles]
    expiries = sample.rows[expiry_columns[0]] if expiry_columns else np.zeros(len(sample.rows))
    unused = [position for position in sample.numbers if position not in roles.values()]
    constant = [position for position in unused if sample.is_constant_within(position, expiries)]

    constant_lettered = {role: position for role, position in lettered.items() if position in constant}
    by_letter = _rates_by_letter(constant_lettered, sample, roles)
    possible_rates = [position for position in constant if 0 < sample.rows[position].median() < _LARGEST_RATE]
    has_rate = bool({"rate", "discount"} & {*roles, *by_letter, *supplied})
    if has_rate or not possible_rates:
        return [interpretation._replace(roles={**interpretation.roles, **by_letter})]
    return [
        interpretation._replace(roles={**interpretation.roles, "rate": position}, score=-1)
        for position in possible_rates
    ]


def _rates_by_letter(lettered: Roles, sample: ChainSample, roles: Roles) -> Roles:
    """Return the roles "rate" and "dividend" for columns headed r and q, if they are as small as rates are.

    `lettered` has the roles that one-letter headers propose. A dividend yield counts only beside a rate. `roles` are
    those assigned already, which are not replaced.
    """
    small = {
        role: position
        for role, position in lettered.items()
        if abs(sample.rows[position].median()) < _LARGEST_RATE
    }
    if "rate" not in small and "rate" not in roles:
        return {}
    wanted = {"rate", "dividend"} - roles.keys()
    return {role: position for role, position in small.items() if role in wanted}


def _adopt(assignment: RoleAssignment, sample: ChainSample, interpretation: ChainInterpretation) -> ChainPlan:
    """Record the interpretation's roles in the assignment, and return its plan, with a note on the new roles."""
    found = _new_roles(sample, interpretation)
    # A negative position is a term parsed from contracts' codes, which has no column.
    settled = {role: position for role, position in sample.settled.items() if position >= 0}
    roles = {**settled, **found}
    assignment.roles = {position: role for role, position in roles.items()}
    if not found:
        return ChainPlan(roles)
    remedy = Remedy("If that is wrong, assign the columns with ", {"columns": ...}, ".")
    note = Finding("columns", f"Judging by their values, {_described(assignment, found)}.", remedy)
    return ChainPlan(roles, (note,))


def _described(assignment: RoleAssignment, roles: Roles) -> str:
    """Return the roles in words, as in "'x2' is the strike, 'x3' is the type"."""
    phrases = []
    for role, position in roles.items():
        meaning = _ROLES_IN_WORDS.get(role, role.replace("_", " "))
        phrases.append(f"{assignment.table.names[position]!r} is the {meaning}")
    return ", ".join(phrases)


def _has_split_header(assignment: RoleAssignment) -> bool:
    """Return whether some names are blank or repeat, under another row of labels that may complete them."""
    table = assignment.table
    has_labels_above = any(sum(map(bool, row)) > 1 for row in table.above)
    return has_labels_above and any(table.headers) and len(set(table.headers) - {""}) < len(table.headers)


def missing_roles_error(
    assignment: RoleAssignment, missing: list[str], possible: list[Roles], level: float | None = None
) -> InputError:
    """Return the error for an option table that lacks needed columns, naming all that is `missing` at once.

    `missing` has the needs in the words of `_REQUIREMENTS`. `possible` holds the sets of roles that the values allow
    and that would complete the table, and may be empty. The advice offers the first few, each as a `columns=` to paste.
    `level` is the user's spot or forward.
    """
    # Describe each possibility by what sets it apart from the others.
    alternatives = []
    for roles in possible:
        distinctive = {}
        for role, position in roles.items():
            if any(other.get(role) != position for other in possible):
                distinctive[role] = position
        columns = {role: assignment.columns[position] for role, position in roles.items()}
        alternatives.append(
            (f"if {_described(assignment, distinctive or roles)}", assignment.with_columns(**columns))
        )

    # Add the advice that applies to all of them.
    known = "expiry, maturity, days, strike, moneyness, type, bid, ask, price and implied_vol"
    general = []
    if possible or any(column.cells for column in assignment.unassigned()):
        advice = "If the data are in columns with other names, assign them with "
        general.append(Remedy(advice, {"columns": ...}, f". The roles include {known}."))
    if len(missing) == len(_REQUIREMENTS) and not possible and level is None:
        advice = "If the file has only calls or only puts, its columns may be recognized once you pass "
        general.append(Remedy(advice, {"spot": ...}, "."))
    if any("rate" in roles for roles in possible):
        general.append(Remedy("If no column holds the interest rate, give it with ", {"rate": ...}, "."))
    if "expiry or maturity" in missing and not possible:
        general.append(Remedy("If all rows have one expiry, give it with ", {"expiry": ...}, "."))
        months = [column.name for column in assignment.unassigned() if column.cells and holds_months(column)]
        if months:
            advice = f"{months[0]!r} gives only the month. Add a column called expiry, with dates such as 2024-04-19."
            general.append(Remedy(advice))

    if not possible and _has_split_header(assignment):
        general.insert(
            0,
            Remedy(
                "The header seems to run over several rows. Join them into one row, with one name for each "
                "column."
            ),
        )

    relation = "that is clearly" if possible else "for"
    fact = (
        f"{assignment.table.file} has no column {relation} the {', nor for the '.join(missing)}. "
        f"Its columns are {checks.listing(assignment.table.names, most=30)}."
    )
    # The advice that leaves a value to the user is tried with these. The expiry is later than any quote date.
    examples = {"rate": 0.03, "expiry": str(np.datetime64("today") + 30)}
    return InputError(Finding("error", fact, *general, *choices(*alternatives), examples=examples))
