import re
import shlex

import pytest

import roughstats as rs
from datasets import generate
from testbed.files import EXAMPLES
from testbed.histories import daily_series

pytestmark = pytest.mark.slow

NOT_FOR_READERS = r"--[a-z]|\b\w+=\S|\w\(\w*\)|\de[-+]\d|\d\.\d{5}|\b(?:nan|None|inf)\b"
OVERFLOWING = """[...document.querySelectorAll('main *')]
    .filter(each => each.getBoundingClientRect().right > document.documentElement.clientWidth + 0.5)
    .map(each => each.tagName)"""
TALLEST_CELL = """Math.max(...[...document.querySelectorAll('tr:not(:has(.long)) > *')].map(
    cell => cell.getBoundingClientRect().height / parseFloat(getComputedStyle(cell).lineHeight)))"""


def check_fit_to_send(page):
    prose = " ".join(
        page.locator("section:not(#reproduce) :is(p, .failed, li, td, th, figcaption)").all_text_contents()
    )
    assert not re.findall(f".{{0,30}}(?:{NOT_FOR_READERS})", prose)
    alts = [image.get_attribute("alt") for image in page.locator("img").all()]
    assert min(map(len, alts)) > 20
    assert page.locator("h2").all_inner_texts()[-4:] == ["Data", "Method", "References", "To reproduce this"]
    for question in page.locator("section:has(table)").all():
        assert question.locator("h2").inner_text().endswith("?")
        assert question.locator("figure").count() == 1
        assert len(question.locator("p").inner_text()) < 330
    for width, media in (
        (1280, "screen"),
        (700, "screen"),
        (360, "screen"),
        (672, "print"),
    ):  # A4 less margins
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(media=media)
        assert page.evaluate(OVERFLOWING) == [], width
        assert page.evaluate(TALLEST_CELL) < 2, width
    box = re.search(rb"/MediaBox \[0 0 (\d+)\S* (\d+)", page.pdf(prefer_css_page_size=True))
    assert [int(each) for each in box.groups()] == pytest.approx([595, 842], abs=1)


def test_report_in_a_browser(open_report):
    page, fit = open_report(), rs.estimate_hurst(rs.datasets.sp500())
    verdict = page.locator("#verdict")
    assert "H = {:.2f} 95% interval {:.2f} to {:.2f}".format(fit.hurst, *fit.conf_int()) in " ".join(
        verdict.inner_text().split()
    )
    assert "The data show roughness" in verdict.inner_text()
    assert rs.compare_factors(fit).conclusion in " ".join(verdict.inner_text().split())
    assert "local H" in verdict.locator("img").nth(1).get_attribute("alt")
    assert "No break in H is found" in page.locator("#windows").inner_text()
    figure = verdict.locator("figure").bounding_box()
    assert figure["y"] + figure["height"] < 720
    assert "Parkinson variance: 5,031 rows" in page.locator("#notes").inner_text()
    assert page.locator("code").inner_text() == "roughstats report sp500"
    check_fit_to_send(page)


def test_panel_report(open_report, cached_data):
    page = open_report("oxford-man")
    assert "roughness for 30 of 31 symbols" in page.locator("#verdict").inner_text()
    assert page.locator("#symbols tr").count() == 32
    check_fit_to_send(page)


def test_report_with_options_and_comparison(open_report, save):
    history = rs.simulate_realized(generate.OPTION_MODEL, 300, returns_per_day=4, rng=2)[0]
    options = EXAMPLES / "simulated_options_cboe.csv"
    choices = ["--compare", "--histories", "39", "--returns-per-day", "4"]
    page = open_report(save(history.rename("rv").to_csv()), "--options", options, *choices)
    assert page.locator("#options, #frontier, #models").count() == 3
    assert "The options and the history" in page.locator("#verdict").inner_text()
    command = ["roughstats", "report", "data.csv", "--options", options.name, *choices]
    assert shlex.split(page.locator("code").inner_text()) == command
    check_fit_to_send(page)


def test_names_stay_text_and_failures_give_no_advice(open_report, save):
    name = "<img src=x onerror=alert(1)>"
    page = open_report(save(daily_series().to_frame().assign(symbol=name).to_csv(), "<b>file.csv"))
    assert name in page.locator("h1").inner_text()
    assert "<b>file.csv" in page.locator("#notes").inner_text()
    assert page.locator("h1 img, #notes b").count() == 0

    panel = daily_series().to_frame("A long name that goes on and on and on").assign(B=daily_series() * 2)
    panel["C"] = panel["B"][:10]
    page = open_report(save(panel.to_csv()))
    assert "C: The series has 10 usable" in page.locator("#verdict .failed").inner_text()
    check_fit_to_send(page)


def test_a_failed_check_leads_the_page(open_report, save):
    page = open_report(save(rs.datasets.sp500()[-1500:].rolling(21).mean().dropna().rename("rv").to_csv()))
    first_line = page.locator("#verdict").inner_text().splitlines()[0]
    assert first_line.startswith("Failed check (moving window)")
    assert page.locator(".estimate").inner_text() == "No reliable estimate of H"
    assert "The data" not in page.locator(".answer").inner_text()
    check_fit_to_send(page)
