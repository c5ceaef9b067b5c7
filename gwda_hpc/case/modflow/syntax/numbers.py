"""Numbers as Fortran reads them."""

import re
import warnings

import numpy as np

from gwda_hpc.arrays import Floats, Mask

# The exponent's letter may be D or Q, or be left out before a sign. A slash ends the number.
_NUMBER = re.compile(
    r"(?:(\d+)\*)?(?:([-+]?(?:\d+\.?\d*|\.\d+))(?:(?:[edq]|(?=[-+]))([-+]?\d+))?|([-+]?(?:nan|inf|infinity)))(?:/.*)?",
    re.IGNORECASE | re.ASCII,
)
_COMMENT = re.compile(rb"(?:#|!|//)[^\n]*")
_PLAIN = bytes.maketrans(b"dD,", b"ee ")


def repeated_number(word: str) -> tuple[int, float] | None:
    """The count and the value of a word such as 1.5D-3, 1.5-3 or 20*1.5. None unless it is a number."""
    if not (match := _NUMBER.fullmatch(word)):
        return None
    count, mantissa, exponent, special = match.groups()
    return int(count or 1), float(special or f"{mantissa}e{exponent or 0}")


def number(word: str) -> float | None:
    """The value of a word that stands for one number, where a repeat count has no effect."""
    found = repeated_number(word)
    return found[1] if found else None


def plain(data: bytes) -> bytes:
    """Rewrite text so that NumPy can read its usual numbers: without comments, commas or D exponents."""
    if any(mark in data for mark in (b"#", b"!", b"/")):
        data = _COMMENT.sub(b"", data)
    return data.translate(_PLAIN) if any(mark in data for mark in (b"d", b"D", b",")) else data


def in_bulk(data: bytes, dtype: type = float) -> Floats | None:
    """All the numbers of plain text. None if it holds anything else, which must then be read word by word."""
    if not data or data.isspace():
        return np.empty(0, dtype)
    try:
        with warnings.catch_warnings(action="error"):  # NumPy 1 only warns where it stops early
            return np.fromstring(data, dtype, sep=" ")
    except (DeprecationWarning, ValueError):
        return None


def is_whole(values: Floats) -> Mask:
    """Which values fit Fortran's integers."""
    return (abs(values) < 2**31) & (values == np.rint(values))
