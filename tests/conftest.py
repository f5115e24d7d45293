import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from roughstats import datasets
from roughstats.cli.main import main
from testbed.advice_log import AdviceLog

os.environ["MPLBACKEND"] = "agg"
os.environ.pop("COLUMNS", None)  # commands would wrap their sentences to it
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_configure(config):
    # With a worker on each core, BLAS's own threads would only spin and get in the way. Workers inherit this.
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    # Imports and collection leave millions of objects that are never garbage. Searching them again and again is slow.
    gc.freeze()
    gc.set_threshold(100_000)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("ROUGHSTATS_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nFAILED: tests were skipped, and ROUGHSTATS_NO_SKIPS is set.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "samples").is_dir():
        pytest.skip("needs third parties' files in ../shared, which cannot be redistributed")
    return SHARED


@pytest.fixture(scope="session")
def cached_data(shared):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROUGHSTATS_DATA", str(shared / "data"))
        yield


@pytest.fixture(scope="session")
def oxford_man(cached_data):
    return datasets.oxford_man()


@pytest.fixture(scope="session")
def advice_log(tmp_path_factory):
    return AdviceLog(tmp_path_factory.mktemp("advice"), temporary=tmp_path_factory.getbasetemp())


@pytest.fixture(autouse=True)
def _follow_advice(request, advice_log):
    """After each test, follow the advice that the public readers gave during it. See `testbed/following.py`."""
    # What a reader returned while a test had patched the package may not be what it returns afterwards.
    with advice_log.recording(trusts_results="monkeypatch" not in request.fixturenames):
        yield
    advice_log.follow_all()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def run(capsys):
    """Run the command line in this process, and return its exit status, output and error output."""

    def run_command(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run_command


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def save_file(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save_file
