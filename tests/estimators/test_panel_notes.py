import numpy as np
import pandas as pd

from roughstats._results.findings import Finding, doubt
from roughstats._results.note_order import choose_notes
from roughstats.estimators.panel_notes import notes_by_symbol
from testbed.histories import daily_series


def test_the_read_line_describes_the_whole_panel(run, save):
    panel = pd.DataFrame({name: daily_series(rng=seed)[:300] for seed, name in enumerate(["AA", "BB", "CC"])})
    panel.iloc[0, 0] = 0
    panel.iloc[[5, 9, 299], 1] = 0
    panel.iloc[7, 2] = np.nan
    arguments = ("estimate", save(panel.to_csv()), "--method", "qvariation")
    dates = f"{panel.index[0]:%Y-%m-%d} to {panel.index[-1]:%Y-%m-%d}"
    notes = run(*arguments)[2]
    assert f"Read 3 symbols: 297 to 299 rows each, {dates}; dropped " in notes
    assert "4 rows with zero variance" in notes
    assert "1 row with a missing value" in notes
    assert "Read BB" not in notes
    verbose_notes = run(*arguments, "--verbose")[2]
    assert all(f"Read {name} in" in verbose_notes for name in panel)


def test_one_note_on_each_topic_is_shown_with_a_count_of_the_other_symbols():
    by_symbol = [
        (name, [Finding("bad values", f"{name} has outliers."), doubt(f"Only {place} rows differ.")])
        for place, name in enumerate("ABCD")
    ]
    by_symbol.append(("E", [doubt("Something else.")]))
    notes = notes_by_symbol(by_symbol)
    assert choose_notes(notes, []).shown == [
        "A: A has outliers. 3 other symbols have a similar note.",
        "A: Only 0 rows differ. 3 other symbols have a similar note.",
        "E: Something else.",
    ]
    assert len(choose_notes(notes, [], everything=True).shown) == 9
