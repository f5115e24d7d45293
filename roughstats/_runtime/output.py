"""Output files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from roughstats._arguments.types import FilePath
from roughstats.errors import InputError

# A scratch file keeps this many characters from the end of the name: enough for its suffixes, and few enough to stay
# within a file system's limit.
_KEPT_OF_NAME = 50


def check_output(path: FilePath, inputs: Iterable[FilePath | None] = ()) -> None:
    """Raise InputError if `path` is a folder, lies in a folder that does not exist, or is the same file as an input.

    This lets a command refuse before it does any work. Nothing is written, and any None among the `inputs` is skipped.
    """
    target = Path(path).expanduser()
    with writing(path):
        is_folder = target.is_dir()
    if is_folder:
        raise InputError(f"{target} is a folder. Give the name of a file to write.")
    if not target.parent.is_dir():
        raise InputError(
            f"Cannot write {target}: the folder {target.parent} does not exist. Create it first."
        )
    sources = [Path(source).expanduser() for source in inputs if source is not None]
    if target.exists() and any(source.exists() and target.samefile(source) for source in sources):
        raise InputError(f"{target} is an input of this run. Choose another name for the output.")


@contextmanager
def whole_file(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path for the block to write, and move that file to `path` if the block succeeds.

    The scratch file is hidden beside the target, and has the same suffixes, by which writers choose a format. It is
    removed if the block fails. A file that is replaced keeps its permissions. An OSError becomes an InputError.
    """
    check_output(path)
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is not an ordinary file. Give the name of a file to write.")
    scratch = target.with_name(f".{secrets.token_hex(4)}-{target.name[-_KEPT_OF_NAME:]}")
    try:
        with writing(path):
            # The file that is replaced may be private, so only the owner may read the scratch file while it is written.
            if target.exists():
                scratch.touch(0o600)
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            with suppress(FileNotFoundError):
                shutil.copymode(target, scratch)
            scratch.replace(target)
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def writing(
    path: FilePath, remedy: str = "Free some space, or choose another name or folder."
) -> Iterator[None]:
    """Turn an OSError inside the block into an InputError that names the path and gives the remedy."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from None


def scratch_space() -> AbstractContextManager[None]:
    """Return the `writing` context for temporary files, whose remedy is about TMPDIR."""
    return writing("a scratch file", "Free some space, or set TMPDIR to another folder.")


def write_text(path: FilePath, text: str) -> None:
    with whole_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
