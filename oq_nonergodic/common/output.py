"""Writing files whole or not at all, with users' text kept as text."""

import csv
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from oq_nonergodic.common.errors import InputError

if TYPE_CHECKING:
    from oq_nonergodic.common.arrays import Array

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse an output path before long work rather than after it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder: give the name of a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: create the folder {target.parent} first.")
    if target.exists() and not target.is_file():
        raise InputError(f"{target} is not a regular file: give the name of a file to write.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {target}: choose a folder that you may write to.")


def check_output(output: str | os.PathLike[str], *inputs: str | os.PathLike[str] | None) -> None:
    """Refuse, before any work, an output that cannot be written or that is one of the inputs."""
    check_writable(output)
    for path in inputs if os.path.exists(output) else ():
        if path and os.path.exists(path) and os.path.samefile(path, output):
            raise InputError(f"{output} is also an input, and would be lost: choose another name.")


def check_folder(folder: str | os.PathLike[str], contents: str) -> None:
    """Refuse a file where a folder is to be made or filled with `contents`."""
    if os.path.exists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder} is a file: give a folder for {contents}.")


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch path that replaces `path` only if the block ends without an error."""
    check_writable(path)
    target = Path(path).resolve()
    scratch = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield scratch
        with open(scratch, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path} ({error.strerror or error}): free some space or choose another "
            "place. Any earlier file of that name is intact."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)


def as_text(cell: str) -> str:
    """`cell`, behind an apostrophe if a spreadsheet would run it as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def from_text(cell: str) -> str:
    """The inverse of `as_text`, so that our own CSV files read back unchanged."""
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write a UTF-8 table atomically. NaN becomes an empty cell."""
    with atomic_path(path) as scratch, open(scratch, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def write_columns(path: str | os.PathLike[str], columns: Mapping[str, "Array"]) -> None:
    """As `write_csv`, from named columns."""
    write_csv(path, list(columns), zip(*(v.tolist() for v in columns.values()), strict=True))


def _cell(value: object) -> object:
    if isinstance(value, str):
        return as_text(value)
    return "" if value != value else value
