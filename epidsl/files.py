"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import os
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from epidsl.diagnostics import Code, Place, error

# UTF-32's mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, place: Place | None = None) -> str:
    """The text of a file. `place` is where a model asked for it."""
    try:
        if path.exists() and not path.is_file():
            raise error(Code.UNREADABLE_FILE, f"cannot read {path}: it is not a file", place)
        return normalise(_decode(path.read_bytes()))
    except UnicodeError:
        hint = "save it as plain text in UTF-8"
        raise error(Code.UNREADABLE_FILE, f"{path} is not a text file", place, hint) from None
    except (OSError, ValueError) as fault:
        cause = getattr(fault, "strerror", None) or fault
        raise error(Code.UNREADABLE_FILE, f"cannot read {path}: {cause}", place) from None


def normalise(text: str) -> str:
    """One kind of line end, and composed accents, so that equal labels compare equal."""
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data:
        from charset_normalizer import from_bytes

        guess = from_bytes(data, cp_isolation=["utf_16_le", "utf_16_be"]).best()
        if guess is None or "\0" in str(guess):
            raise UnicodeError
        return str(guess)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252")


def check_writable(path: Path) -> None:
    """Fail now, rather than after a long run, where a file plainly cannot be written."""
    if path.is_dir():
        raise error(Code.UNWRITABLE_FILE, f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise error(Code.UNWRITABLE_FILE, f"cannot write {path}: there is no folder {path.parent}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` if the block ends well."""
    check_writable(path)
    target = path.resolve()  # write through a link instead of replacing it
    if target.exists() and not target.is_file():
        raise error(Code.UNWRITABLE_FILE, f"cannot write {path}: it is not an ordinary file")
    scratch = target.with_name(f".{secrets.token_hex(6)}.{target.name}")
    try:
        yield scratch
        scratch.replace(target)
    except OSError as fault:
        cause = os.strerror(fault.errno) if fault.errno else fault
        raise error(Code.UNWRITABLE_FILE, f"cannot write {path}: {cause}") from None
    finally:
        if scratch.exists():
            scratch.unlink()
