"""A trace's bytes: from a file, a pipe or standard input, and decompressed."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, cast

from cellgauge.errors import InputError

STDIN = Path("-")
BLOCK_BYTES = 2**20  # larger blocks cost more in memory than they save in calls

_UNPACKERS: dict[bytes, Callable[[BinaryIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_UNSUPPORTED = {b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc\xaf": "7-Zip", b"Rar!": "RAR"}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class Source:
    """One file, read once from start to end. Damage to its compression ends it early."""

    def __init__(self, path: Path, file: io.BufferedReader, stack: ExitStack) -> None:
        self.name = "standard input" if path == STDIN else str(path)
        self.damage: str | None = None
        self._file = file
        self._stream = self._unpacked(stack)
        self.plain_path = path if self._stream is file and path.is_file() else None
        self._unread = io.BytesIO()
        self.head = self.read(BLOCK_BYTES)
        self._unread = io.BytesIO(self.head)

    @property
    def position(self) -> int:
        """How much of the file, as it is stored, has been read."""
        return self._file.tell() if self._file.seekable() else 0

    def read(self, size: int) -> bytes:
        """`size` bytes; fewer only at the end."""
        parts = [self._unread.read(size)]
        size -= len(parts[0])
        try:
            # read1, because read drops what it has unpacked when it comes to damage.
            while size and not self.damage and (part := self._stream.read1(size)):
                parts.append(part)
                size -= len(part)
        except _DAMAGE as error:
            if self._stream is self._file:
                raise InputError(f"{self.name}: reading failed: {error}. Check the disk.") from None
            self.damage = str(error)
        return b"".join(filter(None, parts))

    def blocks(self) -> Iterator[bytes]:
        while block := self.read(BLOCK_BYTES):
            yield block

    def _unpacked(self, stack: ExitStack) -> io.BufferedIOBase:
        magic = self._file.peek(8)
        for mark, unpack in _UNPACKERS.items():
            if magic.startswith(mark):
                return cast(io.BufferedIOBase, stack.enter_context(unpack(self._file)))
        for mark, kind in _UNSUPPORTED.items():
            if magic.startswith(mark):
                raise InputError(f"{self.name}: {kind} archives are not read. Unpack it first.")
        return self._zip_member(stack) if magic.startswith(b"PK\3\4") else self._file

    def _zip_member(self, stack: ExitStack) -> io.BufferedIOBase:
        try:
            archive = stack.enter_context(zipfile.ZipFile(self._file))
            names = [n for n in archive.namelist() if not (n.endswith("/") or "__MACOSX" in n)]
            if len(names) == 1:
                return cast(io.BufferedIOBase, stack.enter_context(archive.open(names[0])))
        except (*_DAMAGE, RuntimeError, ValueError) as error:
            raise InputError(f"{self.name}: cannot unzip it: {error}. Unpack it first.") from None
        if "[Content_Types].xml" in names:
            raise InputError(f"{self.name}: a workbook, not a trace. Give the logger's own file.")
        raise InputError(f"{self.name}: a zip of {len(names)} files. Unpack it, and name each.")


@contextmanager
def open_source(path: Path) -> Iterator[Source]:
    with ExitStack() as stack:
        try:
            file = os.fdopen(os.dup(sys.stdin.fileno()), "rb") if path == STDIN else path.open("rb")
            source = Source(path, stack.enter_context(file), stack)
        except OSError as error:
            raise unreadable(path, error) from None
        yield source


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot read the trace: {error.strerror}. Check the path.")
