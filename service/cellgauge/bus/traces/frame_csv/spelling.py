"""How identifiers and bytes are written, as far as a sample of them and the DBC show."""

import re
import struct
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from cantools.database import DecodeError
from cantools.database.can import Message, Signal

from cellgauge.bus.frames import CLASSIC_BYTES, MAX_STANDARD_ID
from cellgauge.bus.traces.lines import pattern

_HEX_SIGN = pattern(r"[a-fxh]")
_GAPS = pattern(r"(?:0x|x\||[\s,;:\[\]{}()-])+")
_WRITTEN = pattern(r"[\da-fx|\s,;:\[\]{}()-]+")
_MANY_IDS = 24  # so many would not all lack a letter by chance, even where they come in blocks
_DECODED_FRAMES = 40  # of each identifier


class Bytes(NamedTuple):
    base: int
    joined: bool  # one run of digits, and not a word for each byte
    padded: bool  # with all its leading zeros, so one that is short was cut off
    reverse: bool = False

    def read(self, text: str, length: int | None) -> bytes:
        """All the bytes that are written. `length` restores the zeros that a number has lost."""
        if self.joined and not self.padded:
            number = int(text or "0", self.base)
            size = max(CLASSIC_BYTES if length is None else length, (number.bit_length() + 7) // 8)
            data = number.to_bytes(size)
        elif self.padded:
            data = bytes.fromhex(_GAPS.sub(" ", text))
        else:
            data = bytes(int(word, self.base) for word in _GAPS.split(text) if word)
        return data[::-1] if self.reverse else data


def read_id(text: str, base: int) -> int:
    return int(text.lower().replace("0x", "").rstrip("hx"), base)


def named_base(name: str) -> int | None:
    return 16 if "hex" in name.lower() else 10 if "dec" in name.lower() else None


def id_base(words: Collection[str], known_ids: Collection[int]) -> int | None:
    """From the distinct identifiers. None if they would do in either base."""
    if any(_HEX_SIGN.search(word.rstrip("xX")) or re.match(r"0\d\d", word) for word in words):
        return 16
    hits = {b: sum(read_id(word, b) in known_ids for word in words) for b in (10, 16)}
    for base, other in ((10, 16), (16, 10)):
        if hits[base] > 2 * hits[other]:
            return base
    numbers = [read_id(word, 10) for word in words]
    if any(800 <= number <= MAX_STANDARD_ID or number >= 2 * 10**7 for number in numbers):
        return 10  # in hex, too large for 11 bits or for 29
    return 10 if len(words) >= _MANY_IDS and not any(hits.values()) else None


def byte_spelling(texts: Sequence[str], base: int | None) -> Bytes | None:
    """From the rows' data. None if it would do in either base."""
    texts = list(filter(_WRITTEN.fullmatch, texts))
    rows = [[word for word in _GAPS.split(text) if word] for text in texts]
    words = [word for row in rows for word in row]
    joined = 2 * sum(len(row) == 1 and len(row[0]) > 3 for row in rows) > sum(
        len(r) > 1 for r in rows
    )
    # One word in a hundred may have been cut short, or spoilt.
    few = len(words) // 100
    padded = sum(len(word) % 2 if joined else len(word) != 2 for word in words) <= few
    if base is None:
        lettered = sum(bool(_HEX_SIGN.search(text)) for text in texts) > len(texts) // 100
        if lettered or (padded and any(word.startswith("0") for word in words)):
            base = 16
        elif any(len(word) > 16 if joined else len(word) == 3 for word in words):
            base = 10
        else:
            return None
    as_number = base == 10 or (joined and all("0x" in text.lower() for text in texts if text))
    return Bytes(base, joined, padded=base == 16 and (padded or (joined and not as_number)))


def repeats_as_float(frames: Sequence[bytes], floats: Sequence[str]) -> bool:
    """Whether a column shows each frame's first four bytes as a number, as Prohelion's log does."""
    same = 0
    for data, text in zip(frames, floats, strict=False):
        with suppress(ValueError, struct.error):
            (value,) = struct.unpack_from("<f", data)
            same += abs(float(text.replace(",", ".")) - value) < 1e-5 * abs(value)
    return same > len(frames) / 4


def plausibility(frames: Sequence[tuple[int, bytes]], messages: Mapping[int, Message]) -> int:
    """How many long signals move in their low byte, less those that move only in a higher one."""
    raws: dict[Signal, list[int]] = defaultdict(list)
    decoded: dict[int, int] = defaultdict(int)
    for can_id, data in frames:
        if (message := messages.get(can_id)) and decoded[can_id] < _DECODED_FRAMES:
            decoded[can_id] += 1
            with suppress(DecodeError, ValueError):
                values = message.decode_simple(data, False, False, allow_truncated=True)
                for signal in message.signals:
                    if signal.length > 8 and isinstance(raw := values.get(signal.name), int):
                        raws[signal].append(raw)
    score = 0
    for own in raws.values():
        steps = [abs(later - earlier) for earlier, later in pairwise(own) if later != earlier]
        score += 2 * sum(step < 128 for step in steps) > len(steps)
        score -= 2 * sum(step % 256 == 0 for step in steps) > len(steps)
    return score
