"""Every piece of advice on an option file, followed as it is printed, in Python and on the command line."""

import json

import pandas as pd
import pytest

import roughstats as rs
from testbed.advice import answers, flag_answers
from testbed.chains import TODAY, chain, worst_error
from testbed.misleading_chains import contract_codes

pytestmark = pytest.mark.slow

ROWS = chain(rate=0.0, dividend=0.0, days=(32, 95), strikes=9)
PLAIN = ROWS[["date", "expiry", "strike", "type", "bid", "ask"]]
UNDATED = PLAIN.drop(columns="date")
IS_CALL = ROWS["type"] == "C"
# What the user knows, for the advice that leaves a value to them.
KNOWN = {"date": "2024-01-08", "spot": 450, "option_type": "call", "symbol": "XSP"}
CASES = {
    "no date": UNDATED,
    "a last trade": UNDATED.assign(lastTradeDate=TODAY),
    "no date and no spot": UNDATED[IS_CALL],
    "two dates": pd.concat([PLAIN.assign(date="2024-01-05"), PLAIN]),
    "two symbols and no date": pd.concat([UNDATED.assign(symbol="XSP"), UNDATED[:9].assign(symbol="NDX")]),
    "days for years": ROWS[["strike", "type", "bid", "ask"]].assign(maturity=ROWS["days"]),
    "day or month": PLAIN[ROWS["days"] == 32].assign(date="08/01/2024", expiry="09/02/2024"),
    "snapshots": pd.concat([UNDATED.assign(pulled=TODAY), UNDATED.assign(pulled=TODAY, lastTradeDate=TODAY)]),
    "codes against expiries": PLAIN.assign(
        expiry=ROWS["expiry"] + pd.Timedelta(days=28), contract=contract_codes(ROWS, "short")
    ),
    "two columns of dates": PLAIN.assign(effective_date="2023-12-20"),
}
# In these the file is truly ambiguous, so the advice lists readings of which one is right.
AMBIGUOUS = {"day or month", "codes against expiries", "two columns of dates"}


def followed(path, known, steps=2, **options):
    """The surface at the end of each path through the advice."""
    try:
        return [rs.read_options(path, **options)]
    except rs.InputError as error:
        assert steps, error
        ways = answers(error, known)
    return [each for way in ways for each in followed(path, known, steps - 1, **options | way)]


def followed_in_a_shell(run, path, known, steps=2, flags=()):
    """The line on what was read at the end of each path through a command's advice."""
    found = json.loads(run("inspect", path, "--json", *flags)[1])
    if found["error"] is None:
        return [found["notes"][0]]
    message = " ".join(run("calibrate", path, *flags)[2].split())
    assert steps, message
    ways = flag_answers(message, known)
    return [each for way in ways for each in followed_in_a_shell(run, path, known, steps - 1, [*flags, *way])]


def as_flags(known):
    return {"--" + name.replace("symbol", "underlying").replace("_", "-"): known[name] for name in known}


@pytest.mark.parametrize("name", CASES)
def test_advice_ends_in_a_right_reading_within_two_steps(save, run, name):
    path = save(CASES[name].to_csv(index=False))
    surfaces = followed(path, KNOWN)
    are_right = [worst_error(surface, ROWS) < 1e-3 or is_first_expiry(surface) for surface in surfaces]
    assert any(are_right) if name in AMBIGUOUS else all(are_right)
    assert followed_in_a_shell(run, path, as_flags(KNOWN)) == [surface.notes[0] for surface in surfaces]


def is_first_expiry(surface):
    return worst_error(surface, ROWS[ROWS["days"] == 32]) < 1e-3


@pytest.mark.parametrize(
    ("file", "known", "days", "volatility"),
    [
        ("tsla_calls_divided_by_100.csv", {"spot": 257.18}, 506, (0.41, 0.47)),
        ("aapl_rf_rate_column_ignored.parquet", {}, 136, (0.252, 0.262)),
        ("b3_five_underlyings_asset_id.parquet", {}, 22, (0.402, 0.412)),
        ("own_maturity_column.csv", {}, 31, (0.237, 0.264)),
        ("simulated_vix_calls_with_spot.csv", {"expiry": "2024-04-17", "forward": 17.0}, 35, (0.5, 1.2)),
    ],
)
def test_advice_on_samples(shared, run, file, known, days, volatility):
    path = shared / "samples" / file
    (surface,) = followed(path, known)
    by_days = surface.atm_vol().rename(lambda maturity: round(365 * maturity))
    assert volatility[0] < by_days[days] < volatility[1]
    assert followed_in_a_shell(run, path, as_flags(known)) == [surface.notes[0]]
