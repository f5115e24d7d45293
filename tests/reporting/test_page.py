import roughstats as rs
from datasets import generate
from tests.data.test_examples import EXAMPLES
from tests.histories import daily_series


def test_report_in_a_browser(open_report):
    page = open_report()
    verdict = page.locator("section").first
    assert f"H = {rs.estimate_hurst(rs.datasets.sp500()).hurst:.3f}" in verdict.inner_text()
    assert "The data show roughness" in verdict.inner_text()
    assert verdict.bounding_box()["y"] < 300
    assert page.locator("h2").all_inner_texts()[:6] == [
        "The estimates",
        "The series",
        "Moments and their scaling",
        "The distribution of increments",
        "The autocorrelation regression",
        "Signal and noise",
    ]
    assert "Parkinson variance: 5,031 rows" in page.locator("#notes").inner_text()
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_panel_report(open_report, cached_data):
    page = open_report("oxford-man")
    assert "roughness for 28 of 31 symbols" in page.locator("#verdict").inner_text()
    assert page.locator("tr").count() == 32


def test_report_with_options_and_comparison(open_report, save):
    history = rs.simulate_realized(generate.OPTION_MODEL, 600, returns_per_day=13, rng=2)[0]
    options = EXAMPLES / "simulated_options_cboe.csv"
    page = open_report(
        save(history.rename("rv").to_csv()), "--options", options, "--compare", "--returns-per-day", 13
    )
    assert page.locator("h2").all_inner_texts()[-3:-1] == [
        "Options and history together",
        "Models against the series",
    ]
    assert "The two sources" in page.locator("#verdict").inner_text()


def test_names_stay_text(open_report, save):
    name = "<img src=x onerror=alert(1)>"
    page = open_report(save(daily_series().to_frame().assign(symbol=name).to_csv(), "<b>file.csv"))
    assert name in page.locator("h1").inner_text()
    assert "<b>file.csv" in page.locator("#notes").inner_text()
    assert page.locator("h1 img, #notes b").count() == 0
