"""CAN frames in batches: the one form that traces and the live bus both take."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import can
import numpy as np
from numpy.typing import NDArray

from cellgauge.measurement import Floats

EXTENDED = 0x8000_0000  # set in `can_id` for a 29-bit identifier, as in a DBC
CLASSIC_BYTES = 8
FD_BYTES = 64
MAX_STANDARD_ID = 0x7FF


def flagged(can_id: int) -> int:
    """An identifier as `Frames` has it, from a user's plain number."""
    return can_id | EXTENDED * (can_id > MAX_STANDARD_ID)


class Frames(NamedTuple):
    """Data frames in time order, one to a row. Error and remote frames are counted, not kept."""

    time_s: Floats
    channel: NDArray[np.uint8]  # a position in `channels`
    can_id: NDArray[np.uint32]
    length: NDArray[np.unsignedinteger[Any]]
    data: NDArray[np.uint8]  # 8 columns, or more if any row needs them; zero beyond `length`
    channels: tuple[str, ...] = ("",)

    @property
    def size(self) -> int:
        return len(self.time_s)

    @classmethod
    def from_messages(cls, messages: Sequence[can.Message]) -> "Frames":
        """The data frames among python-can's messages, with their stamps as they are."""
        kept = [m for m in messages if not (m.is_error_frame or m.is_remote_frame)]
        names = ["" if m.channel is None else str(m.channel) for m in kept]
        channels = tuple(dict.fromkeys(names)) or ("",)
        length = np.array([len(m.data) for m in kept], np.uint8)
        width = FD_BYTES if length.max(initial=0) > CLASSIC_BYTES else CLASSIC_BYTES
        data = bytearray().join(m.data.ljust(width, b"\0") for m in kept)
        return cls(
            time_s=np.array([m.timestamp for m in kept], np.float64),
            channel=np.array([channels.index(name) for name in names], np.uint8),
            can_id=np.array(
                [m.arbitration_id | EXTENDED * m.is_extended_id for m in kept], np.uint32
            ),
            length=length,
            data=np.frombuffer(data, np.uint8).reshape(-1, width),
            channels=channels,
        )
