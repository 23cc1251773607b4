"""From a file, packed or not, to the bytes of one table, and from those to text."""

import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path, PurePosixPath
from typing import IO

from oq_nonergodic.common import limits
from oq_nonergodic.common.errors import InputError, notice

DAMAGE = (OSError, EOFError, ValueError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)

_GZIP, _ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
_MOST_LAYERS = 3
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".gz", ".parquet"}
# ESM's archive holds tables of acceleration, displacement and Fourier spectra.
_ESM_ACCELERATIONS = re.compile(r"flatfile.*_SA\.csv$", re.IGNORECASE)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF file",
    b"BZh9": "packed with bzip2",
    b"\xfd7zXZ": "packed with xz",
    b"7z\xbc\xaf": "packed with 7-Zip",
}
# The UTF-32 marks start with the UTF-16 ones, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_stated_encoding: ContextVar[str | None] = ContextVar("encoding", default=None)


@contextmanager
def text_in(encoding: str | None) -> Iterator[None]:
    """Within this, text that is not plainly Unicode is read in `encoding`; None changes nothing."""
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        raise InputError(
            f"--encoding {encoding} is not known: give a name such as cp1254 or shift_jis."
        ) from error
    token = _stated_encoding.set(encoding or _stated_encoding.get())
    try:
        yield
    finally:
        _stated_encoding.reset(token)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            limits.check(limits.UNPACKED_BYTES, path.stat().st_size, str(path))
            return _read_within_limit(file, str(path))
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}): check its path.") from error


def unpacked(content: bytes, name: str) -> bytes:
    """The text or workbook inside any gzip and zip layers, told by content and not by name."""
    try:
        for _ in range(_MOST_LAYERS):
            if content.startswith(_GZIP):
                # The last four bytes state the size, which spares unpacking most oversized files.
                stated = int.from_bytes(content[-4:], "little")
                if stated <= 1032 * len(content):
                    limits.check(limits.UNPACKED_BYTES, stated, f"{name}, unpacked,")
                content = _read_within_limit(gzip.open(io.BytesIO(content)), name)  # type: ignore[arg-type]  # noqa: SIM115
            elif content.startswith(_ZIP):
                with zipfile.ZipFile(io.BytesIO(content)) as archive:
                    if "xl/workbook.xml" in archive.namelist():
                        size = sum(member.file_size for member in archive.infolist())
                        limits.check(limits.UNPACKED_BYTES, size, f"{name}, unpacked,")
                        return content
                    content = _table_in(archive, name)
            else:
                return content
    except InputError:
        raise
    except (*DAMAGE, RuntimeError) as error:
        raise damaged_archive(name) from error
    raise InputError(f"{name} is packed too many times over: unpack it.")


def damaged_archive(name: str) -> InputError:
    return InputError(
        f"{name} is a truncated, damaged or encrypted archive: download it again, or unpack it."
    )


def is_workbook(content: bytes) -> bool:
    """For content that is already `unpacked`."""
    return content.startswith(_ZIP)


def decoded(content: bytes, name: str) -> str:
    """Text with plain line ends, from UTF-8, UTF-16, UTF-32 or a code page."""
    for start, what in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"{name} is {what}: give a table as CSV, xlsx, gzip or zip.")
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{name} is not whole {encoding} text: save it as UTF-8.") from error
        text = _not_unicode(content.removeprefix(codecs.BOM_UTF8), name)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not text: give a table as CSV, xlsx, gzip or zip.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def _not_unicode(content: bytes, name: str) -> str:
    if stated := _stated_encoding.get():
        try:
            return content.decode(stated)
        except UnicodeError as error:
            raise InputError(
                f"{name} is not {stated} text: give another --encoding, or save it as UTF-8."
            ) from error
    if b"\0" not in content:
        notice(
            f"{name} is not UTF-8 and is read as Windows-1252: if names look wrong, save it as "
            "UTF-8, or give its --encoding, such as cp1254 or shift_jis."
        )
    return _with_code_page(content)


def _with_code_page(content: bytes) -> str:
    """Windows-1252, but only for the stray bytes of a file that is mostly UTF-8."""

    def legacy(part: bytes) -> str:
        return part.decode("cp1252", "backslashreplace")

    text = content.decode("utf-8", "surrogateescape")
    if len(content) - len(text) < len(_STRAY_BYTE.findall(text)):
        return legacy(content)
    return _STRAY_BYTE.sub(lambda stray: legacy(stray[0].encode(errors="surrogateescape")), text)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _table_in(archive: zipfile.ZipFile, name: str) -> bytes:
    paths = {member: PurePosixPath(member.filename) for member in archive.infolist()}
    if "mimetype" in archive.namelist():
        raise InputError(f"{name} is an OpenDocument file: save it as CSV or xlsx.")
    files = [
        m
        for m, path in paths.items()
        if not m.filename.endswith("/") and not path.name.startswith(".")
    ]
    tables = [m for m in files if paths[m].suffix.lower() in _TABLE_SUFFIXES] or files
    tables = [m for m in tables if paths[m].suffix.lower() != ".txt"] or tables
    tables = [m for m in tables if _ESM_ACCELERATIONS.search(m.filename)] or tables
    if len(tables) != 1:
        listed = ", ".join(member.filename for member in tables[:5]) or "no file"
        raise InputError(f"{name} holds {listed}: unpack it and give the one table that you mean.")
    limits.check(limits.UNPACKED_BYTES, tables[0].file_size, f"{name}, unpacked,")
    with archive.open(tables[0]) as member:
        return _read_within_limit(member, name)


def _read_within_limit(stream: IO[bytes], name: str) -> bytes:
    """In pieces, since a pipe states no size and an archive may state a false one."""
    content = io.BytesIO()
    while piece := stream.read(2**24):
        limits.check(limits.UNPACKED_BYTES, content.tell() + len(piece), f"The start of {name}")
        content.write(piece)
    return content.getvalue()
