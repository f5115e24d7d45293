"""Text from a file, made harmless."""

import re

_CODES = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def inert(text: str) -> str:
    """Control and direction codes in a symbol or a file's name are spelled out, so that they act on nothing.

    So are the surrogates that stand for bytes of a file's name in another encoding, since no file can hold them.
    """
    return _CODES.sub(lambda code: code[0].encode("unicode_escape").decode(), text)
