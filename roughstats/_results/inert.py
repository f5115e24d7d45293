"""Text from a file, made harmless."""

import re

# Control codes other than the newline, the codes that change the direction of text, and surrogates.
_CODES = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def inert(text: str) -> str:
    """Return text with its control and direction codes spelled out, so that they cannot act on a terminal or a page.

    Such codes can come from a symbol or a file's name. The surrogates that stand for bytes of a name in another
    encoding are spelled out too, because they cannot be written to a file.
    """
    return _CODES.sub(lambda code: code[0].encode("unicode_escape").decode(), text)
