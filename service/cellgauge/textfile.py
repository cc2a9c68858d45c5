"""Text files as editors and spreadsheets really save them."""

import codecs
import re
from pathlib import Path

from cellgauge.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes give away, by a byte-order mark or UTF-16's zeros."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:64:2], head[1:64:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros and zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return encoding
    return None


def likely_code_page(raw: bytes) -> str:
    """Chinese text has its high bytes in runs; Western text has them one at a time."""
    beyond_ascii = re.sub(r"[\0-\x7f]+", "", raw.decode(errors="replace"))
    if 5 * beyond_ascii.count("\ufffd") < len(beyond_ascii):
        return "utf-8"  # with a stray byte
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", raw)]
    return "gb18030" if sum(n for n in runs if n > 1) > 4 * runs.count(1) else "cp1252"


def decode(raw: bytes, code_page: str = "cp1252") -> str:
    """Text with plain line ends. What is neither marked nor UTF-8 is taken to be in `code_page`."""
    if encoding := marked_encoding(raw):
        text = raw.decode(encoding, errors="replace")
    else:
        try:
            text = raw.decode("utf-8")
        except UnicodeDecodeError:
            text = raw.decode(code_page, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, what: str, limit_mb: int) -> bytes:
    """A whole file, or an error that calls it `what` ("config", "DBC")."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit_mb * 2**20 + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the {what}: {error.strerror}. Check the path."
        ) from None
    if len(raw) > limit_mb * 2**20:
        raise InputError(f"{path}: over the {limit_mb} MB limit for a {what}. Check the path.")
    return raw
