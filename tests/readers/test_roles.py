import json
import shlex

import numpy as np
import pandas as pd
import pytest

import roughstats as rs
from testbed.advice import flag_remedies, outcomes
from testbed.files import EXAMPLES
from testbed.histories import log_volatility
from testbed.markets import decoys, market, parkinson, same_series

BARS = market()
OHLC = ["open", "high", "low", "close"]
DECOYS = decoys(BARS, np.random.default_rng(0))
FOREIGN = [
    "Päivä",
    "Ylin",
    "Alin",
    "Arvo",
    "Määrä",
    "Muutos",
    "Luku",
    "Taso",
    "Hajonta",
    "Keskus",
    "Vaihto",
    "Sarja",
]
MISLEADING = ["vol", "Volatility", "rv", "Var%", "variance", "High", "Low", "sigma"]
IMPLIED = pd.Series(25 * np.exp(log_volatility(0.35, 0.07, 600, 1, 0, 0.05).ravel()), market(600).index)
IMPLIED *= np.exp(
    0.2 * pd.Series(np.random.default_rng(0).random(600) < 0.03, IMPLIED.index).ewm(alpha=0.2).mean() * 5
)
INDEX_BARS = pd.DataFrame(
    {
        "OPEN": IMPLIED * 1.01,
        "HIGH": IMPLIED * (1.04 + 0.01 * np.sin(IMPLIED)),
        "LOW": IMPLIED * 0.97,
        "CLOSE": IMPLIED,
    }
)


def among_decoys(seed, naming):
    rng = np.random.default_rng(seed)
    bars = market(int(rng.choice([150, 400, 1200])), rng, price=rng.choice([1.3, 50, 4000]))
    truth, columns = parkinson(bars), {name.title(): bars[name] for name in OHLC}
    if rng.random() < 0.5:
        truth = bars["rv"]
        forms = {"Realized variance": truth, "RV": 1e4 * truth, "Volatility": np.sqrt(252 * truth)}
        name = rng.choice(list(forms))
        columns = {name: forms[name]} | ({"Close": bars["close"]} if rng.random() < 0.3 else {})
    others = decoys(bars, rng)
    chosen = [str(name) for name in rng.choice(list(others), rng.integers(1, 6), replace=False)]
    names = {name: name for name in [*columns, *chosen]}
    if naming != "honest":
        renamed = list(names) if naming == "foreign" else list(columns) * (rng.random() < 0.7)
        names |= dict(zip(renamed, map(str, rng.permutation(FOREIGN[1:])), strict=False))
    if (
        naming == "misleading"
    ):  # a turnover rate that is called a volatility is one, by any test of its values
        free = [name for name in MISLEADING if name.lower() not in map(str.lower, names.values())]
        lying = [name for name in chosen if name != "Turnover rate"][:2]
        names |= dict(zip(lying, map(str, rng.permutation(free)), strict=False))
    frame = pd.DataFrame(columns | {name: others[name] for name in chosen}).rename(columns=names)
    frame = frame.rename_axis(FOREIGN[0] if naming == "foreign" else "Date").reset_index()
    return frame[rng.permutation(frame.columns)][:: rng.choice([1, -1])], truth


def is_right(read, truth, naming):
    """Without its name, a variance in percent can pass for a volatility. The notes say so, and H is the same."""
    squared = (
        naming != "honest" and same_series(read, 1e4 * truth**2) and "inferred" in read.attrs["notes"][0]
    )
    return squared or same_series(read, truth)


@pytest.mark.slow
@pytest.mark.parametrize("naming", ["honest", "foreign", "misleading"])
def test_a_series_among_decoys_is_read_rightly_or_refused_with_its_option(save, naming, seeds=range(25)):
    for seed in seeds:
        frame, truth = among_decoys(seed, naming)
        path = save(frame.to_csv(index=False))
        found = outcomes(rs.read_realized, path, depth=3 * (naming != "honest"))
        assert any(is_right(each, truth, naming) for each in found), (seed, list(frame))


@pytest.mark.parametrize(
    "columns",
    [
        {"BIDLO": "low", "ASKHI": "high", "PRC": "close", "VOL": "Volume"},
        {"Último": "close", "Máxima": "high", "Mínima": "low", "Var%": "Change %"},
        {
            "PX_HIGH_AB": "high",
            "PX_LOW_AB": "low",
            "PX_LAST_AB": "close",
            "VOLATILITY_30D_AB": "Rolling volatility",
        },
        {"High": "low", "Low": "high", "Open": "open", "Close": "close"},
        {"Opening Price": "open", "Top Price": "high", "Bottom Price": "low", "Closing Price": "close"},
        {"High": "high", "Low": "low", "volatility": "Rolling volatility"},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_the_range_is_found_whatever_stands_beside_it(save, columns):
    frame = pd.DataFrame({name: (dict(BARS) | DECOYS)[source] for name, source in columns.items()})
    assert same_series(rs.read_realized(save(frame.to_csv())), parkinson(BARS))


def test_a_rolling_volatility_loses_even_to_closes_and_the_notes_say_why(save):
    frame = pd.DataFrame({"Close": BARS["close"], "Volatility": DECOYS["Rolling volatility"]})
    series = rs.read_realized(save(frame.to_csv()))
    assert same_series(series, np.log(BARS["close"]).diff()[1:] ** 2)
    assert "Ruled out 'Volatility'" in " ".join(series.attrs["notes"])


def test_bars_of_a_volatility_index_by_its_name_and_else_by_asking(save):
    expected = (IMPLIED / 100) ** 2 / 252
    assert same_series(rs.read_realized(save(INDEX_BARS.to_csv(), "VXSIM_History.csv")), expected)
    as_index, as_price = outcomes(rs.read_realized, save(INDEX_BARS.to_csv()))
    assert same_series(as_index, expected)
    assert same_series(as_price, parkinson(INDEX_BARS.rename(columns=str.lower)))
    fund = save(BARS[OHLC].to_csv(), "VXUS.csv")
    assert same_series(rs.read_realized(fund), parkinson(BARS))


def test_one_named_column_does_not_hide_its_neighbours(save):
    frame = pd.DataFrame(
        {name: 100 * np.sqrt(market(rng=seed)["rv"]) for seed, name in enumerate(["A", "BB", "TOT_RV"])}
    )
    panel = rs.read_panel(save(frame.to_csv()))
    assert list(panel) == ["A", "BB", "TOT"]
    np.testing.assert_allclose(panel, (frame / 100) ** 2)


@pytest.mark.parametrize("start", ["1962-05-04", "1969-06-02", "1971-01-04"])
@pytest.mark.parametrize("spelling", ["s", "ms", "%m/%d/%y"])
def test_dates_round_1970(save, start, spelling):
    bars = market(start=start)[OHLC]
    times = bars.index.strftime(spelling) if "%" in spelling else bars.index.as_unit(spelling).asi8
    assert same_series(
        rs.read_realized(save(bars.set_axis(times).to_csv(index_label="time"))), parkinson(bars)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("header", "labels"), [("ts_code", ["000001.SZ", "6.SH"]), ("Osake", ["AB.X", "CD.X"]), ("key", [17, 4])]
)
@pytest.mark.parametrize("overlap", [True, False])
def test_a_symbol_column_is_found_by_its_values(save, header, labels, overlap):
    first, second = (
        market(1100),
        market(rng=1, start="2015-01-05" if overlap or header == "key" else "2020-01-06"),
    )
    frame = pd.concat(
        [each[OHLC].assign(**{header: label}) for each, label in zip((first, second), labels, strict=True)]
    )
    found = outcomes(rs.read_realized, save(frame.to_csv()))
    assert [same_series(*pair) for pair in zip(found, map(parkinson, (first, second)), strict=True)] == [
        True,
        True,
    ]


def test_sunday_stubs_are_dropped_but_whole_sundays_are_not(save):
    sundays = BARS["rv"][BARS.index.day_of_week == 0].shift(-1, freq="D")
    read = rs.read_realized(save(pd.concat([BARS["rv"], sundays / 15]).to_csv()))
    assert same_series(read, BARS["rv"])
    assert "80 rows on a weekend" in read.attrs["notes"][0]
    assert len(rs.read_realized(save(pd.concat([BARS["rv"], sundays]).to_csv()))) == 480


def test_no_series_leaves_with_an_impossible_size_or_dates(save):
    path = save(pd.DataFrame({"rv": BARS["rv"], "Volume": DECOYS["Volume"]}).to_csv())
    with pytest.raises(rs.InputError, match="which is implausible"):
        rs.read_realized(path, column="Volume", units="daily-variance-decimal")
    with pytest.raises(rs.InputError, match="2150-01-05 to"):
        rs.read_realized(save(market(start="2150-01-05")["rv"].to_csv()))


def test_the_users_columns_win(save, run):
    path = save(BARS.assign(other=2 * BARS["rv"], when=BARS.index + pd.Timedelta(weeks=1)).to_csv())
    assert same_series(rs.read_realized(path, columns={"high": "high", "low": "low"}), parkinson(BARS))
    assert same_series(
        rs.read_realized(path, columns={"variance": 7, "date": "when"}), 2 * BARS["rv"].shift(5, "B")
    )
    assert "as Parkinson" in run("estimate", path, "--columns", "high=high,low=low", "--method", "nlls")[2]
    for columns, message in [
        ({"hgih": "x"}, "Unknown role.*'high'"),
        ({"high": "hihg"}, "Unknown column.*'high'"),
    ]:
        with pytest.raises(rs.InputError, match=message):
            rs.read_realized(path, columns=columns)


REFUSED = {
    "two symbols": pd.DataFrame({"A B": BARS["rv"], "it's": 2 * BARS["rv"]}).to_csv(),
    "a price or a volatility index": IMPLIED.rename("XYZ").to_csv(),
    "many prices": pd.DataFrame({"AA": BARS["close"], "BB": market(rng=1)["close"]}).to_csv(),
    "unnamed returns": DECOYS["Return"].rename("XYZ").to_csv(),
    "a stranger beside closes": BARS[["close"]].assign(**{"x, y": BARS["rv"]}).to_csv(),
    "a name that denies it": BARS[["rv"]].set_axis(["Volume"], axis=1).to_csv(),
    "two unnamed bars": pd.concat([BARS[OHLC], market(rng=1)[OHLC]], axis=1).to_csv(header=False),
    "bars of an index": INDEX_BARS.to_csv(),
    "dates in either order": BARS["rv"][BARS.index.day <= 12].to_csv(date_format="%d/%m/%Y"),
    "commas": (1 + 1e3 * BARS["rv"]).to_csv(sep=";", decimal=",", float_format="%.3f"),
    "the future": market(start="2150-01-05")["rv"].to_csv(),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", REFUSED)
def test_following_a_refusals_advice_as_printed_reads_the_file(save, run, case):
    path = save(REFUSED[case])
    with pytest.raises(rs.InputError):
        rs.read_realized(path)
    assert all(len(each) > 100 for each in outcomes(rs.read_realized, path))

    def follow(*flags):
        status, output, _ = run("inspect", path, "--json", *flags)
        error = json.loads(output)["error"]
        assert status == 0 and (error is None or flag_remedies(error)) and len(flags) < 8
        for more in flag_remedies(error):
            follow(*flags, *more)
        assert error or run("estimate", path, "--method", "whittle", *flags)[0] == 0

    follow()


@pytest.mark.slow
def test_inspect_explains_and_its_options_fix_the_reading(save, run):
    frame = BARS[OHLC].assign(VOL=DECOYS["Volume"])
    path = save(frame.to_csv(date_format="%d/%m/%Y"))
    found = rs.inspect_file(path)
    assert list(found.columns["role"]) == ["date", *OHLC, ""]
    assert "whole numbers" in found.columns["ruled_out"].iloc[-1]
    assert found.options == {"dayfirst": True, "columns": {name: name for name in ["date", *OHLC]}}
    assert same_series(rs.read_realized(path, **found.options), parkinson(BARS))
    assert run("estimate", path, *shlex.split(found.to_dict()["flags"]))[1] == run("estimate", path)[1]
    assert all(part in run("inspect", path)[1] for part in ("05/01/2015", "whole numbers", "--dayfirst"))


def test_inspect_works_on_what_is_refused_and_on_options(save):
    refused = rs.inspect_file(save(REFUSED["unnamed returns"]))
    assert (refused.columns["role"][0], len(refused.head)) == ("date", 5)
    assert "columns={'return': 'XYZ'}" in refused.summary()
    assert "not a table" in rs.inspect_file(save(bytes(range(256)) * 20)).summary()


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("simulated_*_*")), ids=lambda path: path.stem)
def test_every_example_reads_the_same_with_its_reading_fixed(path):
    given = {"date": "2014-05-09"} if "optionsdx" in path.name else {}
    found = rs.inspect_file(path, **given)
    assert (found.error, found.kind == "options") == (None, "options" in path.name)
    read = (
        (lambda **more: rs.read_options(path, **more).quotes)
        if found.kind == "options"
        else (lambda **more: rs.read_panel(path, **more))
    )
    pd.testing.assert_frame_equal(read(**found.options), read(**given))
