"""The one place where users' files are opened and decoded."""

import codecs
import re
from pathlib import Path

from gwda_hpc.errors import InputError, suggest, warn
from gwda_hpc.formats.reading_once import note_content, once

MOST_BYTES = 256 << 20


def require_file(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file")
    if not path.exists():
        siblings = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        advice = suggest(path.name, siblings)
        raise InputError(f"{path} does not exist" + (f"; {advice}" if advice.startswith("did") else ""))


def require_size(path: Path) -> None:
    require_file(path)
    if (size := path.stat().st_size) > MOST_BYTES:
        raise InputError(
            f"{path} has {size >> 20} MB, and text is read up to {MOST_BYTES >> 20}; "
            "split or thin a table, and save an array as .npy"
        )


def read_bytes(path: Path) -> bytes:
    """A file's content. Inside `reading_once` the file is opened only the first time."""
    return once(lambda: _content(path), "bytes", path)


def _content(path: Path) -> bytes:
    require_file(path)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    note_content(path, content)
    return content


def read_undecoded(path: Path) -> bytes:
    """Read text of any size that is nearly all numbers, as ASCII or a superset, with a line feed after each line."""
    raw = read_bytes(path)
    if (encoding := _encoding(raw)) != "utf-8-sig":
        raw = raw.decode(encoding, errors="replace").encode()
    if b"\0" in raw.rstrip(b"\0"):
        raise InputError(f"{path} is not a text file")
    raw = raw.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a")
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw if raw.endswith(b"\n") else raw + b"\n"


def read_text(path: Path, encoding: str | None = None) -> str:
    """Read a text file, with Unix line ends. By default, what is neither UTF-8 nor UTF-16 is taken as Windows-1252."""
    return once(lambda: _decoded(path, encoding), "text", path, encoding)


def _decoded(path: Path, encoding: str | None) -> str:
    require_size(path)
    raw = read_bytes(path)
    try:
        text = raw.decode(encoding or _encoding(raw))
    except LookupError:
        raise InputError(
            f"encoding: there is no '{encoding}'; a Windows code page is written as \"cp1250\""
        ) from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{path} is not {encoding}: {error}") from None
        text = raw.decode("cp1252", errors="replace")
        warn(
            f"{path} is not UTF-8 and was read as Windows-1252; if names look wrong, set 'encoding' or save it as UTF-8"
        )
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save a spreadsheet as CSV or xlsx")
    # The second is a byte-order mark that has been through a wrong code page.
    text = text.removeprefix("\ufeff").removeprefix(codecs.BOM_UTF8.decode("cp1252"))
    return re.sub(r"\r+\n|\r", "\n", text).removesuffix("\x1a")


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows by the zero that pads each Latin letter.
    for encoding, padding in ("utf-16-le", raw[1:200:2]), ("utf-16-be", raw[:200:2]):
        if padding.count(0) > 0.9 * len(padding) > 0:
            return encoding
    return "utf-8-sig"
