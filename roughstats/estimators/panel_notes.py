"""The notes of a panel, condensed from those of its symbols so that they fit on one screen.

A note is a string that may carry a kind and figures, which `as_finding` reads. `note_order` shows the note of kind
`READ` first, and prints those of kind `ROUTINE` only on request.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence

from roughstats._results.findings import (
    FAILED_CHECK,
    READ,
    ROUTINE,
    Finding,
    about,
    as_finding,
    fact_of,
    of_kind,
    restated,
)
from roughstats._results.note_order import topic_of
from roughstats._results.words import counted, dropped_rows_text, in_words

NotesBySymbol = Sequence[tuple[str, Sequence[str]]]


def notes_by_symbol(by_symbol: NotesBySymbol) -> list[str]:
    """Return a line on what was read, and then each distinct note once, headed by the symbols that have it.

    `by_symbol` has each symbol's name and notes. Three sorts of note are marked as routine: each symbol's own account
    of what was read, the failed checks, which the table already shows, and a note on a topic that another symbol's
    note has already raised. The first note on a topic counts those other symbols.
    """
    symbols_by_note = defaultdict(list)
    symbols_by_topic = defaultdict(set)
    for name, own_notes in by_symbol:
        for note in own_notes:
            symbols_by_note[note].append(name)
            symbols_by_topic[topic_of(note)].add(name)

    panel_account = _panel_account(by_symbol)
    notes: list[str] = [] if panel_account is None else [panel_account]
    has_read_line = panel_account is not None
    first_symbol_by_topic: dict[tuple[str, str], str] = {}
    for note, names in symbols_by_note.items():
        kind = as_finding(note).kind
        topic = topic_of(note)
        headed = about(in_words(names), note)
        if kind == READ and not has_read_line:
            notes.append(note)
            has_read_line = True
        elif kind in (READ, FAILED_CHECK, ROUTINE):
            notes.append(of_kind(ROUTINE, headed))
        elif topic not in first_symbol_by_topic:
            first_symbol_by_topic[topic] = names[0]
            others = len(symbols_by_topic[topic] - set(names))
            notes.append(_with_count_of_others(headed, others))
        elif first_symbol_by_topic[topic] in names:  # two notes of one symbol are about different things
            notes.append(headed)
        else:
            notes.append(of_kind(ROUTINE, headed))
    return notes


def _with_count_of_others(note: str, others: int) -> str:
    """Return the note with a sentence on how many other symbols have a note on the same topic, if any do."""
    if not others:
        return note
    subject = counted(others, "other symbol has", "other symbols have")
    return restated(note, f"{fact_of(note)} {subject} a similar note.")


def _panel_account(by_symbol: NotesBySymbol) -> Finding | None:
    """Return one note on what was read for the whole panel, or None unless several symbols came from a reader.

    A reader's account has the figures "what", "rows", "noun", "span" and "dropped". A symbol that was joined from
    several files has an account of the whole series first, and then one of each file.
    """
    accounts = []
    dropped: Counter[str] = Counter()
    for _, own_notes in by_symbol:
        findings = map(as_finding, dict.fromkeys(own_notes))
        own_accounts = [note for note in findings if note.kind == READ and "rows" in note.figures]
        accounts += own_accounts[:1]
        for account in own_accounts:
            dropped.update(account.figures["dropped"])
    if len(accounts) < 2:
        return None

    first = accounts[0]
    noun = first.figures["noun"]
    row_counts = [account.figures["rows"] for account in accounts]
    size = f"{counted(max(row_counts), noun)} each"
    if min(row_counts) < max(row_counts):
        size = f"{min(row_counts):,} to {size}"
    # The dates are in ISO format, so they sort as text. A series without dates has an empty span.
    dates = [date for account in accounts for date in account.figures["span"]]
    span = f"{min(dates)} to {max(dates)}" if dates else "no dates"
    fact = (
        f"Read {counted(len(accounts), 'symbol')}: {size}, {span}; dropped {dropped_rows_text(dropped, noun)}. "
        f"The first symbol is {first.figures['what']}."
    )
    return Finding(READ, fact, *first.remedies)
