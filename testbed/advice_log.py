"""Record the advice that the public readers give while a test runs, and follow it when the test has finished.

Every refusal is followed in Python. The same few wordings of advice recur in hundreds of tests, so to save time, a
note, or a refusal on the command line, is followed only on the first files that have its wording. Set
ROUGHSTATS_ALL_ADVICE=1 to follow everything.
"""

import functools
import hashlib
import inspect
import os
import re
import shutil
from collections import Counter, defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import roughstats as rs
from roughstats.errors import message_of
from roughstats.readers.opening import expand_paths
from roughstats.readers.table import table
from roughstats.readers.table.isolation import decode_in_subprocess
from testbed.following import READERS, Follower, Outcome, Reading, given, notes_of, printed_keywords

FOLLOWS_ALL = bool(os.environ.get("ROUGHSTATS_ALL_ADVICE"))
_FILES_FOR_A_NOTE = 2


@functools.lru_cache(maxsize=64)
def _decoded(*arguments):
    try:
        return Outcome(decode_in_subprocess(*arguments))
    except rs.InputError as error:
        return Outcome(error=message_of(error))


def _decoding_once():
    """Return a patch under which a binary file is decoded once, since each decoding starts a new process."""

    def decode(*arguments):
        sheet, error = _decoded(*arguments)
        if error is not None:
            raise rs.InputError(error)
        return sheet._replace(notes=list(sheet.notes))

    return mock.patch.object(table, "decode_in_subprocess", decode)


class AdviceLog:
    """The advice of one test session. Files under `temporary` may be overwritten, so they are copied to `folder`."""

    def __init__(self, folder, temporary):
        self._folder = folder
        self._temporary = temporary
        self._followed = set()
        self._note_counts = Counter()
        self._start_afresh()

    def _start_afresh(self):
        self._pending = []  # pairs of a reading and one of its notes, or None for a refusal
        self._followers = defaultdict(Follower)  # by the paths that they read

    @contextmanager
    def recording(self, trusts_results):
        """Record the calls of the public readers. With `trusts_results`, those calls are not repeated later."""
        self._start_afresh()
        with ExitStack() as patches:
            if trusts_results:
                patches.enter_context(_decoding_once())
            for name in READERS:
                patches.enter_context(mock.patch.object(rs, name, self._recorder(name, trusts_results)))
            yield

    def follow_all(self):
        """Follow the advice that was recorded, and raise an AssertionError if some of it fails."""
        with _decoding_once():
            for reading, note in self._pending:
                self._follow(reading, note)
        self._start_afresh()

    def _follow(self, reading, note):
        follower = self._followers[reading.paths]
        follower.uses_commands = note is not None or self.is_due(
            reading.reader, follower.outcome(reading).error or ""
        )
        if note is None:
            follower.endings(reading)
        elif follower.outcome(reading).error is None:
            for own in notes_of(follower.outcome(reading).result):
                if _wording(own) == _wording(note):
                    follower.check_note(reading, own)

    def is_due(self, reader, note):
        """Return whether this note's or message's advice should be followed now, and count it if so."""
        if not printed_keywords(note):
            return False
        self._note_counts[reader, _wording(note)] += 1
        return FOLLOWS_ALL or self._note_counts[reader, _wording(note)] <= _FILES_FOR_A_NOTE

    def _recorder(self, name, trusts_results):
        read = READERS[name]

        @functools.wraps(read)
        def record(*arguments, **options):
            try:
                result = read(*arguments, **options)
            except rs.InputError as error:
                self._record(name, arguments, options, Outcome(error=message_of(error)), trusts_results)
                raise
            self._record(name, arguments, options, Outcome(result), trusts_results)
            return result

        return record

    def _record(self, name, arguments, options, outcome, trusts_results):
        if outcome.error is not None:
            messages = [None] if printed_keywords(outcome.error) else []
        elif name == "read_surfaces":  # its surfaces are built only on request, which some tests count on
            messages = []
        else:
            messages = [note for note in notes_of(outcome.result) if self.is_due(name, note)]
        if not messages and (outcome.error is not None or not self._pending):
            return

        keywords = dict(zip(inspect.signature(READERS[name]).parameters, arguments, strict=False)) | options
        paths = tuple(self._lasting(path) for path in expand_paths(keywords.pop("path")))
        reading = Reading(name, paths, keywords)
        follower = self._followers[paths]
        if trusts_results:
            follower.remember(reading, outcome)
        if outcome.error is None:  # the options with which a test reads a file are what its user knows
            follower.known |= given(keywords)
        for message in messages:
            if (str(reading), message) not in self._followed:
                self._followed.add((str(reading), message))
                self._pending.append((reading, message))

    def _lasting(self, path):
        """Return the path of a file with the same name and content, which stays as it is until the test has ended."""
        path = Path(path).expanduser().resolve()
        if not path.is_relative_to(self._temporary.resolve()):
            return str(path)
        # The folder's name is kept too, since it may name the symbol.
        copy = (
            self._folder / hashlib.sha256(path.read_bytes()).hexdigest()[:12] / path.parent.name / path.name
        )
        copy.parent.mkdir(parents=True, exist_ok=True)
        return str(shutil.copyfile(path, copy))


def _wording(note):
    """Return the text of a note's advice without its names and numbers."""
    return re.sub(r"'[^']*'|\d+", "", " ".join(map(str, getattr(note, "remedies", ()))))
