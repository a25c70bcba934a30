"""Write files whole or not at all, and keep users' text from turning into spreadsheet formulas."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from blocks.errors import DataError

PathLike = str | os.PathLike[str]


@contextmanager
def whole_file(path: PathLike) -> Iterator[BinaryIO]:
    """Open a draft that replaces `path` only once it is complete. Missing folders are made."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, "xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise DataError(f"cannot write {os.fspath(path)}: {error.strerror or error}.") from error


def write_text(path: PathLike, text: str) -> None:
    """Write `text` as UTF-8, whole or not at all."""
    with whole_file(path) as file:
        file.write(text.encode())


def spreadsheet_text(text: str) -> str:
    """Return a CSV cell that a spreadsheet shows as text: an apostrophe goes before a formula's sign."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
