import shutil

import pytest
from playwright.sync_api import Error, sync_playwright


@pytest.fixture(scope="module")
def browser():
    installed = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        try:
            running = playwright.chromium.launch(executable_path=installed)
        except Error:
            pytest.skip("needs a browser: install Chromium, or run `playwright install chromium`")
        yield running
        running.close()


@pytest.fixture
def open_report(browser, run, tmp_path):
    """Write a report and load it; the page must ask for nothing else and log no error."""

    def load(*arguments):
        path = tmp_path / "report.html"
        status, _, errors = run("report", *arguments, "--output", path)
        assert status == 0, errors
        page, requests, complaints = browser.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(path.as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        assert not complaints
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 500)")
        return page

    return load
