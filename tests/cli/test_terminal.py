"""What a person sees: the answer, a table that fits, and then the notes."""

import contextlib
import io
import re

import pandas as pd
import pytest

import roughstats as rs
from roughstats._results.text_tables import as_text
from roughstats.cli.main import main
from testbed.files import EXAMPLES

CHAIN = EXAMPLES / "simulated_options_datashop.csv"
COMMANDS = {
    "estimate": (["sp500"], "H = 0.1"),
    "estimate --pool": ([EXAMPLES / "simulated_realized_wide.csv"], "H ranges from"),
    "inspect": (
        [EXAMPLES / "simulated_options_optionsdx.csv", "--date", "2014-05-09"],
        "simulated_options_optionsdx.csv is read",
    ),
    "simulate": (["--horizon", 1], "Simulated 1 path"),
    "price --greeks": (["--maturities", "1m"], "Prices of 7 strikes"),
    "price --vix": (["--maturities", "1m"], "VIX futures"),
    "skew": ([CHAIN], ""),
    "calibrate": (
        [CHAIN, "--model", "rough,heston", "--hurst-estimate", 0.1, 0.05],
        "The fit of rough Heston",
    ),
    "compare": (["short.csv", "--model", "rfsv", "--model", "heston", "--histories", 39], "At the 5% level"),
    "forecast": (["short.csv"], "The next period's realized volatility"),
}


@pytest.fixture
def screen(tmp_path, monkeypatch):
    """Both streams in their order, on a terminal of 100 columns."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    rs.datasets.sp500()[-400:].rename("rv").to_csv("short.csv")

    def run_command(*arguments):
        text = io.StringIO()
        with contextlib.redirect_stdout(text), contextlib.redirect_stderr(text), pytest.raises(SystemExit):
            main([str(each) for each in arguments])
        return [line for line in text.getvalue().splitlines() if not line.startswith("roughstats: compiling")]

    return run_command


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_the_answer_comes_first_and_everything_fits(command, screen):
    arguments, answer = COMMANDS[command]
    brief, whole = (screen(*command.split(), *arguments, *flag) for flag in ([], ["--verbose"]))
    for lines in (brief, whole):
        assert lines[0].startswith(answer)
        assert not lines[0].startswith("Note:")
        # What inspect offers to paste stays on one line.
        assert [line for line in lines if len(line) > 100 and not line.startswith("  ")] == []
        assert not re.search(r"[A-Z]\w+\(\w+=", "\n".join(lines))  # a Python repr
    assert brief[-1] == "For more, add --verbose."
    assert len("".join(whole)) > len("".join(brief[:-1]))


def test_a_routine_note_waits_for_verbose_and_a_loss_does_not(screen):
    brief, whole = (" ".join(screen("skew", CHAIN, *flag)) for flag in ([], ["-v"]))
    assert "dropped 36 quotes" in brief
    assert "put-call parity" not in brief
    assert "put-call parity" in whole


def test_a_wide_table_comes_in_parts_and_loses_nothing():
    table = pd.DataFrame({"key": ["a", "b"]} | {f"column {n}": [f"{n}.25", f"{n}.75"] for n in range(30)})
    text = as_text(table.assign(reason=["", "a long reason " * 20]))
    assert max(map(len, text.splitlines())) <= 100
    assert all(part.startswith("key") for part in text.split("\n\n"))
    assert set(table.to_numpy().ravel()) <= set(text.split())
    assert text.split().count("reason") == 21
