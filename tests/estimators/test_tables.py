"""Tables of estimates as DataFrames, JSON and figures."""

import json

import pandas as pd
import pytest
from matplotlib import pyplot

import roughstats as rs
from testbed.histories import daily_series, minute_prices

SERIES = daily_series(600)
PANEL = pd.DataFrame({"A": SERIES, "B": daily_series(600, 1)})
TABLES = {
    "panel": lambda: rs.estimate_panel(PANEL, "qvariation"),
    "methods": lambda: rs.estimate_panel(PANEL, ["qvariation", "nlls"]),
    "windows": lambda: rs.rolling_hurst(SERIES, 300, "qvariation", step=100),
    "timescales": lambda: rs.hurst_by_timescale(SERIES, [1, 2], "qvariation"),
}


@pytest.mark.parametrize("name", TABLES)
def test_plot_takes_a_label_a_color_and_a_title(name):
    figure = TABLES[name]().plot(label="US$ to A$^", color="purple", title="The $title^$")
    (axes,) = figure.axes
    figure.canvas.draw()
    assert axes.get_title() == "The $title^$"
    assert any(text.get_text().startswith("US$ to A$^") for text in axes.get_legend().get_texts())
    assert {line.get_color() for line in axes.lines if line.get_linestyle() != "--"} == {"purple"}


def test_to_dict_keeps_the_layout_of_pandas_in_json_types():
    table = TABLES["windows"]()
    record = json.loads(json.dumps(table.to_dict(), allow_nan=False))
    assert record["hurst"][f"{SERIES.index[-1]:%Y-%m-%d}"] == table["hurst"].iloc[-1]
    assert table.to_dict("records")[0]["hurst"] == table["hurst"].iloc[0]


@pytest.mark.slow
def test_two_timescale_tables_share_an_axis_of_time():
    half_hours = rs.realized_variance(minute_prices(0.1, 0.3, 120, 0), "30min", "1min")
    axes = pyplot.subplots()[1]
    rs.hurst_by_timescale(half_hours, ["30min", "1D"], "qvariation").plot(ax=axes, label="intraday")
    rs.hurst_by_timescale(SERIES, [1, 5], "qvariation").plot(ax=axes, label="daily")
    intraday, daily = (line for line in axes.lines if line.get_label() in ("intraday", "daily"))
    assert list(intraday.get_xdata()) == pytest.approx([1 / 48, 1])
    assert list(daily.get_xdata()) == pytest.approx([1, 5])
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["30min", "1D", "5D"]
    assert intraday.get_color() != daily.get_color()


def test_two_panels_share_their_rows():
    axes = pyplot.subplots()[1]
    first = rs.estimate_panel(PANEL, "qvariation")
    second = rs.estimate_panel(PANEL.set_axis(["B", "A"], axis=1), "qvariation")
    first.plot(ax=axes, label="first")
    second.plot(ax=axes, label="second")
    names = [tick.get_text() for tick in axes.get_yticklabels()]
    line = next(line for line in axes.lines if line.get_label() == "second")
    assert {names[row]: hurst for hurst, row in zip(*line.get_data(), strict=True)} == second[
        "hurst"
    ].to_dict()


def test_columns_with_two_levels():
    panel = PANEL.set_axis(pd.MultiIndex.from_tuples([("rv", "A"), ("rv", "B")]), axis=1)
    pooled = rs.pool_hurst(panel)
    assert pooled.hurst == rs.pool_hurst(PANEL).hurst
    assert "('rv', 'A')" in pooled.summary()
    json.dumps([pooled.to_dict(), rs.estimate_panel(panel, "qvariation").to_dict()])
    pooled.plot().canvas.draw()


def test_a_difference_needs_two_names():
    with pytest.raises(rs.InputError, match="must be a pair"):
        rs.hurst_difference(SERIES, SERIES, names=("a",))
