"""The width of text. The command line needs this before it has loaded pandas."""

import textwrap

WIDTH = 100


def wrapped(paragraph: str, width: int | None) -> str:
    """Return a paragraph in lines of at most `width`. A long word, such as a flag, is never split."""
    if width is None:
        return paragraph
    return textwrap.fill(paragraph, width, break_long_words=False, break_on_hyphens=False)
