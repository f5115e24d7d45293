"""Advice on simulated option files ends in their true surfaces. Advice that would fail is not printed."""

import pandas as pd
import pytest

import roughstats as rs
from testbed.chains import TODAY, chain, worst_error
from testbed.files import FRAME, OHLC, RV
from testbed.following import Follower, Reading
from testbed.misleading_chains import contract_codes
from testbed.reading_commands import read_by_command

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


@pytest.mark.parametrize("name", CASES)
def test_advice_ends_in_a_right_reading_within_two_steps(save, name):
    path = save(CASES[name].to_csv(index=False))
    follower = Follower(KNOWN)
    endings = follower.endings(Reading("read_options", (str(path),), {}))
    surfaces = [follower.outcome(each).result for each in endings if each.reader == "read_options"]
    assert surfaces
    are_right = [worst_error(surface, ROWS) < 1e-3 or is_first_expiry(surface) for surface in surfaces]
    assert any(are_right) if name in AMBIGUOUS else all(are_right)


def is_first_expiry(surface):
    return worst_error(surface, ROWS[ROWS["days"] == 32]) < 1e-3


def suggested(error, name):
    return [remedy.options[name] for remedy in error.remedies if remedy.options.get(name, ...) is not ...]


def test_a_symbol_without_usable_quotes_is_not_suggested(save):
    dead = pd.concat([PLAIN, PLAIN]).assign(symbol="DEAD", bid=0.0)
    with pytest.raises(rs.InputError, match="2 symbols") as refused:
        rs.read_options(save(pd.concat([dead, PLAIN.assign(symbol="XSP")]).to_csv(index=False)))
    assert suggested(refused.value, "symbol") == ["XSP"]


def test_a_series_that_cannot_be_read_is_not_suggested(save):
    table = pd.concat(
        [FRAME.assign(symbol="BAD", rv=0.0), FRAME.assign(symbol="A"), FRAME.assign(symbol="B")]
    )
    with pytest.raises(rs.InputError, match="3 symbols") as refused:
        rs.read_realized(save(table.to_csv(index=False)))
    assert suggested(refused.value, "symbol") == ["A", "B"]


def test_a_sheet_is_suggested_only_if_it_can_be_read(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["text"] * 400, "more": "text", "count": 1}).to_excel(book, sheet_name="big")
        pd.DataFrame({"name": ["a", "b"], "code": [1, 2]}).to_excel(book, sheet_name="notes")
    with pytest.raises(rs.InputError, match="also holds 'notes'") as refused:
        rs.read_options(path)
    assert "sheet=" not in str(refused.value)


def test_advice_on_columns_repeats_those_that_the_user_gave(save):
    traded = PLAIN.assign(last=PLAIN["ask"], volume=[0, 0, 5, 5, 5, 5] * 6).drop(columns=["bid", "ask"])
    surface = rs.read_options(save(traded.rename(columns={"strike": "x"}).to_csv()), columns={"strike": "x"})
    assert any("columns={'strike': 'x', 'volume': None}" in note for note in surface.notes)


@pytest.mark.parametrize(("second_name", "is_advised"), [("pulled", True), ("fetched", False)])
def test_advice_on_several_option_files_suits_them_all(save, second_name, is_advised):
    quotes = ROWS[["strike", "forward", "iv"]].assign(maturity=ROWS["days"] / 365)
    first = save(quotes.assign(pulled="2024-01-08").to_csv(index=False), "a.csv")
    second = save(quotes.assign(**{second_name: "2024-01-09"}).to_csv(index=False), "b.csv")
    with pytest.raises(rs.InputError) as refused:
        rs.read_surfaces([first, second])
    assert suggested(refused.value, "columns") == ([{"quote_date": "pulled"}] if is_advised else [])
    assert ("read them separately" in str(refused.value)) != is_advised


def test_advice_on_several_series_files_suits_them_all(save):
    table = pd.DataFrame({"date": FRAME["date"], "x": FRAME["rv"], "z": FRAME["rv"].to_numpy()[::-1]})
    first = save(table[:60].set_axis(["date", "x", "x"], axis=1).to_csv(index=False), "a_2020.csv")
    second = save(table[60:].drop(columns="z").to_csv(index=False), "a_2021.csv")
    with pytest.raises(rs.InputError) as alone:
        rs.read_realized(first)
    with pytest.raises(rs.InputError) as together:
        rs.read_realized([first, second])
    assert {"measure": "column 3"} in suggested(alone.value, "columns")
    assert suggested(together.value, "columns") == [{"measure": "column 2"}]


def test_many_surfaces_are_not_advised_to_pass_a_date(save):
    path = save(PLAIN.assign(date="2024-01-07 12:00").to_csv(index=False))  # a Sunday
    assert any("date=" in note for note in rs.read_options(path).notes)
    (surface,) = rs.read_surfaces(path).values()
    assert any("Sunday" in note for note in surface.notes)
    assert not any("date=" in note for note in surface.notes)


def test_advice_on_a_file_of_returns_names_no_flag_of_the_variance(tmp_path):
    path = tmp_path / "returns.xlsx"
    with pd.ExcelWriter(path) as book:
        OHLC[["close"]].to_excel(book, sheet_name="all")
        OHLC[["close"]][:50].to_excel(book, sheet_name="some")
    variance = tmp_path / "rv.csv"
    RV.to_csv(variance)
    returns, printed = read_by_command(["forecast", variance, "--returns", path])
    assert len(returns) == len(OHLC) - 1
    assert "'some'" in printed
    assert "--sheet" not in printed


def test_joined_sheets_use_last_prices_if_one_has_no_quotes(tmp_path):
    rows = PLAIN.assign(last=(PLAIN["bid"] + PLAIN["ask"]) / 2).drop(columns="type")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        rows[IS_CALL].to_excel(book, sheet_name="calls", index=False)
        rows[~IS_CALL].assign(bid=0, ask=0).to_excel(book, sheet_name="puts", index=False)
    assert worst_error(rs.read_options(tmp_path / "book.xlsx"), ROWS) < 1e-3
