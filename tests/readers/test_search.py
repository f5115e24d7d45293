"""The search before a refusal, on a toy reader whose every outcome is known."""

import pytest

import roughstats as rs
from roughstats._results.remedies import Remedy
from roughstats.errors import contradiction, question, refusal
from roughstats.readers import search
from roughstats.readers.opening import TableOptions
from roughstats.readers.search import FileReader, read_with_search


@pytest.fixture
def searched(save):
    """Search with a reader that passes the names of the chosen columns, the options and the row count to `outcome`."""
    path = save("date,timestamp,symbol,rv\n" + "2020-01-02,2020-01-03,A,0.1\n" * 40)

    def run(outcome, **options):
        def plan(assignment):
            chosen = {
                role: assignment.assign(role, assignment.candidates(role)) for role in ("date", "symbol")
            }
            return {role: assignment.table.names[at] for role, at in chosen.items() if at is not None}

        def read(file, given):
            assignment, roles = TableOptions(given.get("columns")).planned(file, "series", plan)
            return outcome(roles, given, len(assignment.table.read([3])[3].lines))

        reader = FileReader(
            read, lambda result: "Odd." if result == "odd" else None, str.__eq__, ["symbol", "date"]
        )
        return read_with_search(reader, path, options)

    return run


def needs_no_symbol(roles, options, rows):
    if "symbol" in roles:
        raise rs.InputError("It fails.")
    return f"{rows} rows"


def test_a_reading_that_works_is_the_only_one(searched):
    calls = []
    assert searched(lambda *arguments: calls.append(arguments) or "fine").notes == []
    assert len(calls) == 1


def test_a_nearby_reading_is_found_on_a_sample_and_then_read_in_full(searched, monkeypatch):
    monkeypatch.setattr(search, "_SAMPLE_ROWS", 10)
    found = searched(needs_no_symbol)
    assert (found.result, found.options) == ("40 rows", {"columns": {"symbol": None}})
    assert "'symbol' is not the symbol" in found.notes[0]


def test_a_reading_that_needed_the_whole_file_is_not_repeated(searched, monkeypatch):
    monkeypatch.setattr(search, "_SAMPLE_ROWS", 10)
    row_counts = []

    def outcome(roles, options, rows):
        row_counts.append(rows)
        if rows < 40:
            raise rs.InputError("Too few rows.")
        return needs_no_symbol(roles, options, rows)

    assert searched(outcome).result == "40 rows"
    assert row_counts[-2:] == [10, 40]


def test_a_role_that_the_user_gave_is_final(searched):
    with pytest.raises(rs.InputError, match=r"^It fails\.$"):
        searched(needs_no_symbol, columns={"symbol": "symbol"})


def test_the_next_candidate_comes_before_no_column(searched):
    def outcome(roles, options, rows):
        if roles.get("date") == "date":
            raise contradiction("It fails.", suspects=["date"])
        return str(roles.get("date"))

    assert searched(outcome).result == "timestamp"


def test_readings_that_differ_are_listed(searched):
    def outcome(roles, options, rows):
        if roles == {"date": "date", "symbol": "symbol"}:
            raise rs.InputError("It fails.")
        return str(roles)

    with pytest.raises(rs.InputError) as refused:
        searched(outcome)
    offered = [remedy.options["columns"] for remedy in refused.value.remedies]
    assert offered == [{"date": "timestamp"}, {"symbol": None}]


def test_only_advice_that_works_is_printed_and_the_next_question_with_it(searched):
    def outcome(roles, options, rows):
        if "units" not in options:
            raise refusal("Which?", *((f"for {each}", {"units": each}) for each in ("odd", "bad", "good")))
        if options["units"] == "bad":
            raise rs.InputError("It fails.")
        if options["units"] == "good" and "spot" not in options:
            raise question("it has no spot.", Remedy("Pass ", {"spot": ...}, "."), stand_ins={"spot": 1})
        return options["units"]

    with pytest.raises(rs.InputError, match="no spot") as refused:
        searched(outcome)
    assert [remedy.options for remedy in refused.value.remedies] == [{"units": "good"}, {"spot": ...}]
