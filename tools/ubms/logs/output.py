"""What the commands that read a log write: a file made from it, and notes on how it was read."""

import sys
from collections.abc import Iterable
from pathlib import Path

from ubms.base.errors import BadInput
from ubms.base.files import make_folder, write_atomically


def check_target(target: Path | None, *others: Path | None) -> None:
    """Before the work starts. A slip of the hand must not replace a measurement."""
    if target is None:
        return
    if target.is_dir():
        raise BadInput(f"{target}: is a folder; name the file to write")
    for other in filter(None, others):
        if (
            target.resolve() == other.resolve()
            or target.exists()
            and other.exists()
            and target.samefile(other)
        ):
            raise BadInput(f"{target}: would replace {other}; name another file")


def save(target: Path, data: bytes) -> None:
    make_folder(target.parent)
    try:
        if target.is_symlink() or target.exists() and not target.is_file():  # such as /dev/stdout
            target.write_bytes(data)
        else:
            write_atomically(target, data)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise BadInput(f"{target}: {error.strerror}") from None


def tell_notes(path: Path, notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {path}: {note}", file=sys.stderr)
