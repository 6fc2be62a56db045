"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import gzip
import io
import os
import re
import secrets
import stat
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epidsl.diagnostics import Code, Place, error

MAX_BYTES = 500_000_000

_GZIP = b"\x1f\x8b"
_XML_ENCODING = re.compile(rb"""<\?xml[^>]{,100}encoding=["']([\w-]+)""")
# Signs that Windows-1252 would garble a text: accents in UTF-8, or a word in another script.
_NOT_WESTERN = re.compile(rb"\xc3[\x80-\xbf]|\xe2\x80|[\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_SURROGATE = re.compile("[\ud800-\udfff]")
_LOOK_ALIKES = {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " "}
# UTF-32's mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, place: Place | None = None) -> bytes:
    """The content of a file, unpacked if it is gzipped. `place` is where a model asked for it."""
    try:
        if path.exists() and not path.is_file():
            raise error(Code.UNREADABLE_FILE, f"cannot read {path}: it is not a file", place)
        check_length(path.stat().st_size, path, place)
        data = path.read_bytes()
        if not data.startswith(_GZIP):
            return data
        with gzip.open(io.BytesIO(data)) as stream:  # measured first, since it may be huge
            check_length(stream.seek(MAX_BYTES + 1), path, place)
        return gzip.decompress(data)
    except (OSError, ValueError, EOFError, zlib.error) as fault:
        cause = getattr(fault, "strerror", None) or fault
        hint = "" if place else "check the path"
        raise error(Code.UNREADABLE_FILE, f"cannot read {path}: {cause}", place, hint) from None


def check_length(length: int, path: Path, place: Place | None) -> None:
    if length > MAX_BYTES:
        message = f"{path} holds more than {MAX_BYTES / 1e6:,.0f} MB, which is the limit"
        raise error(Code.TOO_LARGE, message, place, "keep only the rows and columns that you need")


def read_text(path: Path, place: Place | None = None) -> str:
    return decode(read_bytes(path, place), path, place)


def decode(data: bytes, path: Path, place: Place | None, encoding: str | None = None) -> str:
    try:
        text = _decoded(data, encoding)
    except LookupError:
        hint = 'name one such as "utf-8", "cp1250" or "shift_jis"'
        raise error(Code.BAD_OPTION, f"{path} is given an unknown encoding", place, hint) from None
    except UnicodeDecodeError as fault:
        if b"\0" not in data:
            line = data.count(b"\n", 0, fault.start) + 1
            message = f"line {line} of {path} has a character that is not in {encoding or 'UTF-8'}"
            hint = "save it in UTF-8"
            if place is not None:  # so it is a table, and not a model
                hint += ', or give read() the argument encoding = "cp1250" or the like'
            raise error(Code.UNREADABLE_FILE, message, place, hint) from None
        text = None
    except ValueError:
        text = None
    if text is None or "\0" in text or (not text.isascii() and _SURROGATE.search(text)):
        message = f"{path} is not a text file" + (f" in {encoding}" if encoding else "")
        raise error(Code.UNREADABLE_FILE, message, place, "save it as plain text in UTF-8")
    return normalise(text.rstrip("\x1a"))  # which ends a file under DOS


def normalise(text: str) -> str:
    """One kind of line end, space and accent, so that labels that look equal are equal."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    for sign, plain in _LOOK_ALIKES.items():
        text = text.replace(sign, plain)
    return unicodedata.normalize("NFC", text)


def _decoded(data: bytes, encoding: str | None) -> str | None:
    marked = (name for mark, name in _MARKS if data.startswith(mark))
    if encoding := next(marked, encoding):
        return data.decode(encoding)
    if b"\0" in data:
        # In UTF-16 with no mark, digits and separators show which byte of a pair is the high one.
        even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
        is_text = 10 * abs(even - odd) > min(len(data), 2000)
        return data.decode("utf-16-be" if even > odd else "utf-16-le") if is_text else None
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        if declared := _XML_ENCODING.match(data):
            return data.decode(declared[1].decode())
        if _NOT_WESTERN.search(data):
            raise
        return data.decode("cp1252")


def check_writable(path: Path) -> None:
    """Fail now, rather than after a long run, where a file plainly cannot be written."""
    if path.is_dir():
        raise error(Code.UNWRITABLE_FILE, f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise error(Code.UNWRITABLE_FILE, f"cannot write {path}: there is no folder {path.parent}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path`, and its permissions, if all ends well."""
    check_writable(path)
    target = path.resolve()  # write through a link instead of replacing it
    if target.exists() and not target.is_file():
        raise error(Code.UNWRITABLE_FILE, f"cannot write {path}: it is not an ordinary file")
    scratch = target.with_name(f".{secrets.token_hex(6)}.{target.name}")
    try:
        old = target.stat() if os.name == "posix" and target.exists() else None
        if old:
            scratch.touch(0o600)  # so that a private file is never open to others
        yield scratch
        if old:
            _keep_permissions(old, scratch)
        scratch.replace(target)
    except OSError as fault:
        cause = os.strerror(fault.errno) if fault.errno else fault
        raise error(Code.UNWRITABLE_FILE, f"cannot write {path}: {cause}") from None
    finally:
        if scratch.exists():
            scratch.unlink()


def _keep_permissions(old: os.stat_result, path: Path) -> None:
    """As far as this user and the file system allow."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError):
            os.chown(path, owner, group)
    with suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))
